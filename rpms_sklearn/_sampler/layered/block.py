"""The normal equations of a regression whose coefficients come and go, integrated out.

With A = B'WB + diag(τ), the matrix [[r'Wr, r'WB], [B'Wr, A]] is *swept* (Goodnight 1979) on the
coefficients. It then holds minus their posterior covariance, and in line 0 their posterior mean.
"""

import math
from typing import Any

from numpy.random import Generator

from ..._compiled import inline, lanes, step
from ..._compiled.lanes import WIDTH
from ..._typing import Array
from ..updates.variates import draw_normal
from .workspace import JointBlock

_TILE = 2048  # Rows whose lines stay in the cache together.
# The share of its squares that each line adds to its prior precision. Duplicated lines magnify
# rounding errors by its inverse, which must leave them well below it.
_JITTER = 3e-8


@inline
def _add_four(sums: Any, x: Any, others: Any) -> Any:
    return (
        sums[0] + x * others[0],
        sums[1] + x * others[1],
        sums[2] + x * others[2],
        sums[3] + x * others[3],
    )


@inline
def _load_four(lines: Array, first: int, row: int) -> Any:
    a, b = lanes.load(lines[first], row), lanes.load(lines[first + 1], row)
    return a, b, lanes.load(lines[first + 2], row), lanes.load(lines[first + 3], row)


@inline
def _no_sums() -> Any:
    zero = lanes.full(0.0)
    return zero, zero, zero, zero


@inline
def _add_totals(sums: Any, target: Array, first: int) -> None:
    for k in range(4):
        target[first + k] += lanes.total(sums[k])


@inline
def _least_pivot(block: JointBlock, place: int, squares: float) -> float:
    """Return a line's prior precision, which only rounding could make its pivot undercut."""
    return float(block.slab[place] + _JITTER * squares)


@step
def load_matrix(block: JointBlock, size: int, n_lines: int) -> None:
    """Form the equations of the first ``n_lines`` lines, and sweep places ``1:size``."""
    lines, matrix, n_rows = block.lines, block.matrix, len(block.root)
    for a in range(n_lines + 4):
        for b in range(0, n_lines + WIDTH, WIDTH):
            lanes.store(matrix[a], b, lanes.full(0.0))
    for start in range(0, n_rows, _TILE):
        for a in range(0, n_lines, 4):
            for b in range(a, n_lines, 4):
                s0 = s1 = s2 = s3 = _no_sums()
                for row in range(start, min(start + _TILE, n_rows), WIDTH):
                    x, others = _load_four(lines, a, row), _load_four(lines, b, row)
                    s0, s1 = _add_four(s0, x[0], others), _add_four(s1, x[1], others)
                    s2, s3 = _add_four(s2, x[2], others), _add_four(s3, x[3], others)
                _add_totals(s0, matrix[a], b)
                _add_totals(s1, matrix[a + 1], b)
                _add_totals(s2, matrix[a + 2], b)
                _add_totals(s3, matrix[a + 3], b)
    for a in range(n_lines):
        for b in range(a):
            matrix[a, b] = matrix[b, a]
    for a in range(1, size):
        block.squares[a], matrix[a, a] = (
            matrix[a, a],
            matrix[a, a] + _least_pivot(block, a, matrix[a, a]),
        )
    for a in range(1, size):
        matrix[a, a] = max(matrix[a, a], _least_pivot(block, a, block.squares[a]))
        _sweep(block, n_lines, a)
    block.size[0] = size


@step
def _sweep(block: JointBlock, n_lines: int, place: int) -> None:
    """Sweep a place in. On one that is in, this takes it out of all the others."""
    matrix, own = block.matrix, block.matrix[place]
    inverse = 1.0 / own[place]
    for a in range(n_lines):
        if a != place:
            line, factor = matrix[a], own[a] * inverse
            for b in range(0, n_lines, WIDTH):
                lanes.store(line, b, lanes.load(line, b) - factor * lanes.load(own, b))
    for a in range(n_lines):
        own[a] = matrix[a, place] = own[a] * inverse
    own[place] = -inverse


