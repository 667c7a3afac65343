"""Gather a new cluster from several others, or scatter one among the rest.

A small, distinct set of rows is often spread over several clusters, out of reach of a split,
and those clusters have adapted to their share of it. So all profiles are integrated out.
The other clusters keep their regressions; the gathered one's is proposed anew.
"""

import math

from numpy.random import Generator

from ..._compiled import step
from ..._model.arrays import Data, Prior
from ..._typing import Array
from ..updates.profiles import LOG_2PI
from ..updates.rows import dot, fill, sort_by_key, sum_rows
from ..updates.variates import draw_exponential, draw_index, shuffle
from .anchors import grow_seed, log_anchor_chance
from .background import (
    count_row,
    estimate_cluster,
    estimate_clusters,
    log_slot_evidence,
    recount,
    score_rows,
)
from .guide import allocate_sides, learn_sides, reset_sides
from .likelihood import fill_tile, free_slot, pick_slot, weighted_total
from .members import list_members
from .regression_proposal import propose_regression
from .state import State
from .workspace import Workspace, must_leave

_GATHER_SHARE = 0.85  # Most tries to gather end at once, for want of a good anchor.
_LARGEST_SEED = 48  # Of the cluster that is grown around an anchor.
_REACH = 192  # Rows that may join, by their rank.


@step
def update_by_gather_scatter(
    rng: Generator, data: Data, prior: Prior, state: State, work: Workspace, n_tries: int
) -> None:
    """Try to gather a cluster around a random row, or to scatter a random cluster.

    Each direction passes through the other's state, to find the chance of the way back.
    """
    members, proposal, labels = work.members, work.proposal, state.labels
    for attempt in range(n_tries):
        if must_leave(state, work):
            return
        if attempt == 0:
            estimate_clusters(prior.profile, state, members.counts, work.tile)
        n_clusters, n_rows = state.n_clusters[0], len(labels)
        gathering = rng.random() < _GATHER_SHARE
        log_ratio = 0.0  # Of the gathered state to the scattered one.
        if gathering:
            slot, anchor = n_clusters, draw_index(rng, n_rows)
            if log_anchor_chance(data, state, members.counts, anchor) < -draw_exponential(rng):
                continue
            log_ratio -= _choose_members(rng, data, prior, state, work, anchor, proposal.rows[:0])
            rows = proposal.by_side[: proposal.rank_starts[1]]
            if not recount(data.statistics, prior.profile, state, work, rows, -1):
                recount(data.statistics, prior.profile, state, work, rows, 1)
                continue  # No scatter could bring back the cluster that this would empty.
            sum_rows(data.statistics, rows, members.counts[slot])
            state.size[slot] = len(rows)
        else:
            slot = draw_index(rng, n_clusters)
            if n_clusters < 2 or state.size[slot] > _REACH:
                continue
            rows = members.rows[members.starts[slot] : members.starts[slot + 1]]
            anchor = int(rows[draw_index(rng, len(rows))])

        shuffle(rng, rows)
        free_slot(work.tile, slot)
        log_ratio -= _scatter(rng, data, prior, state, work, rows, not gathering)
        log_ratio += log_slot_evidence(prior, state, members.counts, slot)
        log_ratio += propose_regression(rng, data.terms, prior, state, work.block, rows, slot)
        pick_scatter = (1.0 - _GATHER_SHARE) / ((n_clusters + gathering) * len(rows))
        log_ratio += math.log(pick_scatter * n_rows / _GATHER_SHARE)
        log_ratio -= log_anchor_chance(data, state, members.counts, anchor)
        slack = draw_exponential(rng)
        # The last factor can only speak against a scatter, so a lost cause is spared its cost.
        if not gathering and log_ratio < slack:
            log_ratio -= _choose_members(rng, data, prior, state, work, anchor, rows)

        accepted = (log_ratio if gathering else -log_ratio) > -slack
        if not (accepted or gathering):
            recount(data.statistics, prior.profile, state, work, rows, -1)
            estimate_cluster(prior.profile, state, members.counts, work.tile, slot)
        if accepted == gathering:
            for row in rows:
                labels[row] = slot
        if accepted:
            list_members(data.statistics, state, members, work.all_rows)
            estimate_clusters(prior.profile, state, members.counts, work.tile)


@step
def _choose_members(
    rng: Generator,
    data: Data,
    prior: Prior,
    state: State,
    work: Workspace,
    anchor: int,
    given: Array,
) -> float:
    """Return the log chance, in the scattered state, of gathering the given rows.

    If none are given, they are drawn, and lead ``proposal.by_side``. A cluster grown around
    the anchor launches the proposal, against the other clusters as they would be without it.
    """
    proposal, guide, score = work.proposal, work.guide, work.proposal.score
    seed_size = int(min(_LARGEST_SEED, 0.5 * len(score) + 1.0) ** math.sqrt(rng.random()))
    score_rows(data, state, work.tile, work.all_rows, score)
    grow_seed(data, prior.profile, state, work, anchor, seed_size)
    seed, nearby = proposal.rows[:seed_size], proposal.rows[:_REACH]
    recount(data.statistics, prior.profile, state, work, seed, -1)
    score_rows(data, state, work.tile, nearby, score)
    recount(data.statistics, prior.profile, state, work, seed, 1)

    for row in nearby:
        proposal.side[row], proposal.trial[row] = 1, 0
    for row in given:
        proposal.side[row] = 0
    reset_sides(prior, state, guide, 1)
    learn_sides(data, prior, state, guide, seed, proposal.trial)
    for sides, draw in ((proposal.trial, True), (proposal.side, len(given) == 0)):
        log_chance = allocate_sides(rng, data, prior, state, guide, nearby, score, 1, sides, draw)
    sort_by_key(nearby, proposal.side, proposal.by_side, proposal.rank_starts[:3])
    return log_chance if proposal.rank_starts[1] >= len(given) else -math.inf


@step
def _scatter(
    rng: Generator, data: Data, prior: Prior, state: State, work: Workspace, rows: Array, draw: bool
) -> float:
    """Count rows into the clusters in play, in turn: new ones if asked, else by their labels.

    Return the log of the factor that this adds to the posterior, over the chance of it.
    """
    tile, counts, touched = work.tile, work.members.counts, work.members.marks
    n_slots, result = state.n_clusters[0], 0.0
    fill(touched, 0)
    for index in range(len(rows)):
        row = rows[index]
        fill_tile(data, state, tile, rows[index : index + 1], n_slots)
        total = weighted_total(tile, 0, n_slots)
        if draw:
            state.labels[row] = pick_slot(tile, 0, n_slots, rng.random() * total, -1)
        j = int(state.labels[row])
        result -= math.log(tile.weight[j] * tile.likelihood[0, j] / total)
        error, precision = state.y[row] - dot(data.terms, row, state.coef[:, j]), state.precision[j]
        result += 0.5 * (math.log(precision) - LOG_2PI - precision * error * error)
        if not touched[j]:
            result -= log_slot_evidence(prior, state, counts, j)
            touched[j] = 1
        count_row(data.statistics, state, counts, row, 1)
        estimate_cluster(prior.profile, state, counts, tile, j)
    for j in range(n_slots):
        if touched[j]:
            result += log_slot_evidence(prior, state, counts, j)
    return result
