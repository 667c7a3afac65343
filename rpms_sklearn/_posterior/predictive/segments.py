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


class Breaks(NamedTuple):
    """In each component, y is a sum of lines in its Normal variable z, each from its break on."""

    start: Array  # (n_breaks, n_components). The first is minus infinity.
    intercept: Array
    slope: Array

    @classmethod
    def of(cls, segments: Segments, warps: Warps, cap: float = math.inf) -> "Breaks":
        """Return those of some segments, with y level past the cap."""
        count = int(np.searchsorted(segments.end, cap)) + 1
        end, intercept, slope, piece = (part[:count] for part in segments)
        offset, steepness, end = warps.intercept[piece], warps.slope[piece], np.minimum(end, cap)
        rise = slope[:, None] / steepness
        lines = np.array([intercept[:, None] - rise * offset, rise])
        if cap < math.inf:
            level = np.zeros_like(lines[:, :1])
            level[0] = intercept[-1] + slope[-1] * cap
            lines = np.concatenate([lines, level], axis=1)
        start = np.insert(offset + steepness * end[:, None], 0, -np.inf, axis=0)[: lines.shape[1]]
        return cls(*map(np.ascontiguousarray, (start, *np.diff(lines, axis=1, prepend=0.0))))


def break_moments(batch: RowMixtures, breaks: Breaks, has_variance: bool) -> tuple[Array, Array]:
    """Return the mean for each row and component, and the variance or else an empty array."""
    means = np.empty_like(batch.mean)
    squares = np.empty((len(means) * has_variance, means.shape[1]))
    _integrate(batch.mean, batch.root_precision, breaks, means, squares)
    return means, np.maximum(squares - means[: len(squares)] ** 2, 0.0)


@lane_kernel
def _integrate(mean: Array, roots: Array, breaks: Breaks, means: Array, squares: Array) -> None:
    zero, reach = lanes.full(0.0), lanes.full(40.0)
    for start in range(0, mean.shape[1], WIDTH):
        for row in range(len(mean)):
            centre = lanes.load(mean[row], start)
            root = lanes.load(roots[min(row, len(roots) - 1)], start)
            spread, total, square = 1.0 / root, zero, zero
            held, held_rise = zero, zero  # The sum of the lines so far, at the centre.
            for b in range(len(breaks.start)):
                u, tail, height = (lanes.load(breaks.start[b], start) - centre) * root, zero, zero
                if lanes.largest(0.0 - u) < -_ABOVE:  # And so are all later breaks.
                    break
                u = lanes.maximum(lanes.minimum(u, reach), 0.0 - reach)
                if lanes.largest(u) > _BELOW:
                    tail, height = special.normal_tail(u)
                else:
                    tail = lanes.full(1.0)
                rise = lanes.load(breaks.slope[b], start)
                value, rise = lanes.load(breaks.intercept[b], start) + rise * centre, rise * spread
                part = value * tail + rise * height
                total = total + part
                if len(squares):  # y² gains (line) × (twice the lines so far, and this one).
                    moment = value * height + rise * (tail + u * height)
                    square = (
                        square + part * (2.0 * held + value) + moment * (2.0 * held_rise + rise)
                    )
                    held, held_rise = held + value, held_rise + rise
            lanes.store(means[row], start, total)
            if len(squares):
                lanes.store(squares[row], start, square)
