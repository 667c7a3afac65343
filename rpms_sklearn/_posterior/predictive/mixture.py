"""Each row's predictive distribution: a mixture of Normals over draws and their components."""

from typing import NamedTuple, Protocol

import numpy as np

from ..._tables.rows import Rows
from ..._typing import Array


class Warps(NamedTuple):
    """Each component's map from y, on the model's scale, to where it is Normal.

    Piece p lies between ``knots[p - 1]`` and ``knots[p]``. Without knots it is the identity.
    """

    knots: Array
    intercept: Array  # (n_pieces, n_components)
    slope: Array

    @classmethod
    def of(cls, knots: Array, turns: Array) -> "Warps":
        """Build them from the turns of their log slopes, of shape (n_knots, n_components)."""
        slope = np.exp(np.cumsum(np.insert(turns, 0, 0.0, axis=0), axis=0))
        if not len(knots):
            return cls(knots, 0.0 * slope, slope)
        slope *= np.ptp(knots) / (np.diff(knots) @ slope[1:-1])
        jumps = np.insert(-np.diff(slope, axis=0) * knots[:, None], 0, 0.0, axis=0)
        return cls(knots, knots[0] * (1.0 - slope[0]) + np.cumsum(jumps, axis=0), slope)

    def take(self, components: Array) -> "Warps":
        """Return those of some components."""
        return Warps(self.knots, *(part.take(components, axis=1) for part in self[1:]))

    def apply(self, y: Array) -> tuple[Array, Array]:
        """Return the warped values and the slopes there, of shape (len(y), n_components)."""
        piece = np.searchsorted(self.knots, y)
        return self.intercept[piece] + self.slope[piece] * y[:, None], self.slope[piece]

    def undo(self, z: Array) -> Array:
        """Return the y behind warped values, with the components along the last axis."""
        piece = (z[..., None, :] > self.apply(self.knots)[0]).sum(axis=-2), np.arange(z.shape[-1])
        return np.asarray((z - self.intercept[piece]) / self.slope[piece])


class RowMixtures(NamedTuple):
    """A batch of rows, on the model's scale.

    The components of all draws come once for each completion of the rows' gaps, and all of that
    once for each Normal of the noise. Those are the *rounds*. They are padded to whole lanes.
    """

    rows: Array
    weight: Array  # (n_rows, width), summing to 1 in each row and equally over draws.
    mean: Array  # (n_rows, width)
    root_precision: Array  # (n_rows, width), or (1, width) if all rows have the same.
    warps: Warps
    n_completions: int
    n_rounds: int

    @property
    def normals(self) -> tuple[Array, Array, Array, Warps]:
        """The arrays that kernels read."""
        return self.weight, self.mean, self.root_precision, self.warps

    def take(self, rows: Array) -> "RowMixtures":
        """Return some of the batch."""
        root = self.root_precision[rows] if len(self.root_precision) > 1 else self.root_precision
        return RowMixtures(self.rows[rows], self.weight[rows], self.mean[rows], root, *self[4:])


class Completed(NamedTuple):
    """Rows without unknown cells."""

    terms: Rows
    statistics: Rows
    unit: Array  # Each row's code, which is negative for a new unit and where there are none.

    def take(self, rows: Array) -> "Completed":
        """Return a copy of some rows."""
        return Completed(self.terms.take(rows), self.statistics.take(rows), self.unit[rows])

    def between(self, first: int, stop: int) -> "Completed":
        """Return a view of some neighbouring rows."""
        matrices = self.terms.between(first, stop), self.statistics.between(first, stop)
        return Completed(*matrices, self.unit[first:stop])


class Filled(NamedTuple):
    """Contiguous arrays with a line for each row, and a column for each draw's components."""

    weight: Array  # Each draw's sum to one over the number of all draws.
    mean: Array
    sharpness: Array  # The factor on the root of the precision. It has no rows if that is 1.
    added: Array  # The variance that a new unit adds. It has no rows in a model without units.


class DrawnComponents(Protocol):
    """What a structure says about rows whose values are given."""

    starts: Array  # Draw s has components ``starts[s]:starts[s + 1]``.
    precision: Array  # (n_components,)
    wide_share: Array  # (n_components,)
    warps: Warps
    has_spread: bool
    has_units: bool

    def cuts(self, bounds: Array) -> Array:
        """Return values on the model's scale as each component has them, along a second axis."""

    def fill(self, rows: Completed, draws: range, out: Filled) -> None:
        """Write those draws' columns, and leave the others alone."""
