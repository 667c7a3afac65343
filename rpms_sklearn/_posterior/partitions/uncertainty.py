"""How sure the posterior is of a partition: by pair, by row, by cluster and as a whole."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from .loss import PartitionSample, by_size

MAX_SIMILARITY_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class CredibleBall:
    """The smallest ball of partitions around the estimate that has the stated probability.

    The bounds are those of Wade and Ghahramani (2018), each as labels of the training rows.

    Attributes
    ----------
    level : float
    radius : float
        In units of the loss: pairs of rows for Binder's, bits for the variation of information.
    upper, lower : ndarray of shape (n_samples,)
        Of the partitions in the ball with the fewest, or the most, clusters: the farthest.
    horizontal : ndarray of shape (n_samples,)
        The farthest partition in the ball.
    """

    level: float
    radius: float
    upper: Array
    lower: Array
    horizontal: Array


def credible_ball(sample: PartitionSample, distance: Array, level: float) -> CredibleBall:
    """Find the ball, given each distinct draw's distance from the estimate."""
    order = np.argsort(distance, kind="stable")
    edge = np.searchsorted(np.cumsum(sample.weight[order]), level - 1e-9)
    radius = float(distance[order[edge]])
    inside = np.flatnonzero(distance <= radius)
    counts = sample.n_clusters[inside]
    upper, lower, horizontal = (
        by_size(sample.labels[draws[distance[draws].argmax()]])
        for draws in (inside[counts == counts.min()], inside[counts == counts.max()], inside)
    )
    return CredibleBall(level, radius, upper, lower, horizontal)


def certainty_and_stability(
    estimate: Array, sample: PartitionSample, chain: Array
) -> tuple[Array, Array]:
    """Say how well the draws bear out each row's place, and each cluster.

    A row's certainty is how often its drawn cluster overlaps most with its estimated one. A
    cluster's stability is its mean Jaccard index with the drawn cluster that matches it best, in
    the chain where that is lowest. ``chain`` has that of each kept partition.
    """
    sizes = np.bincount(estimate)
    certainty, jaccard = np.zeros(len(estimate)), np.zeros((len(sample.weight), len(sizes)))
    for draw, (labels, weight, n_drawn) in enumerate(zip(*sample[:3], strict=True)):
        cells = labels.astype(np.intp) * len(sizes) + estimate
        table = np.bincount(cells, minlength=n_drawn * len(sizes)).reshape(n_drawn, len(sizes))
        certainty += weight * (table.argmax(axis=1)[labels] == estimate)
        jaccard[draw] = (table / (table.sum(axis=1, keepdims=True) + sizes - table)).max(axis=0)
    by_chain = [jaccard[sample.inverse[chain == own]].mean(axis=0) for own in np.unique(chain)]
    return np.minimum(certainty, 1.0), np.min(by_chain, axis=0)


def similarity(partitions: Array, rows: Array | None = None) -> Array:
    """Return the share of partitions in which each two rows are together."""
    n_rows = partitions.shape[1] if rows is None else len(rows)
    if n_rows > MAX_SIMILARITY_ROWS:
        raise ValueError(
            f"A similarity matrix of {n_rows:,} rows would need {8 * n_rows**2 / 2**30:,.1f} GiB; "
            f"the limit is {MAX_SIMILARITY_ROWS:,} rows. Pass a subset as rows=, or use "
            "summarize_clusters(), which needs no such matrix."
        )
    by_row = np.ascontiguousarray((partitions if rows is None else partitions[:, rows]).T)
    result = np.empty((n_rows, n_rows))
    for row, labels in enumerate(by_row):
        result[row, row:] = result[row:, row] = (by_row[row:] == labels).mean(axis=1)
    return result
