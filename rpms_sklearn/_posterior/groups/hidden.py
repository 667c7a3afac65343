"""The mixture's groups, one set for all draws: how many, who is in them, and their components."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_rand_score

from ..._model.problem import Problem
from ..._typing import Array
from ..draws import AnyDraws, Partitions
from ..picking import end_to_end, largest_first, shuffled
from ..regressions import regressions_of
from .merging import are_outcomes, merge_components, merging_costs

_MOST_DRAWS = 400  # They give a row's chance of a group to about 0.025.
_MOST_ROWS = 4000  # Draws are merged and matched on a sample of this many.
FIRMNESS = 0.7  # A number of groups is reported if this share of the draws has as many.
_REPRODUCIBLE = 0.7  # The adjusted Rand index of a chain's groups with the others'.
_APART = 0.15  # Chains disagree if one would put this share of the rows elsewhere than the rest.


@dataclass(frozen=True)
class HiddenGroups:
    """Groups, largest first, and how the components of some of the draws make them up."""

    draws: AnyDraws
    chances: Array  # (n_rows, n_groups): each training row's probability of each group.
    destination: Array  # (n_components, n_groups): the share of a component's rows in each group.
    source: Array  # (n_components, n_groups): a group's share in each component of a draw.
    counts: Array  # (n_draws,): each draw's own number of groups.
    chains_agree: bool
    n_chains_left_out: int = 0  # For having other groups.


@dataclass(frozen=True)
class _Sampled:
    """What some draws say about a sample of the ``n_rows`` training rows."""

    costs: list[Array]  # Of merging each two components.
    labels: list[Array]  # Each row's component.
    chain: Array
    n_rows: int

    def take(self, draws: Array) -> "_Sampled":
        costs, labels = ([part[s] for s in draws] for part in (self.costs, self.labels))
        return _Sampled(costs, labels, self.chain[draws], self.n_rows)

    def votes(self, maps: list[Array]) -> Array:
        """Return each row's share in each group, summed over the draws."""
        return np.asarray(sum(own[rows] for own, rows in zip(maps, self.labels, strict=True)))

    def by_chain(self) -> list[Array]:
        """Return the positions of each chain's draws."""
        return [np.flatnonzero(self.chain == chain) for chain in np.unique(self.chain)]


def find_hidden_groups(
    problem: Problem, draws: AnyDraws, partitions: Partitions, limit: int | None
) -> HiddenGroups:
    """Merge within each draw, settle on a number of groups, and match the draws' to each other."""
    places, n_rows = partitions.places(draws), len(problem.y)
    used = np.flatnonzero(places >= 0)
    used = used[end_to_end(len(used), _MOST_DRAWS)]
    draws = draws.take(places[used])
    sampled, n_chains = _sample(problem, draws, partitions, used), len(np.unique(draws.chain))
    maps, counts = _align(sampled, limit or n_rows)
    is_reproducible = _is_reproducible(sampled, maps)
    if not is_reproducible and limit:
        # They are wanted anyway. An average of unlike ones would be no chain's answer.
        kept = _draws_of_typical_chains(sampled, limit)
        used, draws = used[kept], draws.take(kept)
        maps, counts = _align(sampled.take(kept), limit)
    elif not is_reproducible:
        maps = _fewer_groups(sampled, maps)

    chains, n_chain_draws = np.unique(draws.chain, return_counts=True)
    by_chain = np.zeros((len(chains), n_rows, maps[0].shape[1]), np.float32)
    chain_places = np.searchsorted(chains, draws.chain)
    for to_group, index, chain in zip(maps, used, chain_places, strict=True):
        by_chain[chain] += to_group.astype(np.float32).take(partitions.components[index], axis=0)
    chances = by_chain.sum(axis=0, dtype=np.float64)
    order = largest_first(chances)
    destination = np.vstack(maps)[:, order]
    source = destination * draws.sizes[:, None] + 1e-12 * (draws.sizes[:, None] + 1e-6)
    source /= np.repeat(np.add.reduceat(source, draws.starts[:-1]), np.diff(draws.starts), axis=0)
    agree = is_reproducible and _agree(by_chain, n_chain_draws, counts > len(order), draws.chain)
    chances = chances[:, order]
    chances /= chances.sum(axis=1, keepdims=True)
    return HiddenGroups(draws, chances, destination, source, counts, agree, n_chains - len(chains))


def _sample(problem: Problem, draws: AnyDraws, partitions: Partitions, used: Array) -> _Sampled:
    """Take the same rows every time. ``used`` has the position of each draw's partition."""
    rows = np.sort(shuffled(len(problem.y))[:_MOST_ROWS])
    terms = problem.data.terms.take(rows).matrix(problem.encoder.n_terms)
    labels = [partitions.components[index][rows].astype(np.intp) for index in used]
    costs = [
        merging_costs(terms, own, draws.coef[:, low:high], draws.precision[low:high])
        for own, low, high in zip(labels, draws.starts[:-1], draws.starts[1:], strict=True)
    ]
    if problem.treatment is not None:
        gated, slopes = regressions_of(problem, draws).gates()
        gates = slopes[gated == problem.treatment]
        for own, low, high in zip(costs, draws.starts[:-1], draws.starts[1:], strict=True):
            own[are_outcomes(gates[:, low:high], draws.sizes[low:high])] = 0.0
    return _Sampled(costs, labels, draws.chain, len(problem.y))


