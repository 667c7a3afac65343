"""Figures of a partition and its clusters."""

from collections.abc import Sequence

import numpy as np

from .._arguments import check_integer
from .._posterior.partitions.account import tell_unstable
from .._posterior.partitions.cluster_data import term_totals
from .._posterior.partitions.summary import ClusterSummary
from .._posterior.picking import thin
from .._typing import Array
from ._style import (
    COLOR_MAP,
    COLORS,
    Axes,
    Model,
    get_axes,
    label_width,
    one_model,
    set_labels,
)

_MOST_STRIPES = 60  # In one cluster's panel; larger clusters are averaged.
_MOST_SIMILARITY_ROWS = 1500


def plot_symptoms(
    summary: ClusterSummary, *, max_clusters: int | None = 9, ax: Axes = None
) -> Axes:
    """Show who has which symptom: a panel for each stable cluster, with a stripe for each row.

    Above 60 rows, a stripe is the mean of a few. A continuous term runs from its lowest value
    (white) to its highest.

    Parameters
    ----------
    summary : ClusterSummary
    max_clusters : int or None, default=9
        Show only the largest stable clusters; None shows all of them.
    ax : matplotlib Axes, default=None

    Returns
    -------
    matplotlib Axes
    """
    if not len(shown := _shown(summary, max_clusters)):
        return _without_clusters(summary, ax)
    sizes, names = summary.sizes[shown], summary.term_names
    n_stripes = np.minimum(sizes, _MOST_STRIPES)
    firsts = np.append(0, np.cumsum(n_stripes))
    stripes = np.full(len(summary.labels), firsts[-1])  # One more group takes the other rows.
    for cluster, first, size, count in zip(shown, firsts, sizes, n_stripes, strict=False):
        stripes[summary.labels == cluster] = first + np.arange(size) * count // size
    totals = term_totals(summary._problem, stripes)
    low, high = totals.lowest.min(axis=0), totals.highest.max(axis=0)
    low = np.where((low == 1.0) & (high == 1.0), 0.0, low)
    means = (totals.total / np.bincount(stripes)[:, None] - low) / np.maximum(high - low, 1e-300)

    ax = _grid_axes(ax, names, len(shown), min(max(7.0 / len(sizes), 0.3), 3.0))
    edges = [place + np.arange(count) / count for place, count in enumerate(n_stripes)]
    x, y = np.append(np.concatenate(edges), len(sizes)) - 0.5, np.arange(len(names) + 1) - 0.5
    values = means[: firsts[-1], -len(names) :].T
    mesh = ax.pcolormesh(x, y, values, cmap="Greys", vmin=0, vmax=1, rasterized=True)
    ax.vlines(np.arange(1, len(sizes)) - 0.5, y[0], y[-1], color=COLORS[1], linewidth=1.5)
    meaning = "Absent or lowest (0) to present or highest (1)"
    return _finish_grid(ax, mesh, meaning, names, summary, shown)


def plot_inclusion(
    summary: ClusterSummary, *, max_clusters: int | None = 9, ax: Axes = None
) -> Axes:
    """Plot each covariate's inclusion probability in each stable cluster, as a heat map.

    The shades are the paper's, which take the partition as known. A dot marks an effect that is
    selected, and a cross replaces one that the cluster's rows cannot inform.

    Parameters
    ----------
    summary : ClusterSummary
    max_clusters : int or None, default=9
        Show only the largest stable clusters; None shows all of them.
    ax : matplotlib Axes, default=None

    Returns
    -------
    matplotlib Axes
    """
    if not len(shown := _shown(summary, max_clusters)):
        return _without_clusters(summary, ax)
    encoder, names = summary._problem.encoder, summary.feature_names
    informed, selected = (
        encoder.by_column(
            np.logical_or, np.pad(mask[shown].T, ((int(encoder.intercept), 0), (0, 0)))
        )
        for mask in (summary.informed, summary.selected)
    )
    values = np.ma.masked_array(summary.inclusion[shown].T, ~informed)
    ax = _grid_axes(ax, names, len(shown), min(max(4.0 / len(shown), 0.25), 2.0))
    image = ax.imshow(values, cmap=COLOR_MAP, vmin=0, vmax=1, aspect="auto", interpolation="none")
    ax.scatter(*np.nonzero(~informed.T), marker="x", s=12, color="0.5", linewidths=0.7)
    ax.scatter(*np.nonzero(selected.T), s=36, color=COLORS[1], edgecolors="black", linewidths=0.7)
    meaning = "Inclusion probability (●: selected, ×: no data)"
    return _finish_grid(ax, image, meaning, names, summary, shown)


