"""Split a cluster in two, or merge two into one (Jain and Neal 2007; Dahl 2003)."""

import math

from numpy.random import Generator

from ..._compiled import inline, step
from ..._model.arrays import Data, Prior
from ..._typing import Array
from ..updates.rows import sort_by_key, sum_rows
from ..updates.variates import draw_exponential, draw_index
from .background import log_slot_evidence
from .members import list_members
from .moves import Moves
from .regression_proposal import propose_regression
from .sides import choose_sides, line_up
from .state import State
from .workspace import Workspace, must_leave

# Most merges are screened out cheaply, so they can be tried more often than splits.
_SPLIT_SHARE = 0.25
# A merge that the covariates oppose by more than this many nats is seldom pursued. The
# chance has a floor, or the reverse of a merge, however good a split, would be as rare.
_SCREEN, _LEAST_LOG_CHANCE = 16.0, -4.0
# Chains most often disagree on small clusters, and those are cheap to try. A *small* try has at
# least this many rows on each side, and at most this many in all.
_SMALL = (3, 100)

_Slots = tuple[int, int, int]  # Of the two sides, and of the whole.


@step
def update_by_split_merge(
    rng: Generator, data: Data, prior: Prior, state: State, work: Workspace, moves: Moves
) -> None:
    """Try splits and merges, with profiles integrated out and regressions proposed anew.

    Both directions compute the same ratio, of the split state to the merged one. The new
    clusters are built in spare slots, so that a rejection has nothing to undo.
    """
    proposal, counts = work.proposal, work.members.counts
    for attempt in range(moves.n_split_merge + moves.n_small):
        if must_leave(state, work):
            return
        small, splitting = attempt >= moves.n_split_merge, rng.random() < _SPLIT_SHARE
        n_when_split = state.n_clusters[0] + splitting
        if n_when_split < 2 or rng.random() > _effort(n_when_split, small):
            continue
        fewest, most = _SMALL if small else (1, len(state.labels))
        slots = left, right, whole = _pick_slots(rng, state, counts, splitting)
        n_rows = state.size[whole]
        if not 2 * fewest <= n_rows <= most:
            continue
        if not splitting:
            if min(state.size[left], state.size[right]) < fewest:
                continue
            gain = _log_partition_ratio(prior, state, counts, slots)
            if _log_pursuit(gain) < -draw_exponential(rng):
                continue

        first, second = (whole, whole) if splitting else (left, right)
        line_up(rng, work.members, first, second, proposal, moves.launch_rows)
        rows, members = proposal.rows[:n_rows], proposal.members[:n_rows]
        log_ratio = -choose_sides(rng, data, prior, state, work, rows, moves.launch_rows, splitting)
        sort_by_key(members, proposal.side, proposal.by_side, proposal.rank_starts[:3])
        n_left = proposal.rank_starts[1]
        parts = proposal.by_side[:n_left], proposal.by_side[n_left:n_rows], members
        if splitting:
            if min(n_left, n_rows - n_left) < fewest:
                continue
            for index in range(2):
                sum_rows(data.statistics, parts[index], counts[slots[index]])
                state.size[slots[index]] = len(parts[index])
            gain = _log_partition_ratio(prior, state, counts, slots)

        log_ratio += gain + _log_pursuit(gain) + _log_pick_ratio(n_when_split, n_left, n_rows)
        for index in range(3):
            part, slot = parts[index], slots[index]
            log_weight = propose_regression(rng, data.terms, prior, state, work.block, part, slot)
            log_ratio += -log_weight if slot == whole else log_weight
        if (log_ratio if splitting else -log_ratio) > -draw_exponential(rng):
            for row in members:
                state.labels[row] = slots[proposal.side[row]] if splitting else whole
            list_members(data.statistics, state, work.members, work.all_rows)


@inline
def _pick_slots(rng: Generator, state: State, counts: Array, splitting: bool) -> _Slots:
    """Pick a cluster and two spare slots, or two clusters and a spare slot for their union."""
    spare = state.n_clusters[0]
    chosen = draw_index(rng, spare)
    if splitting:
        return spare, spare + 1, chosen
    other = (chosen + 1 + draw_index(rng, spare - 1)) % spare
    state.size[spare] = state.size[chosen] + state.size[other]
    for statistic in range(counts.shape[1]):
        counts[spare, statistic] = counts[chosen, statistic] + counts[other, statistic]
    return chosen, other, spare


@inline
def _log_pick_ratio(n_when_split: int, n_left: int, n_rows: int) -> float:
    """Compare the chances of picking these clusters and anchors: to merge, and to split."""
    to_merge = (1.0 - _SPLIT_SHARE) / n_when_split / (n_left * (n_rows - n_left))
    to_split = _SPLIT_SHARE / (n_rows * (n_rows - 1))
    return math.log(to_merge / to_split)


@inline
def _effort(n_clusters: int, small: bool) -> float:
    """Return the chance that a try is made: more clusters mean more, and cheaper, moves to try.

    It depends on the count in the split state, so it is the same in both directions.
    """
    return max((n_clusters / 15) ** 2 if small else min((n_clusters / 36) ** 5, 1 / 4), 1 / 24)


@inline
def _log_pursuit(gain: float) -> float:
    """Return the log chance that a merge passes the screen."""
    return min(max(0.5 * (_SCREEN - gain), _LEAST_LOG_CHANCE), 0.0)


@step
def _log_partition_ratio(prior: Prior, state: State, counts: Array, slots: _Slots) -> float:
    """Return log p(partition, X), split less merged."""
    result = -log_slot_evidence(prior, state, counts, slots[2])
    for slot in slots[:2]:
        result += log_slot_evidence(prior, state, counts, slot)
    return result
