"""Split a cluster in two, or merge two into one (Jain and Neal 2007; Dahl 2003)."""

import math

from numpy.random import Generator

from .._compiled import inline, step
from .._model.arrays import Data, Prior
from .._typing import Array
from .groups import regroup, sort_by_key, sum_rows
from .guide import allocate_sides
from .profiles import draw_profile, log_profile_evidence
from .regression_proposal import propose_regression
from .state import State
from .variates import draw_exponential, draw_index
from .workspace import Groups, Proposal, Workspace

# Most merges are screened out cheaply, so they can be tried more often than splits.
_SPLIT_SHARE = 0.25
# A merge that the covariates oppose by more than this many nats is seldom pursued.
_SCREEN = 12.0
# More clusters mean more pairs to try, and cheaper tries. With fewer than this many, most
# tries are skipped: equally often in both directions, so that the ratio is unchanged.
_BUSY_CLUSTERS = 36
_LEAST_EFFORT = 1 / 16


@step
def split_or_merge(rng: Generator, data: Data, prior: Prior, state: State, work: Workspace) -> None:
    """Try one split or merge, with profiles integrated out and regressions proposed anew.

    Both directions compute the same ratio, of the split state to the merged one. The new
    clusters are built in spare slots, so that a rejection has nothing to undo.
    """
    groups, proposal, counts = work.groups, work.proposal, work.groups.counts
    spare = state.n_clusters[0]
    splitting = rng.random() < _SPLIT_SHARE
    n_when_split = spare + splitting
    if rng.random() > max((n_when_split / _BUSY_CLUSTERS) ** 3, _LEAST_EFFORT):
        return
    chosen = draw_index(rng, spare)
    if splitting:
        left, right, whole = spare, spare + 1, chosen
        n_rows = state.size[whole]
        if n_rows < 2:
            return
        _line_up(rng, groups, whole, proposal, 0, 0)
        _shuffle(rng, proposal.rows[1:n_rows])
    else:
        if spare < 2:
            return
        left, right, whole = chosen, (chosen + 1 + draw_index(rng, spare - 1)) % spare, spare
        n_left = state.size[left]
        n_rows = n_left + state.size[right]
        for statistic in range(counts.shape[1]):
            counts[whole, statistic] = counts[left, statistic] + counts[right, statistic]
        state.size[whole] = n_rows
        gain = _log_partition_ratio(prior, state, counts, left, right, whole)
        if gain - _SCREEN > draw_exponential(rng):
            return
        _line_up(rng, groups, left, proposal, 0, 0)
        _line_up(rng, groups, right, proposal, n_left, 1)
        _swap(proposal.rows, 1, n_left)
        _shuffle(rng, proposal.rows[2:n_rows])

    log_sides = allocate_sides(rng, data, prior, state, work.guide, proposal, n_rows, 2, splitting)
    sort_by_key(proposal.rows[:n_rows], proposal.side, proposal.by_side, proposal.rank_starts[:3])
    n_left = proposal.rank_starts[1]
    parts = (proposal.by_side[:n_left], proposal.by_side[n_left:n_rows], proposal.by_side[:n_rows])
    slots = (left, right, whole)
    if splitting:
        for part in range(2):
            sum_rows(data.statistics, parts[part], counts[slots[part]])
            state.size[slots[part]] = len(parts[part])
        gain = _log_partition_ratio(prior, state, counts, left, right, whole)

    # The chances of picking these clusters and anchors, in each direction.
    pick_merge = (1.0 - _SPLIT_SHARE) / n_when_split / (n_left * (n_rows - n_left))
    pick_split = _SPLIT_SHARE / (n_rows * (n_rows - 1))
    log_ratio = min(gain, _SCREEN) + math.log(pick_merge / pick_split) - log_sides
    for part in range(3):
        rows, slot = parts[part], slots[part]
        log_weight = propose_regression(rng, data.terms, prior, state, work.block, rows, slot)
        log_ratio += -log_weight if slot == whole else log_weight
    if not (log_ratio if splitting else -log_ratio) > -draw_exponential(rng):
        return

    for part in range(3):
        if slots[part] >= spare:
            found_cluster(rng, prior, state, counts, parts[part], slots[part])
    regroup(data.statistics, state, groups, work.all_rows)


@step
def found_cluster(
    rng: Generator, prior: Prior, state: State, counts: Array, rows: Array, slot: int
) -> None:
    """Move rows to a spare slot that holds their regression, and draw their profile."""
    size, natural = float(len(rows)), state.natural[:, slot]
    state.offset[slot] = draw_profile(rng, prior.profile, counts[slot], size, natural)
    for row in rows:
        state.labels[row] = slot


@step
def _log_partition_ratio(
    prior: Prior, state: State, counts: Array, left: int, right: int, whole: int
) -> float:
    """Return log p(partition, X), split less merged."""
    result = math.log(state.concentration[0])
    for slot in (left, right, whole):
        size = float(state.size[slot])
        term = math.lgamma(size) + log_profile_evidence(prior.profile, counts[slot], size)
        result += -term if slot == whole else term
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


@step
def _shuffle(rng: Generator, rows: Array) -> None:
    for index in range(1, len(rows)):
        _swap(rows, index, draw_index(rng, index + 1))


@inline
def _swap(rows: Array, a: int, b: int) -> None:
    rows[a], rows[b] = rows[b], rows[a]
