"""A trial's forest plot."""

import textwrap
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from .._posterior.comparison import Comparison
from .._posterior.contrast import subject
from .._posterior.forest import Line, forest_lines
from .._tables.positions import column_position
from .._typing import Table
from .._wording import shorten
from ._style import (
    COLORS,
    GUIDE,
    LABEL_WIDTH,
    Axes,
    Model,
    draw_estimates,
    get_axes,
    label_rows,
    label_width,
    one_model,
    ratio_axis,
)


def plot_subgroups(
    model: Model,
    X: Table,
    feature: str | int,
    a: Any,
    b: Any,
    *,
    by: str | int | Sequence[str | int] | None = None,
    threshold: Any = None,
    horizon: float | None = None,
    measure: str = "difference",
    level: float = 0.95,
    ax: Axes = None,
) -> Axes:
    """Plot an effect over all rows, and within each column's categories or thirds.

    For two arms of the `treatment`, each line is the doubly robust effect in that subgroup of the
    training rows, as in `subgroup_effects`. A ring marks the model's own, shrunk `contrast` in the
    rows of X. For anything else, the line is that contrast. A cross marks the plain difference
    between the subgroup's training rows that had b and those that had a, adjusted for nothing.

    Parameters
    ----------
    model : fitted estimator
    X, feature, a, b
        As in `contrast`.
    by : str, int or list of those, default=None
        The columns that form subgroups, by name or position. None is up to eight, with any possible
        modifiers first. A column's six commonest categories are shown.
    threshold, horizon, measure, level
        As in `contrast`.
    ax : matplotlib Axes, default=None

    Returns
    -------
    matplotlib Axes
    """
    comparison = one_model(model)._comparison(X, feature, a, b, threshold, horizon, measure, level)
    features = None
    if by is not None:
        names = [column.name for column in comparison.before.problem.encoder.columns]
        listed = np.ravel(np.array(by, dtype=object))
        features = list(dict.fromkeys(column_position("by", one, names) for one in listed))
        if comparison.setting.feature in features:
            raise ValueError(f"by names {feature!r}, which is the feature that is being changed.")
    return draw_subgroups(comparison, features, ax, 1)


def draw_subgroups(
    comparison: Comparison, features: Sequence[int] | None, ax: Axes, fewest: int
) -> Axes:
    """Draw ``plot_subgroups``, with nothing that rests on fewer than ``fewest`` rows."""
    lines, measure = forest_lines(comparison, features, fewest), comparison.measure
    is_corrected = any(line.corrected is not None for line in lines)
    is_first = [line.column != before.column for before, line in pairwise(lines)]
    places = np.cumsum([0.0, *(1.0 + 0.5 * np.array(is_first))])
    labels = [
        f"{shorten(line.column, LABEL_WIDTH)}{': ' * bool(line.column)}{line.label} ({line.size:,})"
        for line in lines
    ]
    if is_corrected:
        labels[0] = f"All, doubly robust ({lines[0].size:,})"
    shown = [line.corrected if is_corrected else line.model for line in lines]
    estimates = [
        (np.nan,) * 3 if own is None else comparison.measure.figures(own, comparison.level)
        for own in shown
    ]
    texts = [_text(comparison, line, own) for line, own in zip(lines, estimates, strict=True)]
    width = label_width(labels) + 0.8 * label_width(texts) + 4.2
    ax = get_axes(ax, (width, min(1.7 + 0.24 * places[-1], 40.0)))
    ax.axvline(float(measure.is_ratio), color=GUIDE, linewidth=1)
    ax.axvline(estimates[0][0], color=COLORS[0], linewidth=0.8, linestyle=":")
    name = f"{'Doubly robust' if is_corrected else 'Model'}, {100 * comparison.level:g}% interval"
    draw_estimates(ax, places, np.transpose(estimates), COLORS[0], "s", markersize=5, label=name)
    if not np.isnan(plain := [line.plain for line in lines]).all():
        ax.plot(plain, places, "x", color=COLORS[5], markersize=5, label=f"Plain {measure.name}")
    if is_corrected:
        shrunk = [measure.compare(*line.model.mean(axis=1)) for line in lines]
        ax.plot(shrunk, places, "o", color="black", fillstyle="none", markersize=7, label="Model")
    label_rows(ax, places, labels)
    figures = ax.secondary_yaxis("right")
    figures.set_yticks(places, texts, fontsize=8)
    for axis in (ax, figures):
        axis.tick_params(axis="y", length=0)
    ax.set_ylim(places[-1] + 0.8, -0.8)
    ax.set_xlabel(textwrap.fill(shorten(subject(comparison.words()), 160), 56), parse_math=False)
    if measure.is_ratio:
        ratio_axis(ax.xaxis)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=3, frameon=False, fontsize=8)
    return ax


def _text(comparison: Comparison, line: Line, figures: Sequence[float]) -> str:
    """Return a line's figures, or why it has none."""
    if np.isnan(figures[0]):
        return line.obstacle
    value, interval = comparison.measure.words(*figures)
    return f"{value} ({interval})" + f"; {line.obstacle}" * bool(line.obstacle)
