"""Which coefficients are not zero: births, deaths and swaps, with the block's integrated out.

Every family has the same form of prior: each entry in use multiplies it by its *odds*. A step
proposes the birth of an entry at its family's rate of tries, or the death of each one in the block
at rate 1. Most births are hopeless, so one goes on to the costly part only with a chance that
its product with the residuals gives. That chance is part of the proposal, so deaths count it too.
"""

import math

from numpy.random import Generator

from ..._compiled import inline, step
from ..._model.layered_arrays import MAX_PRODUCTS, WHOLE, LayeredPrior
from ..._tables.rows import Rows
from ..._typing import Array
from ..updates.variates import draw_exponential, draw_gamma, draw_index, draw_stride
from .block import admit, as_if_out, dismiss, load_left, log_evidence, relate
from .entries import (
    PRODUCT,
    Entry,
    entry_at,
    entry_of,
    load_entry,
    slab_of,
    store_value,
    stored_value,
)
from .moves import SelectionMoves
from .products import draw_factor, draw_factor_of, is_allowed, log_partner_prior
from .slabs import BEND, DEVIATION, SHARED
from .state import State
from .workspace import JointBlock

_IN_USE = 1.0  # Stands for a coefficient until it is drawn.
# The screen takes the others to leave this share of a candidate's squares. Where they leave far
# less it is too strict, so some pass regardless: more of the bends, which resemble each other.
_TYPICAL_SHARE, _LEAST_CHANCE, _LEAST_CHANCE_OF_BEND = 0.7, 0.03, 0.2
_SHIFT_SHARE = 0.6  # Of a product's swaps, that keep the columns and move a cut.
_SHIFT_REACH = 0.15  # As a share of the column's places.


@inline
def _tries(
    prior: LayeredPrior, state: State, moves: SelectionMoves
) -> tuple[float, float, float, float]:
    """Return the rates of births: of shared effects, deviations, bends and each kind of product."""
    n_terms, n_components = len(state.effects.shared) - 1, state.components.count[0]
    return (
        min(moves.n_candidates, float(n_terms)),
        min(moves.n_deviations, float(n_terms)) * n_components,
        min(moves.n_bends, float(len(prior.curves.knot))),
        moves.n_products,
    )


@step
def _log_odds(prior: LayeredPrior, state: State, moves: SelectionMoves, entry: Entry) -> float:
    """Return the log of an entry's odds over the rate at which its birth is tried."""
    (family, _, b), tries = entry, _tries(prior, state, moves)
    if family >= PRODUCT:  # These are proposed from their prior.
        return math.log(state.products.rate[family - PRODUCT] / tries[3])
    density = state.effects.density[family + b * (family == BEND)]
    count = len(prior.curves.knot) if family == BEND else len(state.effects.shared) - 1
    count *= state.components.count[0] if family == DEVIATION else 1
    return math.log(density / (1.0 - density) * count / tries[family])


@inline
def _log_chance(block: JointBlock, place: int, response: float, log_odds: float) -> float:
    """Return the log of the chance that a birth passes the screen."""
    slab = block.slab[place]
    rough = log_evidence(_TYPICAL_SHARE * block.squares[place] + slab, response, slab) + log_odds
    is_bend = block.entries[place, 0] == BEND
    least = math.log(_LEAST_CHANCE_OF_BEND) if is_bend else math.log(_LEAST_CHANCE)
    return min(max(rough, least), 0.0)


@step
def _propose(
    rng: Generator, prior: LayeredPrior, state: State, moves: SelectionMoves, point: float
) -> tuple[Entry, float]:
    """Return the entry that a point among the rates of births stands for, and its precision.

    That is 0 for one that cannot be born.
    """
    effects, tries, curves = state.effects, _tries(prior, state, moves), prior.curves
    if point < tries[0] + tries[1]:
        term = 1 + draw_index(rng, len(effects.shared) - 1)
        is_shared, component = point < tries[0], draw_index(rng, state.components.count[0])
        entry = entry_of(SHARED if is_shared else DEVIATION, term, 0 if is_shared else component)
    elif point < tries[0] + tries[1] + tries[2]:
        knot, curve = draw_index(rng, len(curves.knot)), 0
        while curves.starts[curve + 1] <= knot:
            curve += 1
        entry = entry_of(BEND, knot, curve)
    else:
        kinds, kind = prior.products, draw_index(rng, len(prior.products.shapes))
        a = draw_factor(rng, kinds, effects.shared, kind, 0)
        b = draw_factor(rng, kinds, effects.shared, kind, 1)
        slab = draw_gamma(rng, kinds.shape, kinds.shape * state.products.scale[kind])
        return entry_of(PRODUCT + kind, a, b), slab if is_allowed(kinds, a, b) else 0.0
    return entry, slab_of(prior, effects, entry) if stored_value(effects, entry) == 0.0 else 0.0


