"""The sparse matrix that kernels read."""

from typing import NamedTuple

from .._typing import Array


class Rows(NamedTuple):
    """A sparse matrix by rows, with ascending indices in each.

    The integers are unsigned, which spares kernels the test for a negative index.
    """

    starts: Array  # uint64
    indices: Array  # uint16
    values: Array  # float64
