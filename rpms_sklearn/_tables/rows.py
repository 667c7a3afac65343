"""The sparse matrix that kernels read."""

from typing import NamedTuple

import numpy as np

from .._typing import Array


class Rows(NamedTuple):
    """A sparse matrix by rows, with ascending indices in each.

    The integers are unsigned, which spares kernels the test for a negative index.
    """

    starts: Array  # uint64
    indices: Array  # uint16
    values: Array  # float64

    def take(self, rows: Array) -> "Rows":
        """Return a copy of some rows."""
        firsts, stops = self.starts[rows].astype(np.int64), self.starts[rows + 1].astype(np.int64)
        starts = np.append(0, np.cumsum(stops - firsts))
        entries = np.repeat(firsts - starts[:-1], stops - firsts) + np.arange(starts[-1])
        return Rows(starts.astype(np.uint64), self.indices[entries], self.values[entries])

    def dense(self, width: int) -> Array:
        """Return the matrix with its zeros."""
        lengths = np.diff(self.starts).astype(np.intp)
        result = np.zeros((len(lengths), width))
        result[np.repeat(np.arange(len(lengths)), lengths), self.indices] = self.values
        return result
