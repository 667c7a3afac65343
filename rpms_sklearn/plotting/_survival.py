"""Figures of a survival model."""

import numpy as np

from .._fitting.fit import Fit
from .._metrics.censored import has_intervals, kaplan_meier
from .._posterior.picking import thin
from .._posterior.predictive.own_rows import training_rows
from .._typing import Array, Table
from .._wording import FEWEST_ROWS
from ._style import COLORS, Axes, Model, add_legend, get_axes, labelled, largest_groups, read_groups

_N_TIMES = 80
_MOST_ROWS = 300  # Of one group, whose curves are averaged.


def plot_survival(model: Model, groups: Table = None, *, ax: Axes = None) -> Axes:
    """Plot survival curves by group of the training rows.

    The smooth line is the mean of the curves that the model predicts from the rows' covariates.
    The steps are the rows' own Kaplan-Meier estimate, unless some times are known only to lie in
    an interval. Where groups were found from y, the steps differ more than new rows' would.

    Parameters
    ----------
    model : fitted RPMSSurvival or SSPSurvival
    groups : summary, or array-like of shape (n_samples,), default=None
        A summary of the groups or clusters, or a label for each training row, such as its
        treatment. The seven largest groups are shown. None is one curve for all.
    ax : matplotlib Axes, default=None

    Returns
    -------
    matplotlib Axes
    """
    (model,) = labelled(model, "predict_survival_function", "a survival estimator").values()
    return draw_survival(model._fitted(), groups, ax)


def draw_survival(fit: Fit, groups: Table, ax: Axes, marks: Array | None = None) -> Axes:
    """Draw ``plot_survival``. Given ``marks``, show the rows' own estimate only at those times."""
    problem, draws = fit.problem, fit.draws
    lower, upper = problem.y.T
    names, membership = read_groups(groups, len(lower), "training rows")
    predictive = training_rows(problem, draws)
    end = problem.y[np.isfinite(problem.y)].max() if marks is None else marks[-1]
    times = np.linspace(0.0, end, _N_TIMES)
    has_steps = not has_intervals(problem.y)

    ax, entries = get_axes(ax, (7.0, 4.2)), {}
    for group, color in zip(largest_groups(membership), COLORS, strict=False):
        rows = np.flatnonzero(membership == group)
        if marks is not None and len(rows) < FEWEST_ROWS * len(marks):
            continue
        shown = predictive.take(thin(rows, _MOST_ROWS))
        label = f"{names[group]} ({len(rows):,} rows)"
        (entries[label],) = ax.plot(times, shown.exceedance(times).mean(axis=0), color=color)
        if has_steps:
            steps = np.unique(np.append(0.0, lower[rows])) if marks is None else marks
            seen = kaplan_meier(lower[rows], np.isfinite(upper[rows]), steps)
            seen[(steps > lower[rows].max()) & (seen > 0.0)] = np.nan  # Nobody was followed so far.
            if marks is None:
                ax.step(steps, seen, where="post", color=color, linewidth=0.8, alpha=0.6)
            else:
                ax.plot(steps, seen, "o", color=color, markersize=4, clip_on=False)
    ylabel = f"P(T > t); {'steps' if marks is None else 'dots'}: Kaplan-Meier"
    ylabel = ylabel if has_steps else "P(T > t)"
    ax.set(xlabel="Time", ylabel=ylabel, xlim=(0, None), ylim=(0, 1.02))
    add_legend(ax, entries)
    ax.set_yticks(np.linspace(0.0, 1.0, 6))
    return ax
