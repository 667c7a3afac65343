"""The sweep: every update in turn, in the one kernel that Python calls."""

import math

from numpy.random import Generator

from ..._compiled import inline, kernel, step
from ..._model.arrays import Data, Prior
from ..._typing import Array
from ..updates.concentration import update_concentration
from ..updates.noise import update_noise
from ..updates.profiles import LOG_2PI, update_profiles
from .allocation import update_allocations
from .base_measure import draw_prior_regression
from .coefficients import load_prior_odds, update_coefficients
from .gather_scatter import update_by_gather_scatter
from .hyperparameters import update_slab, update_sparsity
from .members import list_members
from .moves import Moves
from .neal8 import update_allocations_neal8
from .residuals import sum_squared_errors, update_ties
from .split_merge import update_by_split_merge
from .state import State
from .workspace import Members, Workspace, must_leave

# A row of a trace holds these, then each term's sparsity, then each term's slab precision.
MAIN_TRACES = ("n_clusters", "concentration", "noise_precision", "log_likelihood")


@kernel
def run_sweeps(
    rng: Generator,
    data: Data,
    prior: Prior,
    state: State,
    work: Workspace,
    moves: Moves,
    trace: Array,
) -> bool:
    """Advance the chain in place, by one sweep for each row of ``trace``.

    Return False, leaving the state unusable, if the slots ran out or the run was stopped.
    """
    members = work.members
    for sweep in range(len(trace)):
        for _ in range(_count_rescans(moves, state.n_clusters[0])):
            update_allocations(rng, data, prior, state, work, 0)
            list_members(data.statistics, state, members, work.all_rows)
            _update_profiles(rng, prior, state, members)
        if moves.fresh_aux:
            update_allocations_neal8(rng, data, prior, state, work, moves.n_aux)
        elif moves.n_aux:
            update_allocations(rng, data, prior, state, work, moves.n_aux)
        list_members(data.statistics, state, members, work.all_rows)
        load_prior_odds(prior, state, work.block)
        update_by_split_merge(rng, data, prior, state, work, moves)
        # This must come second, as it leaves the clusters' rows out of order.
        update_by_gather_scatter(rng, data, prior, state, work, moves.n_gather_scatter)
        if must_leave(state, work):
            return False
        _update_concentration(rng, prior, state)
        _update_profiles(rng, prior, state, members)
        update_coefficients(rng, data, prior, state, members, work.block)
        update_sparsity(rng, prior, state)
        update_slab(rng, prior.slab, state)
        update_ties(rng, data, state)
        sum_squared_errors(data, state, members.squared_error)
        _update_noise(rng, prior, state, members)
        # The first spare slot holds the new cluster of the predictive distribution.
        draw_prior_regression(rng, prior, state, state.n_clusters[0])
        _record(state, members, trace[sweep])
    return True


@inline
def _update_concentration(rng: Generator, prior: Prior, state: State) -> None:
    if prior.fixed_concentration == 0.0:
        size = state.size[: state.n_clusters[0]]
        update_concentration(rng, prior.concentration, state.concentration, size)


@inline
def _update_profiles(rng: Generator, prior: Prior, state: State, members: Members) -> None:
    size = state.size[: state.n_clusters[0]]
    update_profiles(rng, prior.profile, members.counts, size, state.natural, state.offset)


@inline
def _update_noise(rng: Generator, prior: Prior, state: State, members: Members) -> None:
    noise = prior.noise, prior.cluster_noise_shape, prior.min_variance
    size = state.size[: state.n_clusters[0]]
    update_noise(rng, noise, size, members.squared_error, state.precision, state.noise_precision)


@inline
def _count_rescans(moves: Moves, n_clusters: int) -> int:
    """Many clusters overlap, and drift only as fast as rows and profiles take turns.

    The number of passes may depend on the cluster count, because they leave that as it is.
    """
    return int(moves.n_rescans * min(n_clusters / 40, 1.0) ** 3)


@step
def _record(state: State, members: Members, record: Array) -> None:
    record[0] = state.n_clusters[0]
    record[1] = state.concentration[0]
    record[2] = state.noise_precision[0]
    record[3] = _log_likelihood(state, members)
    n_terms = len(state.coef)
    for term in range(n_terms):
        record[4 + term] = state.sparsity[term]
        record[4 + n_terms + term] = state.slab_precision[term]


@inline
def _log_likelihood(state: State, members: Members) -> float:
    """Return Σ log p(x_i, y_i | the parameters of row i's cluster)."""
    result = 0.0
    for j in range(state.n_clusters[0]):
        precision = state.precision[j]
        result += state.size[j] * (state.offset[j] + 0.5 * (math.log(precision) - LOG_2PI))
        result -= 0.5 * precision * members.squared_error[j]
        for statistic in range(len(state.natural)):
            result += members.counts[j, statistic] * state.natural[statistic, j]
    return result
