"""A contrast, by row and by group."""

import textwrap
from typing import Any

import numpy as np

from .._posterior.contrast import subject
from .._posterior.groups.summary import GroupSummary
from .._posterior.picking import end_to_end
from .._typing import Table
from .._wording import shorten
from ._style import (
    COLORS,
    GUIDE,
    LABEL_WIDTH,
    SHARED,
    Axes,
    Model,
    draw_estimates,
    get_axes,
    label_rows,
    largest_groups,
    one_model,
    read_groups,
)

_MOST_ROWS = 400  # Drawn; they are evenly spaced in the order of their estimates.


def plot_contrast(
    model: Model,
    X: Table,
    feature: str | int,
    a: Any,
    b: Any,
    *,
    groups: Table = None,
    threshold: Any = None,
    horizon: float | None = None,
    measure: str = "difference",
    level: float = 0.95,
    ax: Axes = None,
) -> Axes:
    """Plot each row's `contrast` in ascending order, above the averages of all and of each group.

    Parameters
    ----------
    model : fitted estimator
    X, feature, a, b
        As in `contrast`.
    groups : GroupSummary, or array-like of shape (n_samples,), default=None
        A label for each row of X. A summary gives each the group that its covariates make
        likeliest. The seven largest groups are shown.
    threshold, horizon, measure, level
        As in `contrast`.
    ax : array of two matplotlib Axes, default=None

    Returns
    -------
    ndarray of two matplotlib Axes
    """
    comparison = one_model(model)._comparison(X, feature, a, b, threshold, horizon, measure, level)
    n_rows = comparison.before.n_rows
    if isinstance(groups, GroupSummary):
        names = [f"Group {group}" for group in range(groups.n_groups)]
        membership = groups.predict_membership(X).argmax(axis=1)
    else:
        names, membership = read_groups(groups, n_rows, "rows of X")
    palette = dict(zip(largest_groups(membership).tolist(), COLORS, strict=False))
    series = [(f"All ({n_rows:,})", SHARED, np.ones(n_rows, bool))]
    for group, color in palette.items() if np.ptp(membership) else ():
        rows = membership == group
        series.append((f"{shorten(names[group], LABEL_WIDTH)} ({rows.sum():,})", color, rows))
    labels, series_colors, sets = zip(*series, strict=True)
    by_row, by_draw = comparison.averages(np.array(sets))

    top, bottom = axes = get_axes(ax, (6.2, 4.0 + 0.3 * len(sets)), (2, 1), (9, 1 + len(sets)))
    ranks = end_to_end(n_rows, _MOST_ROWS)
    shown = np.argsort(by_row[:, 0], kind="stable")[ranks]
    shades = [palette.get(group, SHARED) for group in membership[shown].tolist()]
    top.hlines(ranks + 1, *by_row[shown, 1:].T, colors=shades, alpha=0.25, linewidth=0.8)
    top.scatter(by_row[shown, 0], ranks + 1, s=5, c=shades, linewidths=0, zorder=3)
    top.set_ylabel(f"Rows, with {100 * level:g}% intervals")
    top.locator_params(axis="y", integer=True, min_n_ticks=1)
    for place, (color, sides) in enumerate(zip(series_colors, by_draw, strict=True)):
        figures = comparison.measure.figures(sides, comparison.level)
        draw_estimates(bottom, place, figures, color, "o")
    label_rows(bottom, range(len(sets)), labels)
    bottom.set_ylim(len(sets) - 0.5, -0.5)
    title = shorten(subject(comparison.words()), 160)
    bottom.set_xlabel(textwrap.fill(title, 60), parse_math=False)
    for panel in axes:
        panel.axvline(float(comparison.measure.is_ratio), color=GUIDE, linewidth=1, zorder=0)
    limits = [*top.get_xlim(), *bottom.get_xlim()]
    for panel in axes:
        panel.set_xlim(min(limits), max(limits))
    return axes
