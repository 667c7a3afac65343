"""One update for the whole regression: effects, deviations, bends, products and the warp.

It takes a block of the coefficients that are in use, all of them unless they are very many, and
integrates those out. It then moves the warp, changes which are in use, and draws them jointly.
"""

import math

from numpy.random import Generator

from ..._compiled import inline, lanes, step
from ..._compiled.lanes import WIDTH
from ..._model.layered_arrays import LayeredPrior
from ..._model.predictor import clear
from ..._typing import Array
from ..updates.rows import fill
from .block import draw_coefficients, load_left, load_matrix
from .design import Design
from .entries import (
    PRODUCT,
    UNSHRUNK,
    Entry,
    entry_at,
    entry_of,
    load_entry,
    slab_of,
    store_value,
    stored_value,
)
from .moves import SelectionMoves
from .selection import add_and_remove, swap
from .slabs import BEND, DEVIATION, SHARED
from .state import Components, Products, State
from .units import integrate_units, update_units, whiten
from .warp import load_pieces, update_warp
from .workspace import JointBlock, Workspace


@step
def update_effects(
    rng: Generator,
    design: Design,
    prior: LayeredPrior,
    state: State,
    work: Workspace,
    moves: SelectionMoves,
    is_shaped: bool,
) -> None:
    """Redraw f, δ and the units' u and Σ, given all that is latent. If ``is_shaped``, also h."""
    block, columns, knots = work.block, design.columns, prior.shape.knots
    members, coef = work.mixture.error, block.coef  # The residuals have taken the errors' place.
    keep = min(moves.n_kept / _expected_count(prior, state), 1.0)
    n_forced = _choose(rng, prior, state, block, coef, keep, moves.most_joint)
    if n_forced == 0:
        return
    size = block.size[0]
    _load_roots(state.components, work.regression.weight, block, members)
    for row in range(0, len(block.left), WIDTH):
        residual = lanes.load(work.regression.residual, row)
        lanes.store(block.left, row, residual * lanes.load(block.root, row))
    has_units = len(prior.units.terms) > 0
    if has_units:
        integrate_units(design, prior.units, state.units, block)
    for place in range(1, size):  # The response is what the other coefficients leave.
        load_entry(columns, prior, members, block, entry_at(block, place), place)
        line, value = block.lines[place], coef[place]
        for row in range(0, len(block.left), WIDTH):
            lanes.store(
                block.left, row, lanes.load(block.left, row) + value * lanes.load(line, row)
            )
    for row in range(0, len(block.left), WIDTH):
        lanes.store(block.lines[0], row, lanes.load(block.left, row))

    is_warped = is_shaped and len(knots) > 0
    if is_warped:
        load_pieces(knots, work.regression.anchor, block, size)
        for place in range(size, size + len(knots) + 1):
            whiten(block.units, block.lines[place])
    load_matrix(block, size, size + (len(knots) + 1) * is_warped)
    if is_warped:
        update_warp(rng, prior.shape, state.shape, block, work.regression)
    swap(rng, columns, prior, state, members, block, n_forced, moves.swap_share)
    add_and_remove(rng, columns, prior, state, members, block, moves, n_forced, keep)
    draw_coefficients(rng, block, coef)
    for place in range(1, block.size[0]):
        entry = entry_at(block, place)
        store_value(state.effects, entry, coef[place])
        if entry[0] >= PRODUCT:
            _append(state.products, entry, coef[place], block.slab[place])
    if has_units:
        load_left(block, coef)
        update_units(rng, prior.units, state.units, block)


@inline
def _expected_count(prior: LayeredPrior, state: State) -> float:
    """Return how many coefficients the slabs' densities lead one to expect. Those stay put."""
    density, n_open = state.effects.density, 0
    for gain in prior.regression.term_gain:
        n_open += gain > 0.0
    result = n_open * (density[SHARED] + state.components.count[0] * density[DEVIATION])
    for curve in range(len(prior.curves.term)):
        result += density[BEND + curve] * (
            prior.curves.starts[curve + 1] - prior.curves.starts[curve]
        )
    for rate in state.products.rate:
        result += rate
    return float(result)


