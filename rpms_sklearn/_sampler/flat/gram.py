"""The normal equations of one cluster's regression, on a block of terms.

Terms that are zero in all of the rows are left out: their posterior is their prior.
"""

from typing import Any

import numpy as np

from ..._compiled import inline, lanes, step
from ..._compiled.prefetch import prefetch
from ..._tables.rows import Rows
from ..._typing import Array
from ..updates.rows import fill, read_ahead
from .normal_equations import JITTER, Block
from .state import State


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
        matrix[a, a] = matrix[a, a] * JITTER + slab
        linear = precision * line[last - first] + slab * state.slab_mean[term]
        matrix[a, response] = linear
        block.active[a] = False
    return size
