"""The units' effects u ~ Normal(0, Σ), which the block integrates out with its coefficients.

With Σ = LL', and r the roots of the rows' precisions, a unit's weighted rows have the covariance
I + Σ_k b_k b_k', where b_k = r z · L[:, k]. Shrinking a line along each b_k in turn *whitens* it:
the block then needs to know nothing of the units. A unit's rows are neighbours.
"""

import math

import numpy as np
from numpy.random import Generator

from ..._compiled import inline, lanes, step
from ..._compiled.lanes import WIDTH, Lanes
from ..._model.layered_arrays import UnitPrior
from ..._model.predictor import FIRST, clear
from ..._tables.rows import Rows
from ..._typing import Array
from ..updates.rows import copy
from ..updates.variates import draw_exponential, draw_normal, draw_stride
from .design import Design
from .state import UnitEffects
from .workspace import JointBlock, UnitWork

_PLACES = np.arange(float(WIDTH))
_TRIES = 3  # For each parameter of Σ. Each is a pass over the units, and not over the rows.
# With more units than this, Σ's posterior narrows, and so does each try after the first. That one
# stays wide for a standard deviation near 0, whose log is vague with any number of units.
_FEW_UNITS = 50


@inline
def _head(vector: Array, row: int, stop: int) -> Lanes:
    """Return a lane of a vector, with zeros from ``stop`` on."""
    left = float(stop - row) - lanes.load(_PLACES, 0)
    return lanes.where_positive(left, lanes.load(vector, row), lanes.full(0.0))


@inline
def _dot(a: Array, b: Array, first: int, stop: int) -> float:
    last = first + max(stop - first - 1, 0) // WIDTH * WIDTH
    total = _head(a, last, stop) * lanes.load(b, last)
    for row in range(first, last, WIDTH):
        total = total + lanes.load(a, row) * lanes.load(b, row)
    return float(lanes.total(total))


@inline
def _add(source: Array, factor: float, first: int, stop: int, result: Array) -> None:
    for row in range(first, stop, WIDTH):
        lanes.store(result, row, lanes.load(result, row) + factor * _head(source, row, stop))


@step
def add_by_unit(
    columns: Rows, starts: Array, terms: Array, effect: Array, factor: float, out: Array
) -> None:
    """Add ``factor`` times z · u to a vector over the rows, given each unit's first few u."""
    for k in range(effect.shape[1] if len(effect) else 0):
        z = columns.values[columns.starts[terms[k]] :]
        for unit in range(len(effect)):
            _add(z, factor * effect[unit, k], starts[unit], starts[unit + 1], out)


@step
def _shrink(work: UnitWork, k: int, shares: Array, line: Array) -> None:
    """Take from each unit's part of a line its share of b b' times it.

    A lane overhangs its unit, and loading what was just stored is slow. So the units' factors are
    first laid out by row.
    """
    starts, direction, factors = work.starts, work.directions[k], work.factors
    for unit in range(len(shares)):
        first, stop = starts[unit], starts[unit + 1]
        factor = lanes.full(shares[unit] * _dot(direction, line, first, stop))
        for row in range(first, stop, WIDTH):
            lanes.store(factors, row, factor)
    for row in range(0, starts[-1], WIDTH):
        part = lanes.load(factors, row) * lanes.load(direction, row)
        lanes.store(line, row, lanes.load(line, row) - part)


@step
def whiten(work: UnitWork, line: Array) -> None:
    """Turn a line into one whose products with others are those with u integrated out."""
    for k in range(len(work.directions)):
        _shrink(work, k, work.shrink[k], line)


@step
def load_root(units: UnitEffects, root: Array) -> None:
    """Set L: each standard deviation, times its row of Bartlett's triangle at unit length."""
    for k in range(len(root)):
        squares = 0.0
        for m in range(k + 1):
            squares += units.triangle[k, m] ** 2
        for m in range(len(root)):
            root[k, m] = units.deviation[k] * units.triangle[k, m] / math.sqrt(squares) * (m <= k)


@step
def integrate_units(
    design: Design, prior: UnitPrior, units: UnitEffects, block: JointBlock
) -> None:
    """Prepare ``whiten``. Give the weighted residual its z · u back, and whiten it."""
    work, columns, starts, line = block.units, design.columns, design.unit_starts, block.lines[0]
    copy(starts, work.starts)
    load_root(units, work.root)
    clear(block.dense[0])
    add_by_unit(columns, starts, prior.terms, units.effect, 1.0, block.dense[0])
    for k in range(len(prior.terms)):
        z = columns.values[columns.starts[prior.terms[k]] :]
        for row in range(0, len(block.root), WIDTH):
            lanes.store(work.weighted[k], row, lanes.load(z, row) * lanes.load(block.root, row))
    for k in range(len(prior.terms)):
        direction = work.directions[k]
        clear(direction)
        for m in range(k, len(prior.terms)):
            _add(work.weighted[m], work.root[m, k], FIRST, len(block.root), direction)
        for m in range(k):
            _shrink(work, m, work.shrink[m], direction)
        for unit in range(len(units.effect)):
            size = math.sqrt(1.0 + _dot(direction, direction, starts[unit], starts[unit + 1]))
            work.shrink[k, unit] = 1.0 / (size * (size + 1.0))
            work.stretch[k, unit] = -1.0 / (size + 1.0)
    for row in range(0, len(block.root), WIDTH):
        own = lanes.load(block.dense[0], row) * lanes.load(block.root, row)
        lanes.store(line, row, lanes.load(block.left, row) + own)
    whiten(work, line)
    for row in range(0, len(block.root), WIDTH):
        lanes.store(block.left, row, lanes.load(line, row))


