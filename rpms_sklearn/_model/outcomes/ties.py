"""The distinct values of a response, and the interval that each one stands for."""

from typing import NamedTuple

import numpy as np

from ..._tables.scaling import fences
from ..._typing import Array

# A lowest or highest value that this share of the rows has is a floor or a ceiling.
_PILE_SHARE = 0.05
# Values that differ only by rounding are at most this far apart, relative to the usual gap.
ROUNDING = 1e-4
# By floating-point type: the digits that people write, and the relative error of a little
# arithmetic. A difference of two measurements can lose three digits.
_SINGLE, _DOUBLE = (np.float32, 5, 1e-4), (np.float64, 12, 1e-11)


class Ties(NamedTuple):
    """Values, ascending, and their intervals."""

    tied: Array
    lower: Array  # Open beyond a floor or a ceiling.
    upper: Array
    width: Array  # Of each interval, with an open side mirrored from the other.

    def where(self, keep: Array) -> "Ties":
        """Return some of the values."""
        return Ties(*(array[keep] for array in self))


def between_neighbours(values: Array, counts: Array, lone_gap: float, fewest_in_pile: int) -> Ties:
    """Give each distinct value the interval that reaches halfway to its neighbours."""
    gaps = np.diff(values) if len(values) > 1 else np.array([lone_gap])
    middles = values[:-1] + np.diff(values) / 2
    lower = np.append(values[0] - gaps[0] / 2, middles)
    upper = np.append(middles, values[-1] + gaps[-1] / 2)
    width = upper - lower
    is_pile = counts >= min(max(_PILE_SHARE * counts.sum(), fewest_in_pile), counts.sum())
    lower[0] = -np.inf if is_pile[0] else lower[0]
    upper[-1] = np.inf if is_pile[-1] else upper[-1]
    return Ties(values, lower, upper, width)


def count_values(y: Array, *, by_range_alone: bool = False) -> tuple[Array, Array]:
    """Count the distinct values. Where arithmetic has blurred one, its lowest form is kept.

    Revision 1 judges that by the range alone, which merges true values when the range is wide.
    """
    values, counts = np.unique(y, return_counts=True)
    low, high = fences(y, 0.0)
    is_same = np.diff(values, prepend=-np.inf) <= ROUNDING * (high - low) / len(values)
    if not by_range_alone:
        is_same[is_same] = _is_blur(values, np.flatnonzero(is_same))
    firsts = np.flatnonzero(~is_same)
    return values[firsts], np.add.reduceat(counts, firsts)


def _is_blur(values: Array, places: Array) -> Array:
    """Say whether floating-point error explains the gap below each of some distinct values."""
    with np.errstate(over="ignore"):
        dtype, digits, error = _SINGLE if (values.astype(np.float32) == values).all() else _DOUBLE

    def is_written(value: float) -> bool:
        return value.is_integer() or float(dtype(f"{value:.{digits}g}")) == value

    pairs = np.column_stack([values[places - 1], values[places]])
    size = np.maximum(np.abs(pairs).max(axis=1), np.median(np.abs(values)))
    is_blur = np.ptp(pairs, axis=1) <= error * size
    is_blur[is_blur] = [not all(map(is_written, pair)) for pair in pairs[is_blur].tolist()]
    return np.asarray(is_blur)
