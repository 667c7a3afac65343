"""The figure of a model of competing risks."""

from typing import Any

import numpy as np

from .._metrics.censored import aalen_johansen
from .._posterior.picking import thin
from .._posterior.predictive.own_rows import training_rows
from .._typing import Table
from ._style import COLORS, LINE_STYLES, Axes, add_legend, get_axes, largest_groups, read_groups

_N_TIMES = 40
_MOST_ROWS = 200  # Of one group, whose curves are averaged.


def plot_cumulative_incidence(model: Any, groups: Table = None, *, ax: Axes = None) -> Axes:
    """Plot each cause's cumulative incidence in the training rows.

    The smooth line is the mean of the curves that the model predicts from the rows' covariates.
    The steps are the rows' own Aalen-Johansen estimate.

    Parameters
    ----------
    model : fitted CompetingRisks
    groups : array-like of shape (n_samples,), default=None
        A label for each training row, such as its treatment. The four largest groups are shown.
    ax : matplotlib Axes, default=None

    Returns
    -------
    matplotlib Axes
    """
    if not hasattr(type(model), "predict_cumulative_incidence"):
        raise TypeError(f"This figure needs a CompetingRisks; got {type(model).__name__}.")
    causes = model._causes
    names, membership = read_groups(groups, len(causes.y), "training rows")
    training = training_rows(causes.problems[0], causes.draws[0])
    times = np.linspace(0.0, causes.y[:, 0].max(), _N_TIMES)
    ax, entries = get_axes(ax, (7.0, 4.2)), {}
    for group, style in zip(largest_groups(membership), LINE_STYLES, strict=False):
        rows = np.flatnonzero(membership == group)
        steps = np.unique(np.append(0.0, causes.y[rows, 0]))
        shown = training.take(thin(rows, _MOST_ROWS))
        for cause, curve in enumerate(causes.incidence(shown, times).mean(axis=0)):
            label = f"{model.causes_[cause]}" + f", {names[group]}" * (groups is not None)
            color, seen = COLORS[cause % len(COLORS)], aalen_johansen(causes.y[rows], cause, steps)
            (entries[label],) = ax.plot(times, curve, style, color=color)
            ax.step(steps, seen, style, where="post", color=color, linewidth=0.8, alpha=0.6)
    ax.set(xlabel="Time", ylabel="Cumulative incidence; steps: Aalen-Johansen")
    ax.set(xlim=(0, None), ylim=(0, None))
    add_legend(ax, entries)
    return ax