@step
def update_units(rng: Generator, prior: UnitPrior, units: UnitEffects, block: JointBlock) -> None:
    """Given the whitened residual in ``block.left``, move Σ with u integrated out, and draw u.

    With A = z'Wz and h = z'We in a unit, L⁻¹u ~ Normal(P⁻¹L'h, P⁻¹), where P = I + L'AL.
    """
    work, size, line = block.units, len(prior.terms), block.lines[0]
    for row in range(0, len(block.root), WIDTH):
        lanes.store(line, row, lanes.load(block.left, row))
    for k in range(size - 1, -1, -1):
        _shrink(work, k, work.stretch[k], line)
    for unit in range(len(units.effect)):
        first, stop = work.starts[unit], work.starts[unit + 1]
        for k in range(size):
            work.sums[unit, k, size] = _dot(work.weighted[k], line, first, stop)
            for m in range(size):
                work.sums[unit, k, m] = _dot(work.weighted[k], work.weighted[m], first, stop)
    _update_covariance(rng, prior, units, work)
    load_root(units, work.root)
    factor, value = work.factor, work.factor[size]
    for unit in range(len(units.effect)):
        _factorize(work, unit)
        for k in range(size - 1, -1, -1):
            value[k] += draw_normal(rng)
            for m in range(k + 1, size):
                value[k] -= factor[m, k] * value[m]
            value[k] /= factor[k, k]
        for k in range(size):
            units.effect[unit, k] = 0.0
            for m in range(k + 1):
                units.effect[unit, k] += work.root[k, m] * value[m]


@step
def _update_covariance(
    rng: Generator, prior: UnitPrior, units: UnitEffects, work: UnitWork
) -> None:
    """Walk each log standard deviation, and each entry of the triangle.

    Those are Normal below the diagonal and χ on it, which makes the correlations uniform.
    """
    size, current = len(prior.terms), _log_evidence(units, work)
    narrowing = min(_FEW_UNITS / len(units.effect), 1.0) ** (0.5 / (_TRIES - 1))
    for k in range(size):
        for m in range(-1, k + 1 if k else 0):
            values, place = (units.deviation, k) if m < 0 else (units.triangle[k], m)
            spread, degrees = (prior.scale[k], 1.0) if m < 0 else (1.0, size + 1.0 - k)
            reach = 2.0
            for _ in range(_TRIES):
                old, stride, gain = values[place], reach * draw_stride(rng), 0.0
                reach *= narrowing
                if 0 <= m < k:
                    values[place] = old + stride
                else:
                    values[place], gain = old * math.exp(stride), degrees * stride
                gain -= 0.5 * (values[place] ** 2 - old**2) / spread**2
                proposed = _log_evidence(units, work)
                if proposed - current + gain > -draw_exponential(rng):
                    current = proposed
                else:
                    values[place] = old


@step
def _log_evidence(units: UnitEffects, work: UnitWork) -> float:
    """Return the log-likelihood of Σ: the sum over units of ½ h'L P⁻¹ L'h - ½ log |P|."""
    load_root(units, work.root)
    size, result, product, variance = len(work.root), 0.0, 1.0, work.root[0, 0] ** 2
    for unit in range(len(units.effect)):
        if size == 1:  # An intercept alone, which is most common, needs no factor.
            precision = 1.0 + variance * work.sums[unit, 0, 0]
            result += variance * work.sums[unit, 0, 1] ** 2 / precision
            product *= precision
        else:
            _factorize(work, unit)
            for k in range(size):
                result += work.factor[size, k] ** 2
                product *= work.factor[k, k] ** 2
        if product > 1e100:  # Logs are slow, so one is taken for many units.
            result, product = result - math.log(product), 1.0
    return 0.5 * (result - math.log(product))


@inline
def _factorize(work: UnitWork, unit: int) -> None:
    """Put Cholesky's factor C of a unit's P in ``work.factor``, and C⁻¹L'h in its last line."""
    root, sums, factor, size = work.root, work.sums[unit], work.factor, len(work.root)
    for m in range(size):
        for k in range(m, size + 1):
            value = 1.0 * (k == m)
            for a in range(m, size):
                for b in range(k, size):
                    value += root[a, m] * sums[a, b] * root[b, k]
                value += root[a, m] * sums[a, size] * (k == size)
            for a in range(m):
                value -= factor[k, a] * factor[m, a]
            factor[k, m] = math.sqrt(max(value, 1.0)) if k == m else value / factor[m, m]
