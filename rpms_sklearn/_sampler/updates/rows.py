"""Loops over sparse rows, and over lists of rows."""

import numpy as np

from ..._compiled import inline, step
from ..._compiled.prefetch import prefetch
from ..._tables.rows import Rows
from ..._typing import Array


@inline
def at(vector: Array, index: int) -> float:
    """Return an entry, without the test for a negative index that would slow a tight loop."""
    return float(vector[np.uint64(index)])


@inline
def dot(matrix: Rows, row: int, vector: Array) -> float:
    """Return the product of one sparse row with a dense vector."""
    result = 0.0
    for entry in range(matrix.starts[row], matrix.starts[row + 1]):
        result += matrix.values[entry] * vector[matrix.indices[entry]]
    return result


@inline
def add_row(matrix: Rows, row: int, vector: Array) -> None:
    """Add one sparse row to a dense vector, in place."""
    for entry in range(matrix.starts[row], matrix.starts[row + 1]):
        vector[matrix.indices[entry]] += matrix.values[entry]


@inline
def read_ahead(matrix: Rows, rows: Array, position: int) -> None:
    """Start fetching the rows that a loop over ``rows`` will soon reach."""
    if position + 8 < len(rows):
        prefetch(matrix.starts, rows[position + 8])
        entry = int(matrix.starts[rows[position + 4]])
        prefetch(matrix.indices, entry)
        prefetch(matrix.values, entry)
        prefetch(matrix.values, entry + 7)


@inline
def fill(vector: Array, value: float) -> None:
    """Set every entry. Slice assignment does the same, but is slow to compile."""
    for index in range(len(vector)):
        vector[index] = value


@inline
def copy(source: Array, target: Array) -> None:
    """Copy a vector into the start of another."""
    for index in range(len(source)):
        target[index] = source[index]


@step
def sum_rows(matrix: Rows, rows: Array, total: Array) -> None:
    """Set ``total`` to the sum of the given rows."""
    fill(total, 0.0)
    for position in range(len(rows)):
        read_ahead(matrix, rows, position)
        add_row(matrix, rows[position], total)


@step
def sort_by_key(rows: Array, keys: Array, result: Array, starts: Array) -> None:
    """Put the rows with ``keys[row] == k``, in order, in ``result[starts[k]:starts[k + 1]]``."""
    fill(starts, 0)
    for row in rows:
        starts[keys[row]] += 1
    for key in range(1, len(starts)):
        starts[key] += starts[key - 1]
    for index in range(len(rows) - 1, -1, -1):
        row = rows[index]
        starts[keys[row]] -= 1
        result[starts[keys[row]]] = row
