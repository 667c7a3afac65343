"""The sparse matrix that kernels read."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._typing import Array


class Rows(NamedTuple):
    """A sparse matrix by rows, with ascending indices in each.

    The integers are unsigned, which spares kernels the test for a negative index.
    """

    starts: Array  # uint64
    indices: Array  # uint16
    values: Array  # float64

    @property
    def n_rows(self) -> int:
        """The number of rows. Not for kernels."""
        return len(self.starts) - 1

    def take(self, rows: Array) -> "Rows":
        """Return a copy of some rows."""
        firsts, stops = self.starts[rows].astype(np.int64), self.starts[rows + 1].astype(np.int64)
        starts = np.append(0, np.cumsum(stops - firsts))
        entries = np.repeat(firsts - starts[:-1], stops - firsts) + np.arange(starts[-1])
        return Rows(starts.astype(np.uint64), self.indices[entries], self.values[entries])

    def between(self, first: int, stop: int) -> "Rows":
        """Return a view of some neighbouring rows."""
        entries = slice(self.starts[first], self.starts[stop])
        starts = self.starts[first : stop + 1] - self.starts[first]
        return Rows(starts, self.indices[entries], self.values[entries])

    def with_entries(self, is_replaced: Array, indices: Array, values: Array) -> "Rows":
        """Return a copy without the indices that a mask picks, and with some entries in every row.

        Those are neighbours, and among the ones picked.
        """
        is_kept, n_rows = ~is_replaced[self.indices], self.n_rows
        starts = self.starts.astype(np.int64)
        kept = np.append(0, np.cumsum(is_kept))[starts]
        before = np.append(0, np.cumsum(is_kept & (self.indices < is_replaced.argmax())))[starts]
        places = np.repeat(kept[:-1] + np.diff(before), len(indices))
        return Rows(
            (kept + len(indices) * np.arange(n_rows + 1)).astype(np.uint64),
            np.insert(self.indices[is_kept], places, np.tile(indices, n_rows)),
            np.insert(self.values[is_kept], places, np.tile(values, n_rows)),
        )

    def sharing(self, values: Array) -> "Rows":
        """Return the matrix with a view of other values, if those begin with its own.

        In a checklist they are all ones, which then need to be held only once.
        """
        same = values[: len(self.values)]
        return self._replace(values=same) if np.array_equal(same, self.values) else self

    def matrix(self, width: int) -> sparse.csr_array:
        """Return the matrix as SciPy's."""
        kind = np.int32 if len(self.values) < 2**31 else np.int64
        parts = self.values, self.indices.astype(kind), self.starts.astype(kind)
        return sparse.csr_array(parts, (self.n_rows, width))

    def dense(self, width: int) -> Array:
        """Return the matrix with its zeros."""
        lengths = np.diff(self.starts).astype(np.intp)
        result = np.zeros((len(lengths), width))
        result[np.repeat(np.arange(len(lengths)), lengths), self.indices] = self.values
        return result
