"""Where to look for a new cluster: around a row that its own cluster explains badly."""

import math

from ..._compiled import step
from ..._model.arrays import Data, ProfilePrior
from ..._typing import Array
from ..updates.profiles import LOG_2PI, estimate_profile
from ..updates.rows import dot, sort_by_key, sum_rows
from .state import State
from .workspace import N_RANKS, Workspace

_MISFIT = 6.0  # A row this many nats below its cluster's average is always taken as an anchor.
_LEAST_LOG_CHANCE = -4.0  # Or scattering a cluster of well-fitted rows would be as rare.
_ROUNDS = 5  # Of doubling, which grow a seed to 40 rows.


@step
def log_anchor_chance(data: Data, state: State, counts: Array, row: int) -> float:
    """Return the log of the chance that a row, once picked, is taken as an anchor."""
    j, average = state.labels[row], 0.0
    natural = state.natural[:, j]
    for statistic in range(len(natural)):
        average += counts[j, statistic] * natural[statistic]
    error = state.y[row] - dot(data.terms, row, state.coef[:, j])
    misfit = average / state.size[j] - dot(data.statistics, row, natural)
    misfit += 0.5 * (state.precision[j] * error * error - 1.0)
    return float(min(max(0.5 * (misfit - _MISFIT), _LEAST_LOG_CHANCE), 0.0))


@step
def grow_seed(
    data: Data, prior: ProfilePrior, state: State, work: Workspace, anchor: int, size: int
) -> None:
    """Order ``proposal.rows`` by how much better a cluster around the anchor would explain them.

    A cluster of two or three is seldom worth having, even where a larger one is. So it is
    made to grow: fit it, rank the rows against their ``proposal.score``, take twice as
    many, and so on up to ``size``. The anchor stays first.
    """
    proposal, counts, natural = work.proposal, work.guide.counts[0], work.guide.natural[0]
    rank, n_members = proposal.trial, 1
    proposal.rows[0], candidates = anchor, work.all_rows
    for _ in range(_ROUNDS):
        members, total, squares = proposal.rows[:n_members], 0.0, 0.0
        sum_rows(data.statistics, members, counts)
        offset = estimate_profile(prior, counts, float(n_members), natural)
        for row in members:
            total, squares = total + state.y[row], squares + state.y[row] * state.y[row]
        mean = total / n_members
        spread = max(squares - mean * total, 0.0) + 8.0 / state.noise_precision[0]
        precision = (n_members + 3.0) / spread
        offset += 0.5 * (math.log(precision) - LOG_2PI) + math.log(size)
        for row in candidates:
            error = state.y[row] - mean
            log_odds = offset + dot(data.statistics, row, natural) - proposal.score[row]
            log_odds -= 0.5 * precision * error * error
            # Grades are fine near even odds, and ever coarser away from them.
            rank[row] = 1 + int((N_RANKS - 2) * 0.5 * (1.0 - log_odds / (abs(log_odds) + 8.0)))
        rank[anchor] = 0
        sort_by_key(candidates, rank, proposal.rows, proposal.rank_starts)
        n_members = min(max(2 * n_members, 5), size)