@step
def load_left(block: JointBlock, mean: Array) -> None:
    """Set ``block.left`` to the response less the fit of some coefficients, by place."""
    size, lines = block.size[0], block.lines
    for row in range(0, len(block.left), WIDTH):
        lanes.store(block.left, row, lanes.load(lines[0], row))
    for a in range(1, size - 3, 4):
        m0, m1, m2, m3 = mean[a], mean[a + 1], mean[a + 2], mean[a + 3]
        for row in range(0, len(block.left), WIDTH):
            x = _load_four(lines, a, row)
            fit = (m0 * x[0] + m1 * x[1]) + (m2 * x[2] + m3 * x[3])
            lanes.store(block.left, row, lanes.load(block.left, row) - fit)
    for a in range(size - (size - 1) % 4, size):
        m0, line = mean[a], lines[a]
        for row in range(0, len(block.left), WIDTH):
            lanes.store(block.left, row, lanes.load(block.left, row) - m0 * lanes.load(line, row))


@step
def relate(block: JointBlock) -> tuple[float, float]:
    """Fill the matrix's next line for the candidate there. Return its pivot and response."""
    size, lines, matrix, products = block.size[0], block.lines, block.matrix, block.products
    new, candidate = matrix[size], lines[size]
    for a in range(0, size + WIDTH, WIDTH):
        lanes.store(products, a, lanes.full(0.0))
        lanes.store(new, a, lanes.full(0.0))
    for a in range(0, size + 1, 4):
        sums = _no_sums()
        for row in range(0, len(block.root), WIDTH):
            sums = _add_four(sums, lanes.load(candidate, row), _load_four(lines, a, row))
        _add_totals(sums, products, a)
    for a in range(1, size):
        line, product = matrix[a], products[a]
        for b in range(0, size, WIDTH):
            lanes.store(new, b, lanes.load(new, b) - product * lanes.load(line, b))
    least = _least_pivot(block, size, products[size])
    pivot = products[size] + least
    for a in range(1, size):
        pivot -= products[a] * new[a]
    new[0], new[size] = new[0] + products[0], max(pivot, least)
    return new[size], new[0]


@inline
def log_evidence(pivot: float, response: float, slab: float) -> float:
    """Return the log Bayes factor for one more coefficient."""
    return 0.5 * (response * response / pivot + math.log(slab / pivot))


@inline
def as_if_out(block: JointBlock, place: int) -> tuple[float, float]:
    """Return the pivot and the response that a coefficient would have as a candidate."""
    pivot = 1.0 / (abs(block.matrix[place, place]) + 1e-300)
    return pivot, block.matrix[place, 0] * pivot


@step
def admit(block: JointBlock) -> None:
    """Take in the candidate that ``relate`` has seen."""
    size = block.size[0]
    for a in range(size):
        block.matrix[a, size] = block.matrix[size, a]
    _sweep(block, size + 1, size)
    block.size[0] = size + 1


@step
def dismiss(block: JointBlock, place: int) -> None:
    """Take a coefficient out. The last one moves to its place."""
    matrix, last = block.matrix, block.size[0] - 1
    _sweep(block, last + 1, place)
    for a in range(last + 1):
        matrix[place, a] = matrix[last, a]
    for a in range(last):
        matrix[a, place] = matrix[a, last]
    for row in range(0, len(block.root), WIDTH):
        lanes.store(block.lines[place], row, lanes.load(block.lines[last], row))
    for k in range(3):
        block.entries[place, k] = block.entries[last, k]
    block.slab[place], block.squares[place] = block.slab[last], block.squares[last]
    block.size[0] = last


@step
def draw_coefficients(rng: Generator, block: JointBlock, coef: Array) -> None:
    """Draw them jointly, by place: each in turn, given those after it. This spoils the matrix."""
    matrix = block.matrix
    for a in range(block.size[0] - 1, 0, -1):
        own, variance = matrix[a], abs(matrix[a, a]) + 1e-300
        deviation = draw_normal(rng) * math.sqrt(variance)
        coef[a], own[0] = own[0] + deviation, -deviation
        for b in range(1, a):
            line, factor = matrix[b], own[b] / variance
            for c in range(0, b + 1, WIDTH):
                lanes.store(line, c, lanes.load(line, c) + factor * lanes.load(own, c))
