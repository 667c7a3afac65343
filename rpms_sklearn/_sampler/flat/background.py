"""The clusters as a cluster-level move sees them, with their profiles integrated out.

During those moves ``state.natural`` holds estimates that depend only on each cluster's
members. They steer proposals; ``update_profiles`` draws real profiles afterwards.
"""

import math

from ..._compiled import inline, step
from ..._model.arrays import Data, Prior, ProfilePrior
from ..._tables.rows import Rows
from ..._typing import Array
from ..updates.profiles import estimate_profile, log_cluster_evidence
from ..updates.rows import fill
from .likelihood import fill_tile, load_clusters, load_slot, weighted_total
from .state import State
from .workspace import TILE_ROWS, Tile, Workspace


@step
def estimate_clusters(prior: ProfilePrior, state: State, counts: Array, tile: Tile) -> None:
    """Estimate every cluster's profile, and put the clusters in play."""
    load_clusters(state, tile)
    for j in range(state.n_clusters[0]):
        estimate_cluster(prior, state, counts, tile, j)


@step
def estimate_cluster(prior: ProfilePrior, state: State, counts: Array, tile: Tile, j: int) -> None:
    """Estimate one cluster's profile, and put it in play."""
    size = float(state.size[j])
    state.offset[j] = estimate_profile(prior, counts[j], size, state.natural[:, j])
    load_slot(state, tile, j, max(size, 0.5))


@inline
def log_slot_evidence(prior: Prior, state: State, counts: Array, j: int) -> float:
    """Return ``log_cluster_evidence`` of the cluster in a slot."""
    return log_cluster_evidence(
        prior.profile, state.concentration[0], counts[j], 1.0 * state.size[j]
    )


@step
def recount(
    statistics: Rows, prior: ProfilePrior, state: State, work: Workspace, rows: Array, sign: int
) -> bool:
    """Take rows out of their clusters' counts (sign -1), or put them back. Labels stay.

    Return whether all of those clusters have members left.
    """
    counts, touched, none_empty = work.members.counts, work.members.marks, True
    fill(touched, 0)
    for row in rows:
        count_row(statistics, state, counts, row, sign)
        touched[state.labels[row]] = 1
    for j in range(state.n_clusters[0]):
        if touched[j]:
            estimate_cluster(prior, state, counts, work.tile, j)
            none_empty = none_empty and state.size[j] > 0
    return none_empty


@inline
def count_row(statistics: Rows, state: State, counts: Array, row: int, sign: int) -> None:
    """Add a row to its cluster's size and counts, or with sign -1 take it off."""
    j = state.labels[row]
    state.size[j] += sign
    for entry in range(statistics.starts[row], statistics.starts[row + 1]):
        counts[j, statistics.indices[entry]] += sign * statistics.values[entry]


@step
def score_rows(data: Data, state: State, tile: Tile, rows: Array, score: Array) -> None:
    """Set each row's score to log Σ n_j p(x, y | cluster j), over the clusters in play."""
    n_slots = state.n_clusters[0]
    for start in range(0, len(rows), TILE_ROWS):
        batch = rows[start : start + TILE_ROWS]
        fill_tile(data, state, tile, batch, n_slots)
        for position in range(len(batch)):
            total = weighted_total(tile, position, n_slots)
            score[batch[position]] = tile.log_largest[position] + math.log(total)