@step
def _choose(
    rng: Generator,
    prior: LayeredPrior,
    state: State,
    block: JointBlock,
    coef: Array,
    keep: float,
    room: int,
) -> int:
    """List the block's entries, and take its products out of the state.

    Return the place of the first that may be selected out, or 0 if those are more than ``room``.
    """
    effects, products = state.effects, state.products
    curves, n_components = prior.curves, state.components.count[0]
    treatment, block.size[0] = prior.treatment, 1
    for component in range(-1, n_components):
        _list(
            prior,
            state,
            block,
            coef,
            entry_of(SHARED if component < 0 else DEVIATION, 0, component),
        )
    for term in range(treatment.first, treatment.stop):
        _list(prior, state, block, coef, entry_of(SHARED, term, 0))
    for arm in range(len(effects.unshrunk)):
        _list(prior, state, block, coef, entry_of(UNSHRUNK, arm, 0))
    n_forced = block.size[0]
    for component in range(-1, n_components):
        values = effects.shared if component < 0 else effects.deviation[component]
        for term in range(1, len(values)):
            is_forced = component < 0 and treatment.first <= term < treatment.stop
            if values[term] != 0.0 and not is_forced and rng.random() < keep:
                if block.size[0] == n_forced + room:
                    return 0
                _list(
                    prior,
                    state,
                    block,
                    coef,
                    entry_of(SHARED if component < 0 else DEVIATION, term, component),
                )
    for curve in range(len(curves.term)):
        for knot in range(curves.starts[curve], curves.starts[curve + 1]):
            if effects.bend[knot] != 0.0 and rng.random() < keep:
                if block.size[0] == n_forced + room:
                    return 0
                _list(prior, state, block, coef, entry_of(BEND, knot, curve))
    count, first, is_full = products.count[0], block.size[0], False
    products.count[0] = 0
    for index in range(count):
        entry = entry_of(
            PRODUCT + products.kind[index], products.factors[index, 0], products.factors[index, 1]
        )
        is_chosen = rng.random() < keep
        is_full = is_full or (is_chosen and block.size[0] == n_forced + room)
        if is_chosen and not is_full:
            place = _list(prior, state, block, coef, entry)
            coef[place], block.slab[place] = products.coef[index], products.precision[index]
        else:
            _append(products, entry, products.coef[index], products.precision[index])
    for place in range(first, block.size[0] if is_full else 0):
        _append(products, entry_at(block, place), coef[place], block.slab[place])
    return 0 if is_full else int(n_forced)


@step
def _list(prior: LayeredPrior, state: State, block: JointBlock, coef: Array, entry: Entry) -> int:
    place, block.size[0] = block.size[0], block.size[0] + 1
    block.entries[place, 0], block.entries[place, 1], block.entries[place, 2] = entry
    coef[place] = stored_value(state.effects, entry)
    block.slab[place] = slab_of(prior, state.effects, entry)
    return int(place)


@step
def _append(products: Products, entry: Entry, coef: float, precision: float) -> None:
    index, products.count[0] = products.count[0], products.count[0] + 1
    products.kind[index], products.coef[index], products.precision[index] = (
        entry[0] - PRODUCT,
        coef,
        precision,
    )
    products.factors[index, 0], products.factors[index, 1] = entry[1], entry[2]


@step
def _load_roots(components: Components, weight: Array, block: JointBlock, members: Array) -> None:
    """Set the roots of the rows' precisions: for all rows, and for each component's alone."""
    for component in range(components.count[0]):
        clear(members[component])
    fill(block.root[len(components.labels) :], 0.0)
    for row in range(len(components.labels)):
        component = components.labels[row]
        block.root[row] = members[component, row] = math.sqrt(
            components.precision[component] * weight[row]
        )
