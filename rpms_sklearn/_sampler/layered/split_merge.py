"""Split a cluster in two, or merge two, by sequential allocation (Dahl 2003).

Profiles are integrated out, and so are the rows' components. Meanwhile ``clusters.natural`` holds
estimates that depend only on each cluster's members, and only steer the proposals. One side,
the *keeper*, has the shares θ of the whole; the other's come from the prior.
"""

import math

from numpy.random import Generator

from ..._compiled import inline, step
from ..._model.arrays import ProfilePrior
from ..._model.layered_arrays import LEAST_LOG_SHARE, MAX_CLUSTERS
from ..._tables.rows import Rows
from ..._typing import Array
from ..updates.profiles import estimate_profile, log_cluster_evidence
from ..updates.rows import add_row, copy, dot, fill, sort_by_key
from ..updates.variates import draw_exponential, draw_index, draw_weighted, shuffle
from .mixture import reload_shares
from .shares import draw_prior_shares
from .state import Clusters, Components, State
from .workspace import ClusterWork, Members, Mixture, Workspace

_SIDE, _WHOLE = MAX_CLUSTERS + 1, MAX_CLUSTERS + 3  # Spare slots: of the two sides, and the whole.
_SPLIT_SHARE = 0.3  # Merges mostly end early, and so cost less.
_FULL_EFFORT = 16  # With fewer clusters each try covers more rows, so fewer are made.
_REFIT_GROWTH = 1.4  # A side's profile is estimated again when it has grown this much.
_BLIND_SHARE = 0.1  # How often the keeper is picked with no regard to the covariates.


@step
def count_clusters(statistics: Rows, clusters: Clusters, members: Members, counts: Array) -> None:
    """After labels changed: list the members, and sum their statistics."""
    sort_by_key(members.all_rows, clusters.labels, members.rows, members.starts)
    for cluster in range(clusters.count[0]):
        clusters.size[cluster] = members.starts[cluster + 1] - members.starts[cluster]
        fill(counts[cluster], 0.0)
    for row in members.all_rows:
        add_row(statistics, row, counts[clusters.labels[row]])


@step
def split_or_merge(
    rng: Generator,
    statistics: Rows,
    prior: ProfilePrior,
    state: State,
    space: Workspace,
    n_tries: int,
) -> None:
    """Try splits and merges. Both compute the same ratio, of the split state to the merged."""
    clusters, components = state.clusters, state.components
    work, mixture, members = space.clusters, space.mixture, space.members
    counts, queue, chances = work.counts, work.queue, work.tile[0]
    is_stale = True
    for _ in range(n_tries):
        n_clusters, splitting = clusters.count[0], rng.random() < _SPLIT_SHARE
        n_when_split = n_clusters + splitting
        if not 2 <= n_when_split <= MAX_CLUSTERS or rng.random() * _FULL_EFFORT >= n_when_split:
            continue
        if is_stale:
            for cluster in range(n_clusters):
                _estimate(prior, clusters, counts, cluster)
            is_stale = False

        # Line up the rows: the keeper's anchor, the other's anchor, and the rest in random order.
        keeper = other = draw_index(rng, n_clusters)
        n_rows = clusters.size[other]
        if splitting and n_rows < 2:
            continue
        copy(members.rows[members.starts[other] : members.starts[other + 1]], queue)
        _swap(queue, 0, draw_index(rng, n_rows))
        if splitting:
            _swap(queue, 1, 1 + draw_index(rng, n_rows - 1))
        else:
            _weigh_keepers(statistics, clusters, queue[0], other, -1, chances)
            keeper = draw_weighted(rng, chances)
            copy(members.rows[members.starts[keeper] : members.starts[keeper + 1]], queue[n_rows:])
            _swap(queue, 1, n_rows + draw_index(rng, clusters.size[keeper]))
            n_rows += clusters.size[keeper]
        _swap(queue, 0, 1)
        shuffle(rng, queue[2:n_rows])
        rows = queue[:n_rows]
        log_ratio = -_allocate(rng, statistics, prior, clusters, work, rows, keeper, splitting)

        sizes, slot = clusters.size[_SIDE : _SIDE + 2], n_clusters if splitting else other
        clusters.size[_WHOLE] = n_rows
        for statistic in range(counts.shape[1]):
            counts[_WHOLE, statistic] = counts[_SIDE, statistic] + counts[_SIDE + 1, statistic]
        for part in (_SIDE, _SIDE + 1, _WHOLE):
            size = float(clusters.size[part])
            evidence = log_cluster_evidence(prior, clusters.concentration[0], counts[part], size)
            log_ratio += -evidence if part == _WHOLE else evidence
        if splitting:
            draw_prior_shares(rng, components, components.log_share, slot, slot + 1)
            _estimate(prior, clusters, counts, _SIDE)
            _weigh_keepers(statistics, clusters, rows[1], -1, keeper, chances)
        to_merge = (1.0 - _SPLIT_SHARE) / n_when_split * chances[keeper] / (sizes[0] * sizes[1])
        to_split = _SPLIT_SHARE / (n_when_split - 1) / (n_rows * (n_rows - 1))
        log_ratio += math.log(to_merge / to_split)
        log_ratio += _log_fit_ratio(
            clusters.labels, components, mixture, rows, work.side, slot, keeper
        )

        if (log_ratio if splitting else -log_ratio) > -draw_exponential(rng):
            _relabel(clusters, components, mixture, rows, work.side, keeper, slot)
            count_clusters(statistics, clusters, members, counts)
            is_stale = True


