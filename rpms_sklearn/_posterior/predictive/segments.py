"""The mean and variance of the observed y where each draw has its own warp and spread.

The observed y is taken as straight, or level, between a few common break points: the warp's
knots, the ends of the tied values' intervals, and under the log link a grid. Its moments under a
Normal are then sums over those segments.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._compiled import lane_kernel, lanes, special
from ..._compiled.lanes import WIDTH
from ..._model.outcomes import Outcome
from ..._typing import Array
from .mixture import RowMixtures, Warps

# Rounding within an interval narrower than this many standard deviations of the noise moves a
# mean by under 0.3% of one, and its neighbours' rounding mostly undoes that.
_NARROWEST = 0.25
# In log y. A chord is then within 0.5% of exp, and within 0.02% on average over the noise. Its
# error falls with the square of the step, so narrow noise shortens the step by its root.
_GRID_STEP, _WIDE_NOISE = 0.25, 0.1
# This far below the training values, in log y or else in its standard deviations, y is level.
_DEPTH, _DEPTH_IN_DEVIATIONS = 12.0, 48.0
# In standard deviations. No mass lies below; above, exp(z)² must have died away too.
_BELOW, _ABOVE = -7.5, 12.0


class Segments(NamedTuple):
    """Segment b ends at ``end[b]``. In it, y is intercept + slope × its value before rounding."""

    end: Array  # The last is infinite.
    intercept: Array
    slope: Array
    piece: Array  # Of the warp.


def plain_segments(knots: Array) -> Segments:
    """Return those for y as it is before ties are rounded, or for log y."""
    count = len(knots) + 1
    return Segments(np.append(knots, np.inf), np.zeros(count), np.ones(count), np.arange(count))


def make_segments(
    response: Outcome, warps: Warps, precision: Array, lowest: float, highest: float, horizon: float
) -> Segments:
    """Return those for min(y, horizon), or under a log for exp(unit × z) up to ``highest``."""
    value, lower, upper = map(response.to_model, response.atoms())
    noise, top = 1.0 / math.sqrt(np.median(precision)), float(response.to_model(np.array(horizon)))
    steepness = np.median(warps.slope, axis=1)[np.searchsorted(warps.knots, value)]
    matters = (upper - lower) * steepness > _NARROWEST * noise
    value, lower, upper = np.minimum(value[matters], top), lower[matters], upper[matters]
    growth = response.unit
    grid: Array = np.zeros(0)
    if response.is_log:
        step = _GRID_STEP * math.sqrt(min(max(growth * noise, 1e-6) / _WIDE_NOISE, 1.0))
        stride, depth = step / growth, min(_DEPTH / growth, _DEPTH_IN_DEVIATIONS)
        first = math.floor((min(lowest, top) - depth) / stride)
        grid = stride * np.arange(first, math.ceil(highest / stride) + 2)
    is_free = ~((grid[:, None] > lower) & (grid[:, None] < upper)).any(axis=1)
    end = np.unique(np.concatenate([warps.knots, lower, upper, grid[is_free], [top]]))
    end = np.append(end[np.isfinite(end)], np.inf)
    inner = np.append(end[:-1], end[-2] + 2.0 if len(end) > 1 else 0.0)
    inner -= np.diff(inner, prepend=inner[0] - 2.0) / 2
    intercept, slope, level = np.zeros(len(end)), np.ones(len(end)), top
    if response.is_log:
        cell = np.clip(np.searchsorted(grid, inner), 1, len(grid) - 1)
        heights = np.exp(growth * grid) * math.tanh(step / 2) / (step / 2)  # No bias.
        slope = np.diff(heights)[cell - 1] / stride * (inner > grid[0])
        intercept = heights[cell - 1] - slope * grid[cell - 1]
        value, level = np.exp(growth * value), math.exp(growth * top)
    intercept[inner > top], slope[inner > top] = level, 0.0
    row, atom = np.nonzero((inner[:, None] > lower) & (inner[:, None] < upper))
    intercept[row], slope[row] = value[atom], 0.0
    return Segments(end, intercept, slope, np.searchsorted(warps.knots, inner))


def segment_moments(batch: RowMixtures, segments: Segments, caps: Array) -> tuple[Array, Array]:
    """Return the mean and the variance for each row and component. y is level past a row's cap."""
    first, variance = np.empty((2, *batch.mean.shape))
    parts = batch.mean, batch.root_precision, batch.warps, 1.0 / batch.warps.slope
    _integrate(*parts, segments, caps, first, variance)
    return first, variance


@lane_kernel
def _integrate(
    mean: Array,
    roots: Array,
    warps: Warps,
    stretch: Array,
    segments: Segments,
    caps: Array,
    means: Array,
    variances: Array,
) -> None:
    zero = lanes.full(0.0)
    for row in range(len(mean)):
        for start in range(0, mean.shape[1], WIDTH):
            centre, root = lanes.load(mean[row], start), lanes.load(roots[row % len(roots)], start)
            spread, first, second = 1.0 / root, zero, zero
            tail, height, moment = lanes.full(1.0), zero, zero  # At the segment's start.
            for b in range(len(segments.end)):
                piece, end = segments.piece[b], min(segments.end[b], caps[row])
                offset = centre - lanes.load(warps.intercept[piece], start)
                u = (lanes.load(warps.slope[piece], start) * end - offset) * root
                if lanes.largest(u) < _BELOW and end < caps[row]:
                    continue
                is_last, u = lanes.largest(0.0 - u) < -_ABOVE, lanes.minimum(u, lanes.full(40.0))
                next_tail, next_height = zero, zero
                if not is_last:
                    next_tail, next_height = special.normal_tail(u)
                slope = lanes.load(stretch[piece], start) * segments.slope[b]
                value, rise = slope * offset + segments.intercept[b], slope * spread
                mass, lean = tail - next_tail, height - next_height
                part = value * mass + rise * lean
                first, second = first + part, second + value * (part + rise * lean)
                second = second + rise * rise * (mass + moment - u * next_height)
                tail, height, moment = next_tail, next_height, u * next_height
                if is_last:
                    break
                if end == caps[row]:
                    top = segments.intercept[b] + segments.slope[b] * end
                    first, second = first + top * tail, second + top * top * tail
                    break
            lanes.store(means[row], start, first)
            lanes.store(variances[row], start, lanes.maximum(second - first * first, zero))
