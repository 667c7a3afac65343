"""One set of groups for all draws: how many, who is in them, and which regressions they are."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..._model.problem import Problem
from ..._typing import Array
from ..draws import AnyDraws, Partitions
from .merging import merge_components

_MOST_DRAWS = 400
_MOST_ROWS = 4000  # Draws are merged and matched on a sample of this many.
_FIRMNESS = 0.7  # A number of groups is reported if this share of the draws has as many.
_ROUNDS = 3
_APART = 0.15  # Chains disagree if one would put this share of the rows elsewhere than the rest.


@dataclass(frozen=True)
class Grouping:
    """Groups, largest first, and how the components of some of the draws make them up."""

    draws: AnyDraws
    chances: Array  # (n_rows, n_groups): each training row's probability of each group.
    destination: Array  # (n_components, n_groups): the share of a component's rows in each group.
    source: Array  # (n_components, n_groups): a group's share in each component of a draw.
    counts: Array  # (n_draws,): each draw's own number of groups.
    chains_agree: bool


def find_groups(
    problem: Problem, draws: AnyDraws, partitions: Partitions, limit: int | None
) -> Grouping:
    """Merge within each draw, settle on a number of groups, and match the draws' to each other."""
    places, n_rows = partitions.places(draws), len(problem.y)
    used = np.flatnonzero(places >= 0)
    used = used[np.linspace(0, len(used) - 1, min(len(used), _MOST_DRAWS)).astype(int)]
    draws = draws.take(places[used])
    sample = np.sort(np.random.RandomState(0).permutation(n_rows)[:_MOST_ROWS])
    terms = problem.data.terms.take(sample).matrix(problem.encoder.n_terms)
    labels = [partitions.components[index][sample].astype(np.intp) for index in used]
    merged = []
    for own, low, high in zip(labels, draws.starts[:-1], draws.starts[1:], strict=True):
        coef, precision = draws.coef[:, low:high], draws.precision[low:high]
        leaders = merge_components(terms, own, coef, precision, n_rows, limit or n_rows)
        merged.append(np.unique(leaders, return_inverse=True)[1])
    counts = np.array([groups.max() + 1 for groups in merged])
    n_groups = int(np.quantile(counts, 1.0 - _FIRMNESS, method="lower"))

    reference = _typical(
        [groups[own] for groups, own in zip(merged, labels, strict=True)], n_groups
    )
    for _ in range(_ROUNDS):
        maps = [_match(groups, own, reference) for groups, own in zip(merged, labels, strict=True)]
        chances = sum(to_group[own] for to_group, own in zip(maps, labels, strict=True))
        reference = np.unique(np.argmax(chances, axis=1), return_inverse=True)[1]
    maps = [_match(groups, own, reference) for groups, own in zip(merged, labels, strict=True)]

    chains, n_chain_draws = np.unique(draws.chain, return_counts=True)
    by_chain = np.zeros((len(chains), n_rows, reference.max() + 1), np.float32)
    for to_group, index, chain in zip(
        maps, used, np.searchsorted(chains, draws.chain), strict=True
    ):
        by_chain[chain] += to_group.astype(np.float32).take(partitions.components[index], axis=0)
    chances = by_chain.sum(axis=0, dtype=np.float64)
    sizes = np.bincount(chances.argmax(axis=1))
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    destination = np.vstack(maps)[:, order]
    source = destination * draws.sizes[:, None] + 1e-12 * (draws.sizes[:, None] + 1e-6)
    source /= np.repeat(np.add.reduceat(source, draws.starts[:-1]), np.diff(draws.starts), axis=0)
    agree = _agree(by_chain, n_chain_draws, counts > len(order), draws.chain)
    chances = chances[:, order]
    return Grouping(
        draws, chances / chances.sum(axis=1, keepdims=True), destination, source, counts, agree
    )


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
    return bool(np.ptp(shares) < _FIRMNESS)
