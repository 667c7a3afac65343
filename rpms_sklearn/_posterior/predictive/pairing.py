"""Average over a row's unknown cells, by pairing its completions with blocks of draws.

The mixture over draws then is one over the gaps too, with no more components than before.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._compiled import lanes
from ..._model.layered_arrays import WIDE_RATIO
from ..._typing import Array
from .mixture import Completed, DrawnComponents, Filled, RowMixtures

_BATCH_CELLS = 2**18  # Rows × components held at once.
_FEWEST_ROWS = 32  # Fewer would not repay loading a draw.
_GAP_BATCH_CELLS = 2**21  # Rows with gaps take a call for each completion, so more share it.
_COMPLETIONS = 64  # At least. The outermost then lie 2.5 standard deviations out.


class GapRows(NamedTuple):
    """The rows that have unknown cells, and how to complete them."""

    rows: Array
    # From some of those rows and a count: their completions, by completion and then by row.
    complete: Callable[[Array, int], Completed]
    row_cells: int  # What one completed row takes to hold.
    n_rounds: int  # The completions that each draw averages over, at least.


def mixtures(
    components: DrawnComponents, table: Completed, gaps: GapRows | None
) -> Iterator[RowMixtures]:
    """Yield the mixtures in batches, in no set order."""
    rows = np.arange(len(table.unit))
    if gaps is not None:
        rows = np.delete(rows, gaps.rows)
        yield from _with_gaps(components, gaps)
    layout, draws = _MixtureColumns(components, 1), range(len(components.starts) - 1)
    size = max(_BATCH_CELLS // layout.width, _FEWEST_ROWS)
    for first in range(0, len(rows), size):
        batch = rows[first : first + size]
        (out,) = parts = layout.allocate(len(batch))
        components.fill(table.take(batch), draws, out)
        yield layout.join(batch, parts)


def pair(n_draws: int, n_rounds: int) -> list[tuple[int, int, range]]:
    """Return (completion, round, draws), such that each round takes in every draw once."""
    needed = math.ceil(_COMPLETIONS / n_draws)
    if n_rounds > 1:
        n_rounds = max(n_rounds, needed)
        ends = np.linspace(0, n_draws, max(_COMPLETIONS // (2 * n_rounds), 1) + 1).astype(int)
        blocks = [range(*own) for own in itertools.pairwise(np.unique(ends).tolist())]
        pairs = itertools.product(blocks, range(n_rounds))
        return [(index, turn, draws) for index, (draws, turn) in enumerate(pairs)]
    # Completions weigh the same if they have equally many draws. With several rounds, that is one.
    n_slots = needed * n_draws
    counts = range(_COMPLETIONS, 2 * _COMPLETIONS + 1) if needed == 1 else [n_slots]
    count = min(counts, key=lambda count: n_slots % count)
    result = []
    for index in range(count):
        turn, first = divmod(index * n_slots // count, n_draws)
        result.append((index, turn, range(first, (index + 1) * n_slots // count - turn * n_draws)))
    return result


def _with_gaps(components: DrawnComponents, gaps: GapRows) -> Iterator[RowMixtures]:
    pairs = pair(len(components.starts) - 1, gaps.n_rounds)
    layout = _MixtureColumns(components, pairs[-1][1] + 1)
    size = max(_GAP_BATCH_CELLS // max(layout.width, len(pairs) * gaps.row_cells), 1)
    for first in range(0, len(gaps.rows), size):
        batch = gaps.rows[first : first + size]
        table, parts = gaps.complete(batch, len(pairs)), layout.allocate(len(batch))
        for index, turn, draws in pairs:
            own = table.between(index * len(batch), (index + 1) * len(batch))
            components.fill(own, draws, parts[turn])
        yield layout.join(batch, parts)


class _MixtureColumns:
    """The columns of a mixture whose rows have so many completions."""

    def __init__(self, components: DrawnComponents, n_completions: int) -> None:
        self._components, self._n_completions = components, n_completions
        wide, root = components.wide_share, np.sqrt(components.precision)
        self._normals = [((1.0 - wide) / n_completions, root)]
        if wide.any():
            self._normals.append((wide / n_completions, root / WIDE_RATIO))
        self._n_rounds = len(self._normals) * n_completions
        self.width = lanes.padded(self._n_rounds * len(root))
        self._warps = components.warps.take(np.arange(self.width) % len(root))

    def allocate(self, n_rows: int) -> list[Filled]:
        """Return arrays to fill for each completion."""
        count, n_varied = len(self._components.precision), n_rows * self._components.has_spread
        shapes: tuple[tuple[int, int], ...] = (n_rows, count), (n_rows, count), (n_varied, count)
        shapes += ((n_rows * self._components.has_units, count),)
        return [Filled(*map(np.empty, shapes)) for _ in range(self._n_completions)]

    def join(self, rows: Array, parts: list[Filled]) -> RowMixtures:
        """Lay the completions side by side, once for each Normal of the noise."""
        count, n_varied = len(self._components.precision), len(parts[0].sharpness)
        has_new = any(part.added.any() for part in parts)
        weight, mean, root = (
            np.empty((n, self.width))
            for n in (len(rows), len(rows), len(rows) if has_new else n_varied or 1)
        )
        for turn, ((share, own_root), part) in enumerate(itertools.product(self._normals, parts)):
            own = slice(turn * count, (turn + 1) * count)
            np.multiply(part.weight, share, out=weight[:, own])
            np.multiply(part.sharpness if n_varied else 1.0, own_root, out=root[:, own])
            if has_new:
                root[:, own] /= np.sqrt(1.0 + part.added * root[:, own] ** 2)
            mean[:, own] = part.mean
        padding = slice(self._n_rounds * count, None)
        weight[:, padding], mean[:, padding], root[:, padding] = 0.0, 0.0, 1.0
        return RowMixtures(
            rows, weight, mean, root, self._warps, self._n_completions, self._n_rounds
        )
