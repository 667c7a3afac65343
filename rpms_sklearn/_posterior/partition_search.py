"""Search for the partition of least expected loss (after Dahl, Johnson and Müller 2022).

Each start is improved by moving single rows, by merging clusters, and by dissolving a
cluster and placing its rows again, until none of these helps.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from .._compiled import kernel, lanes, step
from .._typing import Array
from .partition_loss import Loss, Sample, by_size, expected_losses_of_draws

# Without a stated limit, the search still stops opening clusters here.
MOST_CLUSTERS = 256
_ROWS_PER_CALL = 20_000


class _Search(NamedTuple):
    """An estimate, crossed with every draw. A line is one cluster of one draw."""

    labels: Array  # -1 for a row that is not placed.
    size: Array  # (n_slots,)
    shared: Array  # (n_lines, n_slots): n_kl.
    gain: Array  # (n_lines, n_slots): weight × [f(n_kl + 1) - f(n_kl)].
    drawn: Array  # (n_rows, n_draws): each row's cluster in each draw.
    first_line: Array  # (n_draws + 1,)
    weight: Array  # (n_draws,)
    limit: int


def minimize_loss(
    sample: Sample, loss: Loss, max_clusters: int | None, n_restarts: int, rng: Generator
) -> Array:
    """Return the best labels found, largest cluster first.

    The first start is the best draw, so the result is at least as good as any draw that
    respects the limit. Later starts place the rows in random order, or take a random draw.
    """
    n_rows = sample.labels.shape[1]
    limit = min(max_clusters or max(MOST_CLUSTERS, int(sample.n_clusters.max())), n_rows)
    ranking = np.lexsort((expected_losses_of_draws(sample, loss), sample.n_clusters > limit))
    n_slots = math.ceil(limit / lanes.WIDTH) * lanes.WIDTH
    first_line = np.append(0, np.cumsum(sample.n_clusters)).astype(np.uint64)
    search = _Search(
        labels=np.full(n_rows, -1),
        size=np.zeros(n_slots, np.uint32),
        shared=np.zeros((first_line[-1], n_slots), np.uint32),
        gain=np.zeros((first_line[-1], n_slots)),  # Both losses have f(0) = f(1) = 0.
        drawn=np.ascontiguousarray(sample.labels.T),
        first_line=first_line,
        weight=sample.weight,
        limit=limit,
    )
    best, best_loss, current = search.labels, math.inf, 0.0
    for restart in range(n_restarts + 1):
        start = by_size(sample.labels[rng.choice(ranking) if restart else ranking[0]])
        start[(start >= limit) | (restart % 2 == 1)] = -1
        current += _assign(search, loss, np.arange(n_rows), start)
        current += _improve(search, loss, rng)
        if current < best_loss - _tolerance(loss):
            best, best_loss = search.labels.copy(), current
    return by_size(best)


def _tolerance(loss: Loss) -> float:
    return float(1e-10 * (loss.f[-1] - loss.f[-2]) * (loss.apart + loss.together))


def _improve(search: _Search, loss: Loss, rng: Generator) -> float:
    """Descend to a local minimum, and return the change in loss."""
    labels, tolerance = search.labels, _tolerance(loss)
    total = _place(search, loss, rng.permutation(np.flatnonzero(labels < 0)))
    while True:
        before = total
        total += _place(search, loss, rng.permutation(len(labels)))
        if total < before - tolerance:
            continue
        change, source, target = _best_merge(search, loss)
        if change < -tolerance:
            rows = np.flatnonzero(labels == source)
            total += _assign(search, loss, rows, np.full(len(rows), target))
            continue
        for cluster in rng.permutation(np.flatnonzero(search.size > 1)):
            rows = rng.permutation(np.flatnonzero(labels == cluster))
            change = _assign(search, loss, rows, np.full(len(rows), -1)) + _place(
                search, loss, rows
            )
            if change > -tolerance:
                change += _assign(search, loss, rows, np.full(len(rows), cluster))
            total += change
        if total > before - 1e3 * tolerance:
            return total


def _place(search: _Search, loss: Loss, rows: Array) -> float:
    """Place rows in batches, so that Ctrl-C is seen."""
    batches = (rows[i : i + _ROWS_PER_CALL] for i in range(0, len(rows), _ROWS_PER_CALL))
    return sum(_place_each(search, loss, batch, _tolerance(loss)) for batch in batches)


@kernel
def _place_each(search: _Search, loss: Loss, rows: Array, tolerance: float) -> float:
    """Move each row in turn to its best cluster, and return the change in loss."""
    size, f, total = search.size, loss.f, 0.0
    gains, n_open = np.zeros(len(size)), 1
    for slot in range(search.limit):
        if size[slot] > 0:
            n_open = min(slot + 2, search.limit)
    for row in rows:
        own, drawn = search.labels[row], search.drawn[row]
        for start in range(0, n_open, lanes.WIDTH):
            lanes.store(gains, start, lanes.full(0.0))
        kept = 0.0  # What the row gains in its own cluster, not counting itself.
        for draw in range(len(drawn)):
            line = search.first_line[draw] + drawn[draw]
            for start in range(0, n_open, lanes.WIDTH):
                value = lanes.load(gains, start) + lanes.load(search.gain[line], start)
                lanes.store(gains, start, value)
            if own >= 0:
                n = search.shared[line, own]
                kept += search.weight[draw] * (f[n] - f[n - 1])
        best, least, both = own, math.inf, loss.apart + loss.together
        if own >= 0:
            least = loss.together * (f[size[own]] - f[size[own] - 1]) - both * kept - tolerance
        for slot in range(n_open):
            cost = loss.together * (f[size[slot] + 1] - f[size[slot]]) - both * gains[slot]
            if slot != own and cost < least:
                best, least = slot, cost
        total += _move(search, loss, row, best)
        n_open = min(max(n_open, best + 2), search.limit)
    return total


@kernel
def _assign(search: _Search, loss: Loss, rows: Array, clusters: Array) -> float:
    """Put rows in the given clusters, and return the change in loss."""
    total = 0.0
    for index in range(len(rows)):
        total += _move(search, loss, rows[index], clusters[index])
    return total


@step
def _move(search: _Search, loss: Loss, row: int, target: int) -> float:
    source, f, total = search.labels[row], loss.f, 0.0
    if source == target:
        return 0.0
    search.labels[row] = target
    for slot, change in ((source, -1), (target, 1)):
        if slot < 0:
            continue
        total += loss.together * (f[search.size[slot] + change] - f[search.size[slot]])
        search.size[slot] += change
        for draw in range(len(search.weight)):
            line, weight = search.first_line[draw] + search.drawn[row, draw], search.weight[draw]
            n = search.shared[line, slot] + change
            total -= (loss.apart + loss.together) * weight * (f[n] - f[n - change])
            search.shared[line, slot], search.gain[line, slot] = n, weight * (f[n + 1] - f[n])
    return float(total)


@kernel
def _best_merge(search: _Search, loss: Loss) -> tuple[float, int, int]:
    """Return the least change in loss that a merge makes, and the two clusters."""
    size, f = search.size, loss.f
    gains, present = np.zeros((len(size), len(size))), np.zeros(len(size), np.int64)
    for draw in range(len(search.weight)):
        for line in range(search.first_line[draw], search.first_line[draw + 1]):
            count, n_present = search.shared[line], 0
            for a in range(len(size)):
                if count[a] > 0:
                    for b in present[:n_present]:
                        gain = f[count[a] + count[b]] - f[count[a]] - f[count[b]]
                        gains[a, b] += search.weight[draw] * gain
                    present[n_present] = a
                    n_present += 1
    best = (0.0, 0, 0)
    for a in range(len(size)):
        for b in range(a):
            cost = loss.together * (f[size[a] + size[b]] - f[size[a]] - f[size[b]])
            cost -= (loss.apart + loss.together) * gains[a, b]
            if cost < best[0]:
                best = (cost, a, b)
    return best
