"""Split a cluster in two, or merge two into one (Jain and Neal 2007; Dahl 2003)."""

import math

from numpy.random import Generator

from .._compiled import inline, step
from .._model.arrays import Data, Prior, Rows
from .._typing import Array
from .background import log_cluster_evidence
from .groups import regroup, sort_by_key, sum_rows
from .guide import allocate_sides, learn_sides, reset_sides
from .regression_proposal import propose_regression
from .state import State
from .variates import draw_exponential, draw_index, shuffle
from .workspace import Groups, Proposal, Workspace, must_leave

# Most merges are screened out cheaply, so they can be tried more often than splits.
_SPLIT_SHARE = 0.25
_ONE_MORE_LAUNCH = 0.65  # The chance of another trial pass before the one that counts.
_CUT_SHARE = 0.6  # How often the launch starts from a cut on one variable.
_BLUR = 0.15  # The share of rows that such a cut misplaces, so that the fits can move on.
# A merge that the covariates oppose by more than this many nats is seldom pursued. The
# chance has a floor, or the reverse of a merge, however good a split, would be as rare.
_SCREEN, _LEAST_LOG_CHANCE = 16.0, -4.0
# Chains most often disagree on small groups, and those are cheap to try. A *small* try has at
# least this many rows on each side, and at most this many in all.
_SMALL = (3, 100)


@step
def update_by_split_merge(
    rng: Generator,
    data: Data,
    prior: Prior,
    state: State,
    work: Workspace,
    n_tries: int,
    n_small_tries: int,
) -> None:
    """Try splits and merges, with profiles integrated out and regressions proposed anew.

    Both directions compute the same ratio, of the split state to the merged one. The new
    clusters are built in spare slots, so that a rejection has nothing to undo.
    """
    groups, proposal, counts = work.groups, work.proposal, work.groups.counts
    for attempt in range(n_tries + n_small_tries):
        if must_leave(state, work):
            return
        small = attempt >= n_tries
        spare = state.n_clusters[0]
        splitting = rng.random() < _SPLIT_SHARE
        n_when_split = spare + splitting
        if rng.random() > _effort(n_when_split, small):
            continue
        fewest, most = _SMALL if small else (1, len(state.labels))
        chosen = draw_index(rng, spare)
        if splitting:
            left, right, whole = spare, spare + 1, chosen
            n_rows = state.size[whole]
            if n_rows < 2 * fewest or n_rows > most:
                continue
            _line_up(rng, groups, whole, proposal, 0, 0)
            shuffle(rng, proposal.rows[1:n_rows])
        else:
            if spare < 2:
                continue
            left, right, whole = chosen, (chosen + 1 + draw_index(rng, spare - 1)) % spare, spare
            n_left = state.size[left]
            n_rows = n_left + state.size[right]
            if min(n_left, n_rows - n_left) < fewest or n_rows > most:
                continue
            for statistic in range(counts.shape[1]):
                counts[whole, statistic] = counts[left, statistic] + counts[right, statistic]
            state.size[whole] = n_rows
            gain = _log_partition_ratio(prior, state, counts, left, right, whole)
            if _log_pursuit(gain) < -draw_exponential(rng):
                continue
            _line_up(rng, groups, left, proposal, 0, 0)
            _line_up(rng, groups, right, proposal, n_left, 1)
            _swap(proposal.rows, 1, n_left)
            shuffle(rng, proposal.rows[2:n_rows])

        rows = proposal.rows[:n_rows]
        log_sides = _choose_sides(rng, data, prior, state, work, rows, splitting)
        sort_by_key(rows, proposal.side, proposal.by_side, proposal.rank_starts[:3])
        n_left = proposal.rank_starts[1]
        parts = (
            proposal.by_side[:n_left],
            proposal.by_side[n_left:n_rows],
            proposal.by_side[:n_rows],
        )
        slots = (left, right, whole)
        if splitting:
            if min(n_left, n_rows - n_left) < fewest:
                continue
            for index in range(2):
                sum_rows(data.statistics, parts[index], counts[slots[index]])
                state.size[slots[index]] = len(parts[index])
            gain = _log_partition_ratio(prior, state, counts, left, right, whole)

        # The chances of picking these clusters and anchors, in each direction.
        pick_merge = (1.0 - _SPLIT_SHARE) / n_when_split / (n_left * (n_rows - n_left))
        pick_split = _SPLIT_SHARE / (n_rows * (n_rows - 1))
        log_ratio = gain + _log_pursuit(gain) + math.log(pick_merge / pick_split) - log_sides
        for index in range(3):
            rows, slot = parts[index], slots[index]
            log_weight = propose_regression(rng, data.terms, prior, state, work.block, rows, slot)
            log_ratio += -log_weight if slot == whole else log_weight
        if not (log_ratio if splitting else -log_ratio) > -draw_exponential(rng):
            continue

        for index in range(3):
            if slots[index] >= spare:
                for row in parts[index]:
                    state.labels[row] = slots[index]
        regroup(data.statistics, state, groups, work.all_rows)


