"""Gather a new cluster from several others, or scatter one among the rest.

A small, distinct group is often spread over several clusters, where no split can reach
it. The other clusters keep their parameters, and get auxiliary weights
w ~ Dirichlet(their sizes). With f_i = Σ w_j p(x_i, y_i | θ_j), and scattered rows choosing
cluster j in proportion to its share of f_i, the posterior odds of gathering the set S are

    α Γ(|S|) Γ(n - |S|) / Γ(n) × p(the rows of S, as one cluster) / Π_{i in S} f_i.
"""

import math

from numpy.random import Generator

from .._compiled import step
from .._model.arrays import Data, Prior
from .._typing import Array
from .groups import add_row, dot, fill, regroup, sort_by_key, sum_rows
from .guide import allocate_sides
from .likelihood import fill_tile, free_slot, load_clusters, pick_slot, weighted_total
from .profiles import estimate_profile, log_profile_evidence
from .regression_proposal import propose_regression
from .split_merge import found_cluster
from .state import State
from .variates import draw_exponential, draw_gamma, draw_index
from .workspace import N_RANKS, TILE_ROWS, Guide, Proposal, Tile, Workspace

_GATHER_SHARE = 0.5
_LEAST_REACH = 32  # The anchor's nearest rows that may join it. This doubles at random.
_DOUBLING = 0.6


@step
def gather_or_scatter(
    rng: Generator, data: Data, prior: Prior, state: State, work: Workspace
) -> None:
    """Try to gather a cluster around a random row, or to scatter a random cluster."""
    groups, proposal, labels = work.groups, work.proposal, state.labels
    n_clusters, n_rows = state.n_clusters[0], len(labels)
    reach = min(_LEAST_REACH, n_rows // 2 + 1)
    while reach < n_rows and rng.random() < _DOUBLING:
        reach = min(2 * reach, n_rows)
    gathering = rng.random() < _GATHER_SHARE
    if gathering:
        slot, anchor = n_clusters, draw_index(rng, n_rows)
    else:
        slot = draw_index(rng, n_clusters)
        if n_clusters < 2 or state.size[slot] > reach:
            return
        anchor = int(groups.rows[groups.starts[slot] + draw_index(rng, state.size[slot])])

    _rank_neighbours(data, prior, state, work.guide, proposal, work.all_rows, anchor)
    nearby, n_inside = proposal.rows[:reach], 0
    for row in nearby:
        proposal.side[row] = labels[row] != slot
        n_inside += labels[row] == slot
    if not gathering and n_inside < state.size[slot]:
        return

    _weigh_others(rng, state, work.tile, slot)
    _score_background(data, state, work.tile, nearby, proposal.score)
    log_ratio = -allocate_sides(rng, data, prior, state, work.guide, proposal, reach, 1, gathering)
    sort_by_key(nearby, proposal.side, proposal.by_side, proposal.rank_starts[:3])
    size = proposal.rank_starts[1]
    rows = proposal.by_side[:size]
    if gathering and _empties_a_cluster(state, rows, groups.renumbered):
        return

    # The scores are log(n f_i), which is what the guide weighs a side's size against.
    for row in rows:
        log_ratio -= proposal.score[row]
    log_ratio += size * math.log(n_rows) + math.log(state.concentration[0])
    log_ratio += math.lgamma(size) + math.lgamma(n_rows - size) - math.lgamma(n_rows)
    sum_rows(data.statistics, rows, groups.counts[slot])
    log_ratio += log_profile_evidence(prior.profile, groups.counts[slot], float(size))
    log_ratio += propose_regression(rng, data.terms, prior, state, work.block, rows, slot)
    pick_scatter = (1.0 - _GATHER_SHARE) / ((n_clusters + gathering) * size)
    log_ratio += math.log(pick_scatter * n_rows / _GATHER_SHARE)
    if not (log_ratio if gathering else -log_ratio) > -draw_exponential(rng):
        return

    if gathering:
        found_cluster(rng, prior, state, groups.counts, rows, slot)
    else:
        _scatter(rng, data, state, work.tile, rows)
    regroup(data.statistics, state, groups, work.all_rows)


@step
def _rank_neighbours(
    data: Data,
    prior: Prior,
    state: State,
    guide: Guide,
    proposal: Proposal,
    all_rows: Array,
    anchor: int,
) -> None:
    """Order ``proposal.rows`` roughly by likeness to the anchor, which comes first."""
    counts, natural, score, rank = guide.counts[0], guide.natural[0], proposal.score, proposal.side
    fill(counts, 0.0)
    add_row(data.statistics, anchor, counts)
    estimate_profile(prior.profile, counts, 1.0, natural)
    top, total = -math.inf, 0.0
    for row in all_rows:
        gap = state.y[row] - state.y[anchor]
        score[row] = dot(data.statistics, row, natural) - data.log_prior_predictive[row]
        score[row] -= min(0.125 * state.noise_precision[0] * gap * gap, 4.0)
        top, total = max(top, score[row]), total + score[row]
    per_nat = 0.5 * N_RANKS / (abs(top - total / len(score)) + 1e-9)
    for row in range(len(score)):
        rank[row] = 1 + int(min(N_RANKS - 2.0, (top - score[row]) * per_nat))
    rank[anchor] = 0
    sort_by_key(all_rows, rank, proposal.rows, proposal.rank_starts)


@step
def _weigh_others(rng: Generator, state: State, tile: Tile, excluded: int) -> None:
    """Load all clusters but one, with weights n × Dirichlet(their sizes)."""
    load_clusters(state, tile)
    free_slot(tile, excluded)
    total = 0.0
    for j in range(state.n_clusters[0]):
        if j != excluded:
            tile.weight[j] = draw_gamma(rng, tile.weight[j], 1.0)
            total += tile.weight[j]
    for j in range(state.n_clusters[0]):
        tile.weight[j] *= len(state.labels) / total


@step
def _score_background(data: Data, state: State, tile: Tile, rows: Array, score: Array) -> None:
    n_slots = state.n_clusters[0]
    for start in range(0, len(rows), TILE_ROWS):
        batch = rows[start : start + TILE_ROWS]
        fill_tile(data, state, tile, batch, n_slots)
        for position in range(len(batch)):
            total = weighted_total(tile, position, n_slots)
            score[batch[position]] = tile.log_largest[position] + math.log(total)


@step
def _scatter(rng: Generator, data: Data, state: State, tile: Tile, rows: Array) -> None:
    n_slots = state.n_clusters[0]
    for index in range(len(rows)):
        fill_tile(data, state, tile, rows[index : index + 1], n_slots)
        point = rng.random() * weighted_total(tile, 0, n_slots)
        state.labels[rows[index]] = pick_slot(tile, 0, n_slots, point, -1)


@step
def _empties_a_cluster(state: State, rows: Array, taken: Array) -> bool:
    """Say whether the rows include a whole cluster, which no scatter could bring back."""
    fill(taken, 0)
    for row in rows:
        cluster = state.labels[row]
        taken[cluster] += 1
        if taken[cluster] == state.size[cluster]:
            return True
    return False
