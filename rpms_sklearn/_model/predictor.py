"""The linear predictor: x · γ, and one list of *summands*, each a coefficient times two factors.

A bend, or a step alone, has the constant as its second factor. Fitting and prediction both
evaluate that list here: over columns eight rows at a time, or at one row.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._compiled import inline, lanes, step
from .._compiled.lanes import WIDTH, Lanes
from .._tables.rows import Rows
from .._typing import Array
from .layered_arrays import Factors

Pieces = tuple[float, float, float, float, float, float]  # A line of ``Factors.pieces``.
PLAIN = (math.inf, 0.0, 1.0, 0.0, 1.0, math.inf)  # x as it is.
FIRST: Any = np.int64(0)  # A literal 0 would have each step that takes it compiled once more.


class Summands(NamedTuple):
    """List s is ``starts[s]:starts[s + 1]``. A chain has one list, and its draws one each."""

    factors: Array  # (2, n)
    coef: Array
    starts: Array


@inline
def factor_pieces(factors: Factors, factor: int) -> Pieces:
    """Return what ``evaluate`` needs of a factor."""
    line = factors.pieces[factor]
    return line[0], line[1], line[2], line[3], line[4], line[5]


@inline
def evaluate(pieces: Any, x: Lanes) -> Lanes:
    """Return a factor, at eight sums of its members."""
    value = lanes.where_positive(
        x - pieces[0], pieces[3] + pieces[4] * x, pieces[1] + pieces[2] * x
    )
    return lanes.minimum(lanes.maximum(value, lanes.full(-pieces[5])), lanes.full(pieces[5]))


@step
def factor_at(factors: Factors, factor: int, row: Array) -> float:
    """Return a factor at one dense row of terms."""
    pieces, x = factor_pieces(factors, factor), 0.0
    for place in range(factors.member_starts[factor], factors.member_starts[factor + 1]):
        x += row[factors.members[place]]
    value = pieces[3] + pieces[4] * x if x > pieces[0] else pieces[1] + pieces[2] * x
    return min(max(value, -pieces[5]), pieces[5])


@step
def summands_at(factors: Factors, summands: Summands, first: int, stop: int, row: Array) -> float:
    """Return what the first list adds at one row, through the terms ``first:stop``."""
    result = 0.0
    for index in range(summands.starts[1]):
        a, b = summands.factors[0, index], summands.factors[1, index]
        if first <= factors.term[a] < stop or first <= factors.term[b] < stop:
            result += summands.coef[index] * factor_at(factors, a, row) * factor_at(factors, b, row)
    return result


@inline
def len_of(columns: Rows) -> int:
    """Return the number of rows, each of which has the intercept."""
    return int(np.int64(columns.starts[1]))


@step
def clear(vector: Array) -> None:
    """Zero a vector of whole lanes."""
    for row in range(0, len(vector), WIDTH):
        lanes.store(vector, row, lanes.full(0.0))


@step
def add_column(columns: Rows, term: int, factor: float, result: Array) -> None:
    """Add ``factor`` times a term to a vector over the rows."""
    start, stop, n_rows = columns.starts[term], columns.starts[term + 1], len_of(columns)
    if stop - start == n_rows:
        values = columns.values[start:]
        for row in range(0, n_rows, WIDTH):
            lanes.store(result, row, lanes.load(result, row) + factor * lanes.load(values, row))
    else:
        for entry in range(start, stop):
            result[columns.indices[entry]] += factor * columns.values[entry]


@step
def locate(columns: Rows, factors: Factors, factor: int, scratch: Array) -> int:
    """Return where in the columns' values a factor's input is, or -1 if it is put in scratch."""
    first, stop = factors.member_starts[factor], factors.member_starts[factor + 1]
    term = factors.members[first]
    if stop - first == 1 and columns.starts[term + 1] - columns.starts[term] == len_of(columns):
        return int(np.int64(columns.starts[term]))
    clear(scratch)
    for place in range(first, stop):
        add_column(columns, factors.members[place], 1.0, scratch)
    return -1


@step
def add_summand(
    columns: Rows, factors: Factors, j: int, k: int, coef: float, dense: Array, result: Array
) -> None:
    """Add ``coef`` times the product of factors j and k to a vector over the rows."""
    at_j, at_k = locate(columns, factors, j, dense[0]), locate(columns, factors, k, dense[1])
    a = columns.values[at_j:] if at_j >= 0 else dense[0]
    b = columns.values[at_k:] if at_k >= 0 else dense[1]
    of_j, of_k = factor_pieces(factors, j), factor_pieces(factors, k)
    for row in range(0, len_of(columns), WIDTH):
        value = evaluate(of_j, lanes.load(a, row)) * evaluate(of_k, lanes.load(b, row))
        lanes.store(result, row, lanes.load(result, row) + coef * value)


@step
def load_summands(
    columns: Rows, factors: Factors, summands: Summands, which: int, dense: Array, result: Array
) -> None:
    """Set a vector over the rows to the sum of one list."""
    clear(result)
    for index in range(summands.starts[which], summands.starts[which + 1]):
        j, k = summands.factors[0, index], summands.factors[1, index]
        add_summand(columns, factors, j, k, summands.coef[index], dense, result)