@step
def _choose_sides(
    rng: Generator, data: Data, prior: Prior, state: State, work: Workspace, rows: Array, draw: bool
) -> float:
    """Return the log chance of the rows' ``proposal.side``; draw those if asked.

    Growing two sides from their anchors finds a distinct group. Cutting on one variable
    finds groups that overlap and differ in little else. Either is then refined.
    """
    guide, trial, score = work.guide, work.proposal.trial, work.proposal.score
    reset_sides(prior, state, guide, 2)
    if rng.random() < _CUT_SHARE:
        _cut(rng, data.terms, state.y, rows, trial)
        learn_sides(data, prior, state, guide, rows, trial)
    while True:
        is_launch = rng.random() < _ONE_MORE_LAUNCH
        sides, is_drawn = (trial, True) if is_launch else (work.proposal.side, draw)
        log_chance = allocate_sides(rng, data, prior, state, guide, rows, score, 2, sides, is_drawn)
        if not is_launch:
            return log_chance


@step
def _cut(rng: Generator, terms: Rows, y: Array, rows: Array, sides: Array) -> None:
    """Give each row the side of the anchor that it is nearer to, in a variable that parts them."""
    term, n_options = -1, 1.0  # -1 stands for y.
    for side in range(2):
        for entry in range(terms.starts[rows[side]], terms.starts[rows[side] + 1]):
            other = _value(terms, y, rows[1 - side], int(terms.indices[entry]))
            if other != terms.values[entry]:
                n_options += 1.0
                if rng.random() * n_options < 1.0:
                    term = int(terms.indices[entry])
    first, second = _value(terms, y, rows[0], term), _value(terms, y, rows[1], term)
    for row in rows:
        value = _value(terms, y, row, term)
        sides[row] = (abs(value - second) < abs(value - first)) != (rng.random() < _BLUR)


@step
def _value(terms: Rows, y: Array, row: int, term: int) -> float:
    if term < 0:
        return float(y[row])
    for entry in range(terms.starts[row], terms.starts[row + 1]):
        if terms.indices[entry] == term:
            return float(terms.values[entry])
    return 0.0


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
def _log_partition_ratio(
    prior: Prior, state: State, counts: Array, left: int, right: int, whole: int
) -> float:
    """Return log p(partition, X), split less merged."""
    result = -log_cluster_evidence(prior, state, counts, whole)
    for slot in (left, right):
        result += log_cluster_evidence(prior, state, counts, slot)
    return result


@step
def _line_up(
    rng: Generator, groups: Groups, cluster: int, proposal: Proposal, start: int, side: int
) -> None:
    """List a cluster's rows from position ``start``, with a random one first as its anchor."""
    rows = groups.rows[groups.starts[cluster] : groups.starts[cluster + 1]]
    for index in range(len(rows)):
        proposal.rows[start + index], proposal.side[rows[index]] = rows[index], side
    _swap(proposal.rows, start, start + draw_index(rng, len(rows)))


@inline
def _swap(rows: Array, a: int, b: int) -> None:
    rows[a], rows[b] = rows[b], rows[a]