def plot_similarity(
    model: Model, summary: ClusterSummary | None = None, *, ax: Axes = None
) -> Axes:
    """Plot the probability that each two training rows share a cluster.

    Above 1,500 rows, an evenly spaced subset is shown.

    Parameters
    ----------
    model : fitted estimator
    summary : ClusterSummary, default=None
        Order the rows by its clusters and certainty. If None, the last draw orders them.
    ax : matplotlib Axes, default=None

    Returns
    -------
    matplotlib Axes
    """
    model = one_model(model)
    last_draw = model._fitted().partitions.labels[-1]
    if summary is None:
        order = np.lexsort((last_draw, -np.bincount(last_draw)[last_draw]))
    elif len(summary.labels) == len(last_draw):
        order = np.lexsort((-summary.certainty, summary.labels))
    else:
        raise ValueError("summary describes other rows than those that model was fitted to.")
    matrix = model.posterior_similarity(thin(order, _MOST_SIMILARITY_ROWS))
    ax = get_axes(ax, (6.2, 5.2))
    image = ax.imshow(matrix, cmap=COLOR_MAP, vmin=0, vmax=1, extent=(0, len(order), len(order), 0))
    ax.set(xlabel="Rows, by cluster", ylabel="Rows, by cluster", aspect="auto")
    ax.figure.colorbar(image, ax=ax, label="Probability of sharing a cluster")
    return ax


def _shown(summary: ClusterSummary, max_clusters: int | None) -> Array:
    """Return the numbers of the clusters to draw."""
    if not isinstance(summary, ClusterSummary):
        raise TypeError(f"Expected the result of summarize_clusters, got {type(summary).__name__}.")
    if max_clusters is not None:
        check_integer("max_clusters", max_clusters, 1)
    return np.flatnonzero(summary.stable)[:max_clusters]


def _without_clusters(summary: ClusterSummary, ax: Axes) -> Axes:
    ax = get_axes(ax, (6.0, 1.5))
    text = f"No cluster is stable.\n{tell_unstable(summary.sizes, summary.stable)}"
    ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)
    ax.set_axis_off()
    return ax


def _grid_axes(ax: Axes, names: Sequence[str], n_clusters: int, cluster_inches: float) -> Axes:
    width = label_width(names) + cluster_inches * n_clusters + 1.5
    return get_axes(ax, (min(width, 40.0), min(max(0.19 * len(names) + 1.2, 3.8), 40.0)))


def _finish_grid(
    ax: Axes, image: Axes, meaning: str, names: Sequence[str], summary: ClusterSummary, shown: Array
) -> Axes:
    ax.figure.colorbar(image, ax=ax, label=meaning, fraction=0.05, pad=0.02, aspect=35)
    n_stable = int(summary.stable.sum())
    lines = [
        "Cluster (rows)" + f": {len(shown)} of {n_stable} stable ones" * (len(shown) < n_stable),
        tell_unstable(summary.sizes, summary.stable),
    ]
    ax.set(xlim=(-0.5, len(shown) - 0.5), ylim=(len(names) - 0.5, -0.5))
    ax.set_xlabel("\n".join(filter(None, lines)))
    for _ in range(2):  # The labels of each axis change the room for those of the other.
        set_labels(ax.yaxis, names)
        set_labels(ax.xaxis, [f"{cluster} ({summary.sizes[cluster]})" for cluster in shown])
        ax.figure.draw_without_rendering()
    return ax
