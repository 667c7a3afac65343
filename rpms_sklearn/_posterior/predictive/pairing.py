"""Average over a row's unknown cells, by pairing its completions with blocks of draws.

The mixture over draws then is one over the gaps too, with no more components than before.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._compiled import lanes
from ..._tables.rows import Rows
from ..._typing import Array
from .mixture import Components, Mixture

_BATCH_CELLS = 2**19  # Rows × components held at once. Fewer rows would not repay loading a draw.
_GAP_BATCH_CELLS = 2**21  # Rows with gaps take a call for each completion, so more share it.
_COMPLETIONS = 64  # At least. The outermost then lie 2.5 standard deviations out.
_COMPLETIONS_IN_A_DRAW = 32  # For results by draw, each of which costs a pass over all draws.


class Gaps(NamedTuple):
    """The rows that have unknown cells, and how to complete them."""

    rows: Array
    # From some of those rows and a count: terms and statistics, by completion and then by row.
    complete: Callable[[Array, int], tuple[Rows, Rows]]
    row_cells: int  # What one completed row takes to hold.


def mixtures(
    components: Components, terms: Rows, statistics: Rows, gaps: Gaps | None, by_draw: bool
) -> Iterator[Mixture]:
    """Yield the mixtures in batches, in no set order. A batch may overwrite the one before.

    With ``by_draw``, each draw averages over the gaps by itself.
    """
    rows = np.arange(len(terms.starts) - 1)
    if gaps is not None:
        rows = np.delete(rows, gaps.rows)
        yield from _with_gaps(components, gaps, by_draw)
    root = _padded(np.sqrt(components.precision), 1.0)
    size = max(_BATCH_CELLS // len(root), 1)
    weight, mean = np.zeros((2, min(size, len(rows)), len(root)))
    draws = range(len(components.starts) - 1)
    for first in range(0, len(rows), size):
        batch = rows[first : first + size]
        out = weight[: len(batch)], mean[: len(batch)]
        components.fill(terms.take(batch), statistics.take(batch), draws, *out)
        yield Mixture(batch, *out, root, 1)


def pair(n_draws: int, by_draw: bool) -> list[tuple[int, int, range]]:
    """Return (completion, round, draws), such that each round takes in every draw once."""
    n_rounds = math.ceil(_COMPLETIONS / n_draws)
    if by_draw:
        count = max(n_rounds, _COMPLETIONS_IN_A_DRAW)
        return [(index, index, range(n_draws)) for index in range(count)]
    # Completions weigh the same if they have equally many draws. With several rounds, that is one.
    n_slots = n_rounds * n_draws
    counts = range(_COMPLETIONS, 2 * _COMPLETIONS + 1) if n_rounds == 1 else [n_slots]
    count = min(counts, key=lambda count: n_slots % count)
    pairs = []
    for index in range(count):
        turn, first = divmod(index * n_slots // count, n_draws)
        pairs.append((index, turn, range(first, (index + 1) * n_slots // count - turn * n_draws)))
    return pairs


def _with_gaps(components: Components, gaps: Gaps, by_draw: bool) -> Iterator[Mixture]:
    pairs = pair(len(components.starts) - 1, by_draw)
    n_rounds, n_components = pairs[-1][1] + 1, len(components.precision)
    root = _padded(np.tile(np.sqrt(components.precision), n_rounds), 1.0)
    size = max(_GAP_BATCH_CELLS // max(len(root), len(pairs) * gaps.row_cells), 1)
    for first in range(0, len(gaps.rows), size):
        batch = gaps.rows[first : first + size]
        terms, statistics = gaps.complete(batch, len(pairs))
        weight, mean = np.empty((2, n_rounds, len(batch), n_components))
        for index, turn, draws in pairs:
            own = np.arange(len(batch)) + index * len(batch)
            components.fill(terms.take(own), statistics.take(own), draws, weight[turn], mean[turn])
        weight, mean = (_padded(np.hstack(list(part)), 0.0) for part in (weight / n_rounds, mean))
        yield Mixture(batch, weight, mean, root, n_rounds)


def _padded(values: Array, filler: float) -> Array:
    width = values.shape[-1]
    result = np.full((*values.shape[:-1], width + -width % lanes.WIDTH), filler)
    result[..., :width] = values
    return result
