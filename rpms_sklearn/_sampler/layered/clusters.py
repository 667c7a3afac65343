"""The mixture on x: the rows' clusters, the profiles and α."""

from numpy.random import Generator

from ..._compiled import inline
from ..._model.layered_arrays import LayeredPrior
from ..._tables.rows import Rows
from ..._typing import Array
from ..updates.concentration import update_concentration
from ..updates.profiles import update_profiles
from .allocation import update_allocations
from .moves import ClusterMoves
from .split_merge import count_clusters, split_or_merge
from .state import Clusters, Components, State
from .workspace import Workspace

_EVEN = 1.0  # Above this κ, a cluster says little about the components of its rows.


@inline
def are_idle(components: Components) -> bool:
    """Say whether the clusters tell little about the rows' components, and so about y."""
    return bool(components.count[0] == 1 or components.evenness[0] > _EVEN)


@inline
def cluster_period(moves: ClusterMoves, components: Components) -> int:
    """Return the sweeps from one update of the clusters to the next."""
    return moves.period * (moves.idle_factor if are_idle(components) else 1)


@inline
def update_clusters(
    rng: Generator, x: Rows, prior: LayeredPrior, state: State, work: Workspace, moves: ClusterMoves
) -> None:
    """Draw c, the profiles and α, with the rows' components summed out. x is their statistics."""
    clusters, components, counts = state.clusters, state.components, work.clusters.counts
    state.latent.log_likelihood[0] = update_allocations(
        rng, x, clusters, components.count[0], work.mixture, work.clusters.tile, moves.move_rows
    )
    if len(prior.profile.continuous) == 0:
        return
    count_clusters(x, clusters, work.members, counts)
    split_or_merge(rng, x, prior.profile, state, work, moves.n_tries)
    size = clusters.size[: clusters.count[0]]
    update_profiles(rng, prior.profile, counts, size, clusters.natural, clusters.offset)
    if prior.fixed_concentration == 0.0:
        update_concentration(rng, prior.concentration, clusters.concentration, size)
    state.latent.log_likelihood[1] = _log_x(clusters, counts)


@inline
def _log_x(clusters: Clusters, counts: Array) -> float:
    result = 0.0
    for cluster in range(clusters.count[0]):
        result += clusters.size[cluster] * clusters.offset[cluster]
        for statistic in range(counts.shape[1]):
            result += counts[cluster, statistic] * clusters.natural[statistic, cluster]
    return result