def _align(sampled: _Sampled, limit: int) -> tuple[list[Array], Array]:
    """Return each draw's map from components to common groups, and its own number of groups."""
    merged = [
        merge_components(*draw, sampled.n_rows, limit)
        for draw in zip(sampled.costs, sampled.labels, strict=True)
    ]
    counts = np.array([groups.max() + 1 for groups in merged])
    n_groups = int(np.quantile(counts, 1.0 - FIRMNESS, method="lower"))
    draws = list(zip(merged, sampled.labels, strict=True))
    reference = _typical([groups[own] for groups, own in draws], n_groups)
    for _ in range(3):  # The labels settle in a round or two.
        chances = sum(_match(groups, own, reference)[own] for groups, own in draws)
        reference = np.unique(np.argmax(chances, axis=1), return_inverse=True)[1]
    return [_match(groups, own, reference) for groups, own in draws], counts


def _is_reproducible(sampled: _Sampled, maps: list[Array]) -> bool:
    """Say whether most chains' likeliest groups, three of four, match those of the others."""
    by_chain = [sampled.take(own).votes([maps[s] for s in own]) for own in sampled.by_chain()]
    if maps[0].shape[1] == 1 or len(by_chain) < 2:
        return True
    pairs = (np.argmax([own, sum(by_chain) - own], axis=2) for own in by_chain)
    indices = [adjusted_rand_score(*pair) for pair in pairs]
    return bool(np.quantile(indices, 1.0 - FIRMNESS, method="nearest") >= _REPRODUCIBLE)


def _fewer_groups(sampled: _Sampled, maps: list[Array]) -> list[Array]:
    """Allow one group less at a time, until they would no longer change with the seed."""
    while not _is_reproducible(sampled, maps):
        maps = _align(sampled, maps[0].shape[1] - 1)[0]
    return maps


def _draws_of_typical_chains(sampled: _Sampled, limit: int) -> Array:
    """Return the draws of the chain whose groups are most like the others', and of its likes."""
    chains = map(sampled.take, sampled.by_chain())
    partitions = [own.votes(_align(own, limit)[0]).argmax(axis=1) for own in chains]
    likeness = np.array([[adjusted_rand_score(a, b) for a in partitions] for b in partitions])
    best = np.argmax(likeness.sum(axis=1) * [np.ptp(groups) > 0 for groups in partitions])
    typical = np.unique(sampled.chain)[likeness[best] >= _REPRODUCIBLE]
    return np.flatnonzero(np.isin(sampled.chain, typical))


def _typical(partitions: list[Array], n_groups: int) -> Array:
    """Return, of some partitions into that many groups, the one most like the others."""
    candidates = [labels for labels in partitions if labels.max() + 1 == n_groups]
    candidates = candidates[:: -(-len(candidates) // 12)]

    def likeness(a: Array) -> float:
        tables = (np.bincount(a * n_groups + b) for b in candidates)
        shared = np.mean([table @ table for table in tables])
        return float(2.0 * shared - np.sum(np.bincount(a) ** 2))

    return max(candidates, key=likeness)


def _match(groups: Array, labels: Array, reference: Array) -> Array:
    """Return the share of each of a draw's components that goes to each reference group.

    Merged groups are paired off with the reference's. One that is left over joins that with most
    of its rows. A reference group that is left over takes its share of the one that swallowed it.
    """
    n_own, n_groups = groups.max() + 1, reference.max() + 1
    cells = groups[labels] * n_groups + reference
    overlap = np.bincount(cells, minlength=n_own * n_groups).reshape(n_own, n_groups) + 1e-9
    ours, theirs = linear_sum_assignment(overlap, maximize=True)
    target, host = overlap.argmax(axis=1), overlap.argmax(axis=0)
    target[ours], host[theirs] = theirs, ours
    linked = (target[:, None] == np.arange(n_groups)) | (np.arange(n_own)[:, None] == host)
    shares = linked * overlap
    return np.asarray((shares / shares.sum(axis=1, keepdims=True))[groups])


def _agree(by_chain: Array, n_draws: Array, has_more: Array, chain: Array) -> bool:
    """Say whether the chains put the rows alike, and whether none alone insists on more groups."""
    if len(by_chain) < 2:
        return True
    total = by_chain.sum(axis=0)
    for own, count in zip(by_chain, n_draws, strict=True):
        gap = own / count - (total - own) / (n_draws.sum() - count)
        if np.abs(gap).sum(axis=1).mean() / 2 > _APART:
            return False
    shares = np.bincount(chain, has_more)[np.unique(chain)] / n_draws
    return bool(np.ptp(shares) < FIRMNESS)
