"""Figures of how well models predict."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from .._arguments import check_integer, check_number, check_numbers
from .._tables.reader import TableReader, read_response
from .._typing import Table
from ._style import GUIDE, Axes, Models, add_legend, colors, get_axes, labelled, outcome_name


def plot_brier(
    models: Models,
    X: Table,
    y: Table,
    *,
    quantiles: Sequence[float] = (0.25, 0.5, 0.75),
    ax: Axes = None,
) -> Axes:
    """Plot y with its quartiles, beside the posterior of the Brier score at each.

    Parameters
    ----------
    models : fitted estimator, or a list or dict of them
    X : table of shape (n_samples, n_features)
    y : array-like of shape (n_samples,)
        With the training rows the scores are in-sample, as in the paper.
    quantiles : sequence of float, default=(0.25, 0.5, 0.75)
        Levels of the quantiles of this y that serve as thresholds.
    ax : array of two matplotlib Axes, default=None

    Returns
    -------
    ndarray of two matplotlib Axes
    """
    named: dict[str, Any] = labelled(models, "brier_posterior", "a regressor")
    y = read_response(y, TableReader(X).n_rows)
    levels = check_numbers("quantiles", quantiles, 0.0, 1.0)
    thresholds = np.quantile(y, levels)
    left, right = axes = get_axes(ax, (9.5, 3.8), (1, 2))
    left.hist(y, bins=min(40, len(np.unique(y))), density=True, color="0.75")
    top = left.get_ylim()[1]  # The lines stop here, below the legend.
    lines = [left.plot([t, t], [0, top], "k--", linewidth=1)[0] for t in thresholds]
    left.set_xlabel(outcome_name(named), parse_math=False)
    left.set(ylabel="Density", ylim=(0, top))
    add_legend(left, {"thresholds": lines[0]})

    width, entries = 0.7 / len(named), {}
    for index, ((label, model), color) in enumerate(zip(named.items(), colors(), strict=False)):
        boxes = right.boxplot(
            model.brier_posterior(X, y, thresholds),
            positions=np.arange(len(levels)) + width * (index + 0.5) - 0.35,
            widths=0.85 * width,
            whis=(2.5, 97.5),
            showfliers=False,
            patch_artist=True,
            manage_ticks=False,
            boxprops={"facecolor": color, "edgecolor": color},
            medianprops={"color": "black", "linewidth": 0.6},
            whiskerprops={"color": color},
            capprops={"color": color},
        )
        entries[label] = boxes["boxes"][0]
    ticks = [f"{level:.0%}\n(> {t:.3g})" for level, t in zip(levels, thresholds, strict=True)]
    right.set_xticks(range(len(levels)), ticks)
    right.set(xlabel="Threshold", ylabel="Brier score (whiskers: 95%)")
    add_legend(right, entries)
    return axes


def plot_calibration(
    models: Models,
    X: Table,
    y: Table,
    threshold: Any = None,
    *,
    n_bins: int = 10,
    ax: Axes = None,
) -> Axes:
    """Plot how often y exceeds the threshold against the predicted probability.

    Parameters
    ----------
    models : fitted estimator, or a list or dict of them
    X : table of shape (n_samples, n_features)
        Preferably held-out rows.
    y : array-like of shape (n_samples,)
    threshold : float or class label, default=None
        None is the first model's default for `predict_proba`, or the last class but one.
    n_bins : int, default=10
        Bins hold about equally many rows.
    ax : matplotlib Axes, default=None

    Returns
    -------
    matplotlib Axes
    """
    from sklearn.calibration import calibration_curve  # Slow to import, and seldom needed.

    check_integer("n_bins", n_bins, 1)
    named = labelled(models, "predict_proba", "a regressor or a classifier")
    threshold = next(iter(named.values()))._threshold(threshold)
    ax, entries = get_axes(ax, (4.8, 4.6)), {}
    ax.plot([0, 1], [0, 1], color=GUIDE, linestyle=":")
    for index, ((label, model), color) in enumerate(zip(named.items(), colors(), strict=False)):
        rows = model._predictive(X)
        read = rows.problem.response.read
        cut = read([threshold], 1) if is_classifier(model) else check_number("threshold", threshold)
        chance, is_above = rows.exceedance(np.ravel(cut))[:, 0], read(y, rows.n_rows) > cut
        seen, predicted = calibration_curve(is_above, chance, n_bins=n_bins, strategy="quantile")
        (entries[label],) = ax.plot(predicted, seen, color=color, marker="os^D"[index % 4])
    shown = threshold if is_classifier(model) else f"{threshold:.3g}"
    ax.set_xlabel(f"Predicted P({outcome_name(named)} > {shown})", parse_math=False)
    ax.set(ylabel="Observed share", aspect="equal")
    add_legend(ax, entries, make_room=False)
    return ax
