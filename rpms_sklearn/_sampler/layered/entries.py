"""Every coefficient of the regression as an *entry*: its family, and two indices.

| Family         | Indices           |
| SHARED         | term              |
| DEVIATION      | term, component       |
| BEND           | knot, curve       |
| UNSHRUNK       | function          |
| PRODUCT + kind | its two factors   |
"""

import numpy as np

from ..._compiled import inline, lanes, step
from ..._compiled.lanes import WIDTH
from ..._model.layered_arrays import LayeredPrior
from ..._model.predictor import (
    PLAIN,
    add_column,
    add_summand,
    clear,
    evaluate,
    factor_pieces,
    locate,
)
from ..._tables.rows import Rows
from ..._typing import Array
from .slabs import BEND, DEVIATION, SHARED, deviation_precision, shared_precision
from .state import Effects
from .units import add_by_unit, whiten
from .workspace import JointBlock

UNSHRUNK, PRODUCT = 3, 4

Entry = tuple[int, int, int]


@inline
def entry_of(family: int, a: int, b: int) -> Entry:
    """Return an entry, always of the one type that steps are compiled for."""
    return np.int64(family), np.int64(a), np.int64(b)  # type: ignore[return-value]


@inline
def entry_at(block: JointBlock, place: int) -> Entry:
    """Return the entry in a place of the block."""
    return block.entries[place, 0], block.entries[place, 1], block.entries[place, 2]


@step
def stored_value(effects: Effects, entry: Entry) -> float:
    """Return an entry's coefficient. A product's is kept elsewhere, and counts as zero."""
    family, a, b = entry
    if family == SHARED:
        return float(effects.shared[a])
    if family == DEVIATION:
        return float(effects.deviation[b, a])
    if family == BEND:
        return float(effects.bend[a])
    return float(effects.unshrunk[a]) if family == UNSHRUNK else 0.0


@step
def store_value(effects: Effects, entry: Entry, value: float) -> None:
    """Set an entry's coefficient, unless it is a product's."""
    family, a, b = entry
    if family == SHARED:
        effects.shared[a] = value
    elif family == DEVIATION:
        effects.deviation[b, a] = value
    elif family == BEND:
        effects.bend[a] = value
    elif family == UNSHRUNK:
        effects.unshrunk[a] = value


@step
def slab_of(prior: LayeredPrior, effects: Effects, entry: Entry) -> float:
    """Return the prior precision of an entry that is no product."""
    family, a, b = entry
    if family == SHARED:
        return shared_precision(prior.regression, prior.treatment, effects, a)
    if family == DEVIATION:
        return deviation_precision(prior.regression, effects, a)
    return float(effects.bend_precision[b] if family == BEND else prior.treatment.precision)


@step
def load_entry(
    columns: Rows, prior: LayeredPrior, members: Array, block: JointBlock, entry: Entry, place: int
) -> float:
    """Put an entry and its line in a place. Return the line's product with ``block.left``.

    ``members`` has the roots of the rows' precisions by component, with zeros for the other rows.
    """
    (family, j, k), factors, dense = entry, prior.products.factors, block.dense
    block.entries[place, 0], block.entries[place, 1], block.entries[place, 2] = entry
    root, of_j, of_k = members[k] if family == DEVIATION else block.root, PLAIN, PLAIN
    j += factors.first_bend * (family == BEND)  # Otherwise a term's line has the term's place.
    if family == BEND or family >= PRODUCT:
        of_j = factor_pieces(factors, j)
    at = -1
    if family == UNSHRUNK:
        _load_function(columns, prior, j, block)
    else:
        at = locate(columns, factors, j, dense[0])
    a = b = columns.values[at:] if at >= 0 else dense[2 * (family == UNSHRUNK)]
    if family >= PRODUCT:
        of_k, at = factor_pieces(factors, k), locate(columns, factors, k, dense[1])
        b = columns.values[at:] if at >= 0 else dense[1]
    line, left = block.lines[place], block.left
    squares = product = lanes.full(0.0)
    for row in range(0, len(left), WIDTH):
        value = evaluate(of_j, lanes.load(a, row)) * lanes.load(root, row)
        if family >= PRODUCT:
            value = value * evaluate(of_k, lanes.load(b, row))
        lanes.store(line, row, value)
        squares, product = squares + value * value, product + value * lanes.load(left, row)
    if len(block.units.directions):
        whiten(block.units, line)
        squares = product = lanes.full(0.0)
        for row in range(0, len(left), WIDTH):
            value = lanes.load(line, row)
            squares, product = squares + value * value, product + value * lanes.load(left, row)
    block.squares[place] = lanes.total(squares)
    return float(lanes.total(product))


@step
def _load_function(columns: Rows, prior: LayeredPrior, function: int, block: JointBlock) -> None:
    """Put an unshrunk function in the last line of ``block.dense``."""
    treatment, factors, dense = prior.treatment, prior.products.factors, block.dense
    result, offsets = dense[2], treatment.offsets[function]
    clear(result)
    add_by_unit(columns, block.units.starts, prior.units.terms, offsets, 1.0, result)
    for term in range(treatment.slopes.shape[1]):
        if treatment.slopes[function, term] != 0.0:
            add_column(columns, term, treatment.slopes[function, term], result)
    for index in range(treatment.pairs.shape[1]):
        j, k = treatment.pairs[0, index], treatment.pairs[1, index]
        if treatment.weights[function, index] != 0.0:
            add_summand(columns, factors, j, k, treatment.weights[function, index], dense, result)