@step
def _switch(
    rng: Generator, prior: LayeredPrior, state: State, block: JointBlock, entry: Entry, value: float
) -> bool:
    """Set an entry on or off, unless a second test, on the products' prior, refuses."""
    effects, products, entries = state.effects, state.products, block.entries[1 : block.size[0]]
    if entry[0] != SHARED or len(prior.products.shapes) == 0:
        store_value(effects, entry, value)
        return True
    old = effects.shared[entry[1]]
    gain = -log_partner_prior(prior.products, effects.shared, products, entries, PRODUCT)
    effects.shared[entry[1]] = value
    gain += log_partner_prior(prior.products, effects.shared, products, entries, PRODUCT)
    if gain > -draw_exponential(rng):
        return True
    effects.shared[entry[1]] = old
    return False


@step
def add_and_remove(
    rng: Generator,
    columns: Rows,
    prior: LayeredPrior,
    state: State,
    members: Array,
    block: JointBlock,
    moves: SelectionMoves,
    n_forced: int,
    keep: float,
) -> None:
    """Try births and deaths. An entry in use is in the block with the chance ``keep``."""
    tries, room = _tries(prior, state, moves), moves.most_joint
    rate = room + tries[0] + tries[1] + tries[2] + tries[3] * len(prior.products.shapes)
    is_stale, n_products = True, state.products.count[0]
    for place in range(n_forced, block.size[0]):
        n_products += block.entries[place, 0] >= PRODUCT
    for _ in range(int(rate)):
        point, size = rng.random() * rate, block.size[0]
        if point < size - n_forced:
            place = n_forced + int(point)
            entry, (pivot, response) = entry_at(block, place), as_if_out(block, place)
            odds = _log_odds(prior, state, moves, entry) + math.log(keep)
            gain = _log_chance(block, place, response, odds) - odds
            gain -= log_evidence(pivot, response, block.slab[place])
            if gain > -draw_exponential(rng) and _switch(rng, prior, state, block, entry, 0.0):
                dismiss(block, place)
                is_stale, n_products = True, n_products - (entry[0] >= PRODUCT)
        elif point >= room and size - n_forced < room:
            entry, block.slab[size] = _propose(rng, prior, state, moves, point - room)
            if block.slab[size] == 0.0 or (entry[0] >= PRODUCT and n_products == MAX_PRODUCTS):
                continue
            if is_stale:
                load_left(block, block.matrix[0])
            response, is_stale = load_entry(columns, prior, members, block, entry, size), False
            odds = _log_odds(prior, state, moves, entry) + math.log(keep)
            chance = _log_chance(block, size, response, odds)
            if chance < -draw_exponential(rng):
                continue
            pivot, response = relate(block)
            gain = log_evidence(pivot, response, block.slab[size]) + odds - chance
            if gain > -draw_exponential(rng) and _switch(rng, prior, state, block, entry, _IN_USE):
                admit(block)
                is_stale, n_products = True, n_products + (entry[0] >= PRODUCT)


@step
def swap(
    rng: Generator,
    columns: Rows,
    prior: LayeredPrior,
    state: State,
    members: Array,
    block: JointBlock,
    n_forced: int,
    share: float,
) -> None:
    """Try to exchange bends and products for neighbours, or for draws from the prior."""
    size = block.size[0]
    for _ in range(size - n_forced):
        place = n_forced + draw_index(rng, size - n_forced)
        old = entry_at(block, place)
        if old[0] < BEND or rng.random() >= share:
            continue
        new = _rival(rng, prior, state, old)
        if new[1] == old[1] and new[2] == old[2]:
            continue
        slab = block.slab[size] = block.slab[place]
        load_entry(columns, prior, members, block, new, size)
        pivot, response = relate(block)
        old_pivot, old_response = as_if_out(block, place)
        overlap = block.matrix[size, place]
        pivot, response = pivot + overlap**2 * old_pivot, response + overlap * old_response
        gain = log_evidence(pivot, response, slab) - log_evidence(old_pivot, old_response, slab)
        if gain > -draw_exponential(rng):
            store_value(state.effects, old, 0.0)
            store_value(state.effects, new, _IN_USE)
            admit(block)
            dismiss(block, place)


@step
def _rival(rng: Generator, prior: LayeredPrior, state: State, entry: Entry) -> Entry:
    """Propose an entry in place of a bend or a product, or that one itself if there is none."""
    (family, a, b), kinds = entry, prior.products
    if family == BEND:
        knot = _nearby(rng, a, prior.curves.starts[b], prior.curves.starts[b + 1])
        return entry_of(BEND, knot, b) if state.effects.bend[knot] == 0.0 else entry
    side, kind = draw_index(rng, 2), family - PRODUCT
    is_shift = rng.random() < _SHIFT_SHARE
    factor = b if side else a
    shape, term = kinds.shapes[kind, side], kinds.factors.term[factor]
    if is_shift and shape == WHOLE:  # Subsets have no order.
        factor = draw_factor_of(rng, kinds.factors, shape, term)
    elif is_shift:
        starts = kinds.factors.starts[shape]
        factor = _nearby(rng, factor, starts[term], starts[term + 1])
    else:
        factor = draw_factor(rng, kinds, state.effects.shared, kind, side)
    a, b = (a, factor) if side else (factor, b)
    return entry_of(family, a, b) if is_allowed(kinds, a, b) else entry


@step
def _nearby(rng: Generator, place: int, first: int, stop: int) -> int:
    reach = _SHIFT_REACH * (stop - first) * draw_stride(rng)
    new = place + int(math.copysign(1.0 + abs(reach), reach))
    return new if first <= new < stop else place
