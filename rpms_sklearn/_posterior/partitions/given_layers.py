"""A layered fit's draws, told by the clusters of one partition.

A cluster's profile comes from its posterior given the members. Its regression is that of one
member's component, so that over the draws it has those of all its rows.
"""

import numpy as np
from numpy.random import Generator
from scipy import sparse

from ..._compiled import kernel, writable
from ..._model.arrays import ProfilePrior
from ..._model.layered_arrays import LEAST_LOG_SHARE
from ..._model.problem import Problem
from ..._sampler.updates.profiles import update_profiles
from ..._typing import Array
from ..draws import LayeredDraws, Partitions
from ..picking import affordable_draws, end_to_end


def draws_by_cluster(
    problem: Problem, draws: LayeredDraws, partitions: Partitions, labels: Array, rng: Generator
) -> tuple[LayeredDraws, Array]:
    """Return draws in which component j is always cluster j of ``labels``, with one to spare.

    Also return the member whose regression each component is.
    """
    profile, sizes = writable(problem.prior.profile), np.bincount(labels)
    width, n_rows, n_kept = len(sizes) + 1, len(labels), profile.starts[-1]
    per_draw = width * (width + n_kept + len(draws.coef) + 2 * len(draws.rule))
    used = end_to_end(len(partitions.chain), affordable_draws(per_draw))
    n_draws, places = len(used), partitions.places(draws)[used]

    # Members are taken at even steps through each cluster, which is less noisy than at random.
    turns = (rng.permutation(n_draws)[:, None] + 0.5) / n_draws
    in_order = np.lexsort((rng.random(n_rows), labels))
    members = in_order[np.cumsum(sizes) - sizes + (turns * sizes).astype(int)]
    members = members[:, [*range(len(sizes)), 0]]
    own = partitions.components[used[:, None], members]
    components = (draws.starts[places][:, None] + own).ravel()

    in_cluster = sparse.csc_array((np.ones(n_rows), labels, np.arange(n_rows + 1)))
    statistics = problem.data.statistics.matrix(n_kept + len(profile.continuous))
    counts = np.ascontiguousarray((in_cluster @ statistics).toarray())
    natural, offset = np.zeros((n_draws, counts.shape[1], width)), np.zeros((n_draws, width))
    _draw_profiles(rng, profile, counts, sizes, natural, offset)
    weight, starts = np.tile(np.append(sizes, 0.0), n_draws), width * np.arange(n_draws + 1)
    log_share = np.where(np.eye(width), 0.0, LEAST_LOG_SHARE).astype(np.float32)
    by_cluster = draws.take(places)._replace(
        sizes=weight,
        precision=draws.precision[components],
        coef=draws.coef.take(components, axis=1),
        rule=np.zeros((len(draws.rule), len(components)), np.float32),
        option=np.zeros((len(draws.rule), len(components)), np.int32),
        log_share=np.tile(log_share, n_draws),
        cluster_weight=weight,
        natural=np.hstack(list(natural[:, :n_kept])).astype(np.float32),
        offset=offset.ravel(),
        starts=starts,
        cluster_starts=starts,
    )
    return by_cluster, members.ravel()


@kernel
def _draw_profiles(
    rng: Generator, prior: ProfilePrior, counts: Array, sizes: Array, natural: Array, offset: Array
) -> None:
    for draw in range(len(offset)):
        update_profiles(rng, prior, counts, sizes, natural[draw], offset[draw])
