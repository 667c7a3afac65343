"""Figures of what a model says about new rows."""

import textwrap
from collections.abc import Sequence

import numpy as np

from .._fitting.fitted import FittedModel
from .._posterior.predictive.distribution import Predictive
from .._tables.reader import TableReader
from .._typing import Array, Table
from ._style import LINE_STYLES, Axes, Models, add_legend, colors, get_axes, labelled, outcome_name

_N_SAMPLES = 20_000
_N_BINS = 40


def plot_coefficients(
    models: Models, x: Table, terms: Sequence[str] | None = None, *, ax: Axes = None
) -> Axes:
    """Plot the posterior of one new row's coefficients, a panel for each term.

    Heights are probabilities: of each bin for the non-zero values, and of exactly zero for
    the stem. Effects that are ratios are shown as their logarithms.

    Parameters
    ----------
    models : fitted estimator, or a list or dict of them
    x : table of shape (1, n_features)
    terms : sequence of str, default=None
        Entries of `term_names_`. None is up to three that add most to the row's prediction.
    ax : array of matplotlib Axes, one for each term, default=None

    Returns
    -------
    ndarray of matplotlib Axes
    """
    named = labelled(models)
    if (n_rows := TableReader(x).n_rows) != 1:
        raise ValueError(f"x must have one row; got {n_rows}.")
    outcomes = [model._fitted().problem.response for model in named.values()]
    if len(units := sorted({outcome.effect_unit for outcome in outcomes})) > 1:
        raise ValueError(f"The models' effects are {' and '.join(units)}. Plot them apart.")
    samples = {label: _sample_terms(model, x) for label, model in named.items()}
    if terms is None:
        terms = _main_terms(next(iter(named.values()))._predictive(x), next(iter(samples.values())))
    terms = [terms] if isinstance(terms, str) else list(terms)
    if unknown := [term for term in terms for known in samples.values() if term not in known]:
        raise ValueError(f"There is no term called {unknown[0]!r}; see term_names_.")

    axes = np.ravel(get_axes(ax, (0.6 + 3.3 * len(terms), 3.4), (1, len(terms))))
    for panel, term in zip(axes, terms, strict=True):
        pooled = np.concatenate([values[term] for values in samples.values()])
        reach = float(np.quantile(np.abs(pooled[pooled != 0]), 0.99)) if pooled.any() else 1.0
        edges, entries = np.linspace(-1.1 * reach, 1.1 * reach, _N_BINS + 1), {}
        for (label, values), color in zip(samples.items(), colors(), strict=False):
            coef = values[term]
            heights = np.histogram(coef[coef != 0], edges)[0] / len(coef)
            panel.stairs(heights, edges, color=color, fill=True, alpha=0.5)
            at_zero = float(np.mean(coef == 0))
            (stem,) = panel.plot([0.0, 0.0], [0, at_zero], color=color, marker="o", markevery=[1])
            entries[f"{label}: P(zero) = {at_zero:.2f}"] = stem
        panel.set_title(textwrap.fill(term, 36), fontsize=10, parse_math=False)
        panel.set(xlabel="Log ratio" if outcomes[0].is_log else "Coefficient", ylim=(0, None))
        panel.locator_params(axis="x", nbins=5)
        add_legend(panel, entries)
    axes[0].set_ylabel("Probability")
    return axes


def plot_predictive(
    models: Models, X: Table, *, labels: Sequence[str] | None = None, ax: Axes = None
) -> Axes:
    """Plot the predictive density of y for a few rows.

    Tied values are smoothed over, except for a floor or a ceiling, such as a pile of zeros,
    whose probability is in the legend.

    Parameters
    ----------
    models : fitted estimator, or a list or dict of them
    X : table of shape (n_rows, n_features)
    labels : sequence of str, default=None
        A name for each row.
    ax : matplotlib Axes, default=None

    Returns
    -------
    matplotlib Axes
    """
    named = labelled(models, "predict_quantiles", "a regressor or a survival estimator")
    predictives = {label: model._predictive(X) for label, model in named.items()}
    n_rows = next(iter(predictives.values())).n_rows
    labels = [f"row {row}" for row in range(n_rows)] if labels is None else list(labels)
    if len(labels) != n_rows:
        raise ValueError(f"labels has {len(labels)} entries, but X has {n_rows} rows.")
    ends = np.vstack([_ends(predictive) for predictive in predictives.values()])
    grid = np.linspace(ends.min(), ends.max(), 300)

    ax, entries = get_axes(ax, (7.0, 4.0)), {}
    for index, (name, predictive) in enumerate(predictives.items()):
        density, piles = predictive.latent_density(grid), _piles(predictive)
        for row, (label, color) in enumerate(zip(labels, colors(), strict=False)):
            masses = "".join(f", P({value:g}) = {mass[row]:.2f}" for value, mass in piles.items())
            style = LINE_STYLES[index % len(LINE_STYLES)]
            (entries[f"{name}, {label}{masses}"],) = ax.plot(grid, density[row], style, color=color)
    ax.set_xlabel(outcome_name(named), parse_math=False)
    ax.set(ylabel="Predictive density", ylim=(0, None))
    add_legend(ax, entries)
    return ax


def _sample_terms(model: FittedModel, x: Table) -> dict[str, Array]:
    effects = model.sample_coef(x, _N_SAMPLES, 0)[0]
    if model._fitted().problem.response.is_log:
        effects = np.log(np.maximum(effects, 1e-300))
    return dict(zip(model.term_names_, effects, strict=True))


def _ends(predictive: Predictive) -> Array:
    """Return the range to show for each row. A log-normal tail would squeeze all the rest."""
    is_log = predictive.problem.response.is_log
    return predictive.quantiles(np.array([0.004, 0.95 if is_log else 0.996]))


def _main_terms(predictive: Predictive, samples: dict[str, Array]) -> list[str]:
    encoder = predictive.problem.encoder
    row = np.zeros(encoder.n_terms)
    row[predictive.terms.indices] = np.abs(predictive.terms.values)
    # The small constant ranks the terms that the row lacks after those that it has.
    reach = (row + 1e-9) * np.nan_to_num(encoder.term_scales[1], posinf=0.0)
    size = dict(zip(encoder.term_names, reach[int(encoder.intercept) :], strict=True))
    return sorted(samples, key=lambda term: -size[term] * np.abs(samples[term]).mean())[:3]


def _piles(predictive: Predictive) -> dict[float, Array]:
    def mass(value: float) -> Array:
        tails = predictive.exceedance(np.array([np.nextafter(value, -np.inf), value]))
        return -np.diff(tails)[:, 0]

    return {value: mass(value) for value in predictive.problem.response.piles}
