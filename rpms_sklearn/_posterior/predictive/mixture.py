"""Each row's predictive distribution: a mixture of Normals over draws and their components."""

from typing import NamedTuple, Protocol

from ..._tables.rows import Rows
from ..._typing import Array


class Mixture(NamedTuple):
    """A batch of rows, on the model's scale.

    The components of all draws come ``n_rounds`` times over, each time with other values in
    the rows' gaps, and are then padded to whole lanes.
    """

    rows: Array
    weight: Array  # (n_rows, width), summing to 1 in each row and equally over draws.
    mean: Array  # (n_rows, width)
    root_precision: Array  # (width,)
    n_rounds: int

    @property
    def normals(self) -> tuple[Array, Array, Array]:
        """The arrays that kernels read."""
        return self.weight, self.mean, self.root_precision


class Components(Protocol):
    """What a structure says about rows whose values are given."""

    starts: Array  # Draw s has components ``starts[s]:starts[s + 1]``.
    precision: Array  # (n_components,)

    def fill(self, terms: Rows, statistics: Rows, draws: range, weight: Array, mean: Array) -> None:
        """Write those draws' columns of ``weight`` and ``mean``, and leave the others alone.

        Both are contiguous, with a line for each row and a column for every component of
        every draw. Each draw's weights sum to one over the number of all draws.
        """