@inline
def _swap(vector: Array, a: int, b: int) -> None:
    vector[a], vector[b] = vector[b], vector[a]


@inline
def _estimate(prior: ProfilePrior, clusters: Clusters, counts: Array, slot: int) -> None:
    size, natural = float(clusters.size[slot]), clusters.natural[:, slot]
    clusters.offset[slot] = estimate_profile(prior, counts[slot], size, natural)


@step
def _weigh_keepers(
    statistics: Rows, clusters: Clusters, row: int, own: int, replaced: int, chances: Array
) -> None:
    """Set each cluster's chance of being picked to absorb a row's own, by how it fits the row.

    The first side of a proposed split stands in for the ``replaced`` cluster.
    """
    n_clusters, top, total = clusters.count[0], -math.inf, 0.0
    fill(chances, 0.0)
    for cluster in range(n_clusters):
        slot = _SIDE if cluster == replaced else cluster
        log_x = clusters.offset[slot] + dot(statistics, row, clusters.natural[:, slot])
        chances[cluster] = -math.inf if cluster == own else log_x + math.log(clusters.size[slot])
        top = max(top, chances[cluster])
    for cluster in range(n_clusters):
        chances[cluster] = math.exp(chances[cluster] - top)
        total += chances[cluster]
    blind = _BLIND_SHARE / (n_clusters - (own >= 0))
    for cluster in range(n_clusters):
        if cluster != own:
            chances[cluster] = (1.0 - _BLIND_SHARE) * chances[cluster] / total + blind


@step
def _allocate(
    rng: Generator,
    statistics: Rows,
    prior: ProfilePrior,
    clusters: Clusters,
    work: ClusterWork,
    rows: Array,
    keeper: int,
    draw: bool,
) -> float:
    """Grow the two sides from their anchors. Return the log chance of that; draw it if asked."""
    size, natural, offset = clusters.size, clusters.natural, clusters.offset
    refit_at, log_chance, product = work.tile[1], 0.0, 1.0
    for side in range(2):
        fill(work.counts[_SIDE + side], 0.0)
        size[_SIDE + side], refit_at[side] = 0, 0.0
    for position in range(len(rows)):
        row, side = rows[position], position
        if position >= 2:
            log_odds = offset[_SIDE] - offset[_SIDE + 1]
            for entry in range(statistics.starts[row], statistics.starts[row + 1]):
                index = statistics.indices[entry]
                gap = natural[index, _SIDE] - natural[index, _SIDE + 1]
                log_odds += statistics.values[entry] * gap
            odds = math.exp(min(max(log_odds, -200.0), 200.0)) * size[_SIDE] / size[_SIDE + 1]
            side = int(
                rng.random() * (1.0 + odds) >= odds if draw else clusters.labels[row] != keeper
            )
            product *= (1.0 if side else odds) / (1.0 + odds)
            if product < 1e-100:  # Logs are slow, so one is taken for many rows.
                log_chance, product = log_chance + math.log(product), 1.0
        work.side[position] = side
        add_row(statistics, row, work.counts[_SIDE + side])
        size[_SIDE + side] += 1
        if size[_SIDE + side] >= refit_at[side]:
            _estimate(prior, clusters, work.counts, _SIDE + side)
            refit_at[side] = size[_SIDE + side] * _REFIT_GROWTH
    return log_chance + math.log(product)


@step
def _log_fit_ratio(
    labels: Array,
    components: Components,
    work: Mixture,
    rows: Array,
    sides: Array,
    slot: int,
    keeper: int,
) -> float:
    """Return log p(y | x) of the second side's rows, under its own shares less the keeper's."""
    n_components, factors, result = components.count[0], work.by_component, 0.0
    for component in range(n_components):
        present = work.share[component, labels[rows[1]]]
        factors[0, component] = (
            math.exp(max(components.log_share[component, slot], LEAST_LOG_SHARE)) / present
        )
        factors[1, component] = work.share[component, keeper] / present
    product = 1.0
    for position in range(len(rows)):
        if sides[position]:
            row, own_gate_sum, own_fits, gate_sum, fits = rows[position], 0.0, 0.0, 0.0, 0.0
            for component in range(n_components):
                own = work.gate[component, row] * factors[0, component]
                kept = work.gate[component, row] * factors[1, component]
                own_gate_sum = own_gate_sum + own
                own_fits = own_fits + own * work.fit[component, row]
                gate_sum, fits = gate_sum + kept, fits + kept * work.fit[component, row]
            product *= own_fits / own_gate_sum * (gate_sum / fits)
            if not 1e-50 < product < 1e50:
                result, product = result + math.log(product), 1.0
    return result + math.log(product)


@step
def _relabel(
    clusters: Clusters,
    components: Components,
    work: Mixture,
    rows: Array,
    sides: Array,
    keeper: int,
    slot: int,
) -> None:
    """Open ``slot`` for the second side if it is spare, and otherwise close it."""
    labels, last, n_components = clusters.labels, clusters.count[0] - 1, components.count[0]
    source, target = (keeper, slot) if slot > last else (slot, keeper)
    for position in range(len(rows)):
        if sides[position]:
            labels[rows[position]] = target
            for component in range(n_components):
                work.gate[component, rows[position]] *= (
                    work.share[component, target] / work.share[component, source]
                )
    clusters.count[0] += 1 if slot > last else -1
    if slot < last:
        for row in range(len(labels)):
            labels[row] = slot if labels[row] == last else labels[row]
        for component in range(n_components):
            components.log_share[component, slot] = components.log_share[component, last]
            work.share[component, slot] = work.share[component, last]
    reload_shares(components.log_share, n_components, clusters, work)
