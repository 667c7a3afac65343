"""How far the arms of a study overlap."""

import numpy as np

from .._model.problem import Problem
from .._wording import FEWEST_ROWS, NAME_WIDTH, shorten
from ._style import COLORS, Axes, Model, add_legend, colors, get_axes, one_model

_N_BINS = 24


def plot_overlap(model: Model, *, ax: Axes = None) -> Axes:
    """Plot how each arm's rows are spread over the propensity of the last arm.

    Where one arm has rows and another has none, the treatment's effect rests on the model's form.
    With more than two arms, the propensity is that of any arm but the first. For a continuous dose,
    the plot gives the mean dose along the expected one. It shows nothing of fewer than five rows.

    Parameters
    ----------
    model : fitted estimator
        It must have a `treatment`.
    ax : matplotlib Axes, default=None

    Returns
    -------
    matplotlib Axes
    """
    return draw_overlap(one_model(model)._fitted().problem, ax)


def draw_overlap(problem: Problem, ax: Axes) -> Axes:
    """Draw ``plot_overlap``."""
    if problem.treatment is None or problem.assignment is None:
        raise ValueError("This model has no treatment. Fit it with treatment= naming that column.")
    arms, chances, entries = problem.arms, problem.assignment.propensity, {}
    name = shorten(problem.encoder.columns[problem.treatment].name, NAME_WIDTH)
    ax = get_axes(ax, (6.0, 3.4))
    if not arms.codes:
        dose = problem.encoder.values_of(problem.data.terms, problem.treatment)
        rows = np.flatnonzero(~np.isnan(dose))
        n_bins = min(max(len(rows) // (4 * FEWEST_ROWS), 1), _N_BINS) if np.ptp(chances) else 1
        for own in np.array_split(rows[np.argsort(chances[rows, 0], kind="stable")], n_bins):
            expected, given = chances[own].mean(), dose[own]
            ax.errorbar(expected, given.mean(), given.std(), fmt="o", color=COLORS[0])
        ax.set_xlabel(f"Expected {name}, given the other columns", parse_math=False)
        ax.set_ylabel(f"{name}: mean and SD", parse_math=False)
        return ax
    edges = np.linspace(0.0, 1.0, _N_BINS + 2)
    shown = [arm for arm in range(len(arms.labels)) if np.sum(arms.of_row == arm) >= FEWEST_ROWS]
    first = next(iter(shown), 0)
    for arm, color in zip(shown, colors(), strict=False):
        counts = np.histogram(1.0 - chances[arms.of_row == arm, first], edges)[0]
        shares = counts * (counts >= FEWEST_ROWS) / counts.sum()
        label = f"{name} = {shorten(arms.labels[arm], NAME_WIDTH)} ({counts.sum():,} rows)"
        entries[label] = ax.stairs(shares, edges, color=color, fill=True, alpha=0.4)
    is_pair = len(shown) == len(arms.labels) == 2
    other = f"= {arms.labels[1]}" if is_pair else f"≠ {arms.labels[first]}"
    ax.set_xlabel(f"Propensity: P({name} {shorten(other, 26)})", parse_math=False)
    ax.set(ylabel="Share of the arm's rows", xlim=(0, 1))
    add_legend(ax, entries)
    return ax
