"""The warp: an increasing, piecewise linear map from y to the scale of the regression."""

import math

import numpy as np
from scipy.special import ndtr

from .._compiled import inline, lanes, step
from .._compiled.lanes import Lanes
from .._typing import Array

MAX_WARP_KNOTS = 7  # Each costs a random walk in every turn, and a piece in every mean.
_OUTER_SCORE = 1.9  # Knots lie at evenly spaced normal scores, the outer at 3% and 97%.
_ROWS_PER_KNOT = 10  # Fewer would let a slope follow single rows.


def place_knots(lower: Array, upper: Array) -> Array:
    """Return knots that lie between the values of the rows whose intervals are closed."""
    is_closed = np.isfinite(upper - lower)
    ends, count = np.sort(upper[is_closed]), min(MAX_WARP_KNOTS, is_closed.sum() // _ROWS_PER_KNOT)
    places = ndtr(np.linspace(-_OUTER_SCORE, _OUTER_SCORE, count)) * len(ends)
    chosen = np.unique(ends[places.astype(int)])
    # A tied value's interval begins where the one before ends. An exact value must be passed.
    starts = np.sort(np.where(lower == upper, np.nextafter(lower, -np.inf), lower)[is_closed])
    following = np.searchsorted(starts, chosen)
    has_next = following < len(starts)
    knots = np.unique((chosen[has_next] + starts[following[has_next]]) / 2)
    return knots if len(knots) > 1 else knots[:0]


@step
def load_slopes(knots: Array, turns: Array, slopes: Array) -> None:
    """Set the slope of each piece, from the turns of its logarithm."""
    slopes[0], rise, last = 1.0, 0.0, len(knots) - 1
    for k in range(len(knots)):
        slopes[k + 1] = slopes[k] * math.exp(turns[k])
        if k < last:
            rise += slopes[k + 1] * (knots[k + 1] - knots[k])
    for piece in range(len(knots) + 1 if last > 0 else 0):
        slopes[piece] *= (knots[last] - knots[0]) / rise


@inline
def warp(knots: Array, slopes: Array, y: Lanes) -> Lanes:
    """Return h at eight values, which may be minus infinity."""
    if len(knots) == 0:
        return y
    result = (y - knots[0]) * slopes[0] + knots[0]
    for k in range(len(knots)):
        result = result + lanes.maximum(y - knots[k], lanes.full(0.0)) * (slopes[k + 1] - slopes[k])
    return result


@step
def warp_one(knots: Array, slopes: Array, y: float) -> float:
    """Return h at one value."""
    if len(knots) == 0:
        return y
    piece, start, height = 0, knots[0], knots[0]
    while piece < len(knots) and y > knots[piece]:
        height += slopes[piece] * (knots[piece] - start)
        piece, start = piece + 1, knots[piece]
    return float(height + slopes[piece] * (y - start))


@step
def unwarp_one(knots: Array, slopes: Array, z: float) -> float:
    """Undo ``warp_one``."""
    if len(knots) == 0:
        return z
    piece, start, height = 0, knots[0], knots[0]
    while piece < len(knots) and z > height + slopes[piece] * (knots[piece] - start):
        height += slopes[piece] * (knots[piece] - start)
        piece, start = piece + 1, knots[piece]
    return float(start + (z - height) / slopes[piece])
