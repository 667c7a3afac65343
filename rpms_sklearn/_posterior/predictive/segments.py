"""The mean and variance of the observed y in each component.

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
_FINER = 3.0  # A fine grid has steps as short as the noise, within this factor.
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
    response: Outcome, warps: Warps, noise: float, grid: Array, horizon: float = math.inf
) -> Segments:
    """Return those for min(y, horizon), or under a log for exp(unit × z) as far as the grid."""
    value, lower, upper = map(response.to_model, response.atoms())
    top = float(response.to_model(np.array(horizon)))
    steepness = np.median(warps.slope, axis=1)[np.searchsorted(warps.knots, value)]
    matters = (upper - lower) * steepness > _NARROWEST * noise
    value, lower, upper = np.minimum(value[matters], top), lower[matters], upper[matters]
    is_free = ~((grid[:, None] > lower) & (grid[:, None] < upper)).any(axis=1)
    end = np.unique(np.concatenate([warps.knots, lower, upper, grid[is_free], [top]]))
    end = np.append(end[np.isfinite(end)], np.inf)
    inner = np.append(end[:-1], end[-2] + 2.0 if len(end) > 1 else 0.0)
    inner -= np.diff(inner, prepend=inner[0] - 2.0) / 2
    intercept, slope, level = np.zeros(len(end)), np.ones(len(end)), top
    if response.is_log:
        intercept, slope = _chords(response.unit, grid, inner)
        value, level = np.exp(response.unit * value), math.exp(response.unit * top)
    intercept[inner > top], slope[inner > top] = level, 0.0
    row, atom = np.nonzero((inner[:, None] > lower) & (inner[:, None] < upper))
    intercept[row], slope[row] = value[atom], 0.0
    return Segments(end, intercept, slope, np.searchsorted(warps.knots, inner))


def log_grid(unit: float, noise: float, lowest: float, highest: float, is_fine: bool) -> Array:
    """Return even steps of z, the same ones whatever the range."""
    step = _GRID_STEP * math.sqrt(min(max(unit * noise, 1e-6) / _WIDE_NOISE, 1.0))
    if is_fine:
        step = float(np.clip(unit * noise, step / _FINER, step))
    stride, depth = step / unit, min(_DEPTH / unit, _DEPTH_IN_DEVIATIONS)
    first = math.floor((lowest - depth) / stride)
    return stride * np.arange(first, math.ceil(highest / stride) + 2)


def _chords(growth: float, edges: Array, places: Array) -> tuple[Array, Array]:
    """Return, at each place, the line with the rise and the mean of exp(growth × z) in its cell."""
    cell = np.clip(np.searchsorted(edges, places), 1, len(edges) - 1)
    low, width = edges[cell - 1], np.diff(edges)[cell - 1]
    slope = np.exp(growth * low) * np.expm1(growth * width) / width
    is_inside = places > edges[0]
    intercept = np.where(is_inside, slope * (1.0 / growth - low - width / 2), np.exp(growth * low))
    return intercept, slope * is_inside


class Breaks(NamedTuple):
    """In each component, y is a sum of lines in its Normal variable z, each from its break on."""

    segments: Segments
    start: Array  # (n_segments, n_components). The first is minus infinity.
    intercept: Array
    slope: Array

    @classmethod
    def of(cls, segments: Segments, warps: Warps) -> "Breaks":
        """Return those of some segments."""
        end, intercept, slope, piece = segments
        offset, steepness = warps.intercept[piece], warps.slope[piece]
        rise = slope[:, None] / steepness
        lines = np.diff([intercept[:, None] - rise * offset, rise], axis=1, prepend=0.0)
        start = np.insert((offset + steepness * end[:, None])[:-1], 0, -np.inf, axis=0)
        return cls(segments, *map(np.ascontiguousarray, (start, *lines)))


class _Caps(NamedTuple):
    """Past each row's cap, y is level."""

    n_breaks: Array  # (n_rows,): those below it.
    level: Array  # (n_rows,)
    start: Array  # (n_rows, n_components): its z. It has no rows if there are no caps.


def break_moments(
    batch: RowMixtures, breaks: Breaks, has_variance: bool, caps: Array | None = None
) -> tuple[Array, Array]:
    """Return the mean for each row and component, and the variance or else an empty array."""
    segments, means = breaks.segments, np.empty_like(batch.mean)
    squares = np.empty((len(means) * has_variance, means.shape[1]))
    if caps is None:
        held = _Caps(np.full(len(means), len(segments.end)), np.zeros(0), means[:0])
    else:
        last = np.searchsorted(segments.end, caps)
        level = segments.intercept[last] + segments.slope[last] * caps
        held = _Caps(last + 1, level, np.ascontiguousarray(batch.warps.apply(caps)[0]))
    _integrate(batch.mean, batch.root_precision, breaks, held, means, squares)
    return means, np.maximum(squares - means[: len(squares)] ** 2, 0.0)


@lane_kernel
def _integrate(
    mean: Array, roots: Array, breaks: Breaks, caps: _Caps, means: Array, squares: Array
) -> None:
    zero, reach, is_capped = lanes.full(0.0), lanes.full(40.0), len(caps.start) > 0
    for start in range(0, mean.shape[1], WIDTH):
        for row in range(len(mean)):
            centre, n_breaks = lanes.load(mean[row], start), caps.n_breaks[row]
            root = lanes.load(roots[min(row, len(roots) - 1)], start)
            spread, total, square = 1.0 / root, zero, zero
            held, held_rise = zero, zero  # The sum of the lines so far, at the centre.
            for b in range(n_breaks + is_capped):
                if b < n_breaks:
                    z, slope = (
                        lanes.load(breaks.start[b], start),
                        lanes.load(breaks.slope[b], start),
                    )
                    value = lanes.load(breaks.intercept[b], start) + slope * centre
                    rise = slope * spread
                else:  # The cap's line cancels all others.
                    z = lanes.load(caps.start[row], start)
                    value, rise = caps.level[row] - held, 0.0 - held_rise
                u, tail, height = (z - centre) * root, lanes.full(1.0), zero
                if lanes.largest(0.0 - u) < -_ABOVE:  # And so are all later breaks.
                    break
                u = lanes.maximum(lanes.minimum(u, reach), 0.0 - reach)
                if lanes.largest(u) > _BELOW:
                    tail, height = special.normal_tail(u)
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
