"""One cluster's regression on a block of terms, with the coefficients integrated out.

With A = λ X'X + diag(τ) and h = λ X'r + τ m, the matrix [[A, h], [h', 0]] is *swept*
(Goodnight 1979) on the active terms. Each term's odds of inclusion can then be read off
it, and only a change of inclusion costs work. Terms that are zero in all of the rows are
left out: their posterior is their prior. Only the upper triangle is kept up to date.
"""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from ..._compiled import inline, lanes, step
from ..._compiled.prefetch import prefetch
from ..._tables.rows import Rows
from ..._typing import Array
from ..flat.groups import fill, read_ahead
from ..flat.state import State
from ..flat.workspace import Block
from .variates import draw_normal

# Keeps duplicated columns solvable when the slab is very wide.
_JITTER = 1.0 + 1e-11


@step
def accumulate(
    terms: Rows, y: Array, rows: Array, coef: Array, first: int, last: int, gram: Array
) -> None:
    """Set ``gram`` for terms ``first:last``. The other terms of ``coef`` are taken off y."""
    starts, indices, values = terms
    response, one, shift = np.uint64(last - first), np.uint64(1), np.uint64(first)
    for index in range(last - first + 1):
        fill(gram[index], 0.0)
    squares = 0.0
    for position in range(len(rows)):
        read_ahead(terms, rows, position)
        prefetch(y, rows[min(position + 8, len(rows) - 1)])
        row = rows[position]
        start, stop, residual = starts[row], starts[row + 1], y[row]
        while start < stop and indices[start] < first:
            residual -= values[start] * coef[indices[start]]
            start += one
        while start < stop and indices[stop - one] >= last:
            stop -= one
            if indices[stop] < len(coef):
                residual -= values[stop] * coef[indices[stop]]
        _add_pairs(terms, start, stop, shift, residual, response, gram)
        squares += residual * residual
    gram[response, response] = squares


@inline
def _add_pairs(
    terms: Rows, start: Any, stop: Any, shift: Any, residual: float, response: Any, gram: Array
) -> None:
    """Add one row's entries, times each other and times its residual, two lines at a time."""
    indices, values, one = terms.indices, terms.values, np.uint64(1)
    while start + one < stop:
        u, v, first = values[start], values[start + one], indices[start] - shift
        upper, lower = gram[first], gram[indices[start + one] - shift]
        upper[first] += u * u
        upper[response] += u * residual
        lower[response] += v * residual
        entry = start + one
        while entry < stop:
            column, value = indices[entry] - shift, values[entry]
            upper[column] += u * value
            lower[column] += v * value
            entry += one
        start += one + one
    if start < stop:
        u, first = values[start], indices[start] - shift
        gram[first, first] += u * u
        gram[first, response] += u * residual


@step
def set_up(state: State, block: Block, first: int, last: int, precision: float) -> int:
    """Build the unswept matrix from ``gram``, and return how many terms it has."""
    gram, matrix, terms = block.gram, block.matrix, block.terms
    size = 0
    for term in range(first, last):
        if gram[term - first, term - first] > 0.0:
            terms[size] = term
            size += 1
    for a in range(size + 1):  # Lanes overhang the triangle, and must find numbers there.
        lanes.store(matrix[a], a - a % lanes.WIDTH, lanes.full(0.0))
        lanes.store(matrix[a], size - size % lanes.WIDTH, lanes.full(0.0))
    shift, response = np.uint64(first), np.uint64(size)
    for a in range(response):
        term = terms[a]
        line, slab = gram[term - shift], state.slab_precision[term]
        for b in range(a, response):
            matrix[a, b] = precision * line[terms[b] - shift]
        matrix[a, a] = matrix[a, a] * _JITTER + slab
        linear = precision * line[last - first] + slab * state.slab_mean[term]
        matrix[a, response] = linear
        block.active[a] = False
    return size


@inline
def inclusion_log_odds(block: Block, size: int, index: int) -> float:
    """Return log[(1 - r) C / r] for one term, given which others are active.

    log C = ½ log(τ / P) - ½ τ m² + ½ h² / P, where P and h are the term's entries of A
    and h once the other active terms are integrated out.
    """
    pivot, linear = abs(block.matrix[index, index]), block.matrix[index, size]
    # Sweeping a term turns (P, h) into (-1 / P, h / P), which leaves h² / P as it is.
    log_precision = -math.log(pivot) if block.active[index] else math.log(pivot)
    return float(
        block.log_odds[block.terms[index]] + 0.5 * (linear * linear / pivot - log_precision)
    )


@step
def toggle(block: Block, size: int, index: int) -> None:
    """Sweep a term in if it is out, and out if it is in."""
    matrix, line = block.matrix, block.spare_row
    inverse = 1.0 / matrix[index, index]
    signed = -inverse if block.active[index] else inverse
    for start in range(0, size + 1, lanes.WIDTH):
        lanes.store(line, start, lanes.load(matrix[index], start))
    for a in range(index):
        line[a] = matrix[a, index]
    for start in range(0, size + 1, lanes.WIDTH):
        scaled = lanes.load(line, start) * inverse
        for a in range(min(start + lanes.WIDTH, size + 1)):
            lanes.store(matrix[a], start, lanes.load(matrix[a], start) - line[a] * scaled)
    for start in range(0, size + 1, lanes.WIDTH):
        lanes.store(matrix[index], start, lanes.load(line, start) * signed)
    for a in range(index):
        matrix[a, index] = line[a] * signed
    matrix[index, index] = -inverse
    block.active[index] = not block.active[index]


@step
def draw_active(rng: Generator, block: Block, size: int, coef: Array) -> None:
    """Draw the active coefficients jointly, and zero the others. This spoils the matrix.

    The swept matrix holds their means and minus their covariance. Each is drawn in turn,
    and the rest are conditioned on it.
    """
    matrix, order, n_active = block.matrix, block.order, 0
    for index in range(size):
        coef[block.terms[index]] = 0.0
        order[n_active] = index
        n_active += block.active[index]
    for position in range(n_active):
        a = order[position]
        variance = abs(matrix[a, a]) + 1e-300
        deviation = draw_normal(rng) * math.sqrt(variance)
        coef[block.terms[a]] = matrix[a, size] + deviation
        for later in range(position + 1, n_active):
            b = order[later]
            factor = matrix[a, b] / variance
            matrix[b, size] -= factor * deviation
            for c in order[later:n_active]:
                matrix[b, c] += factor * matrix[a, c]
