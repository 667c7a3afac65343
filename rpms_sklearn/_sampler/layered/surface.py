"""The regression and the spread at every row, from the present coefficients."""

import math

from ..._compiled import inline, lanes, special, step
from ..._compiled.lanes import WIDTH
from ..._model.layered_arrays import LayeredPrior
from ..._model.predictor import FIRST, Summands, add_column, add_summand, clear, load_summands
from ..._model.warp import load_slopes, warp
from ..._typing import Array
from ..updates.rows import copy, fill
from .design import Design, Intervals
from .state import State
from .units import add_by_unit
from .workspace import Mixture, RegressionWork, Workspace


@step
def list_summands(prior: LayeredPrior, state: State, summands: Summands) -> None:
    """List the bends and the products that are in use, and those of the unshrunk functions."""
    effects, products = state.effects, state.products
    summands.starts[1] = 0
    for knot in range(len(effects.bend)):
        if effects.bend[knot] != 0.0:
            _append(summands, prior.products.factors.first_bend + knot, 0, effects.bend[knot])
    for index in range(products.count[0]):
        a, b = products.factors[index, 0], products.factors[index, 1]
        _append(summands, a, b, products.coef[index])
    pairs, weights = prior.treatment.pairs, prior.treatment.weights
    for index in range(pairs.shape[1]):
        coef = 0.0
        for function in range(len(weights)):
            coef += effects.unshrunk[function] * weights[function, index]
        _append(summands, pairs[0, index], pairs[1, index], coef)


@inline
def _append(summands: Summands, a: int, b: int, coef: float) -> None:
    index = summands.starts[1]
    summands.factors[0, index], summands.factors[1, index], summands.coef[index] = a, b, coef
    summands.starts[1] = index + 1


@step
def load_surface(design: Design, prior: LayeredPrior, state: State, work: Workspace) -> None:
    """Set all of the mixture's vectors that the components have in common."""
    columns, mixture, regression = design.columns, work.mixture, work.regression
    factors, dense = prior.products.factors, work.block.dense
    shared, y = regression.shared, state.latent.y
    list_summands(prior, state, regression.summands)
    load_summands(columns, factors, regression.summands, FIRST, dense, mixture.curve)
    starts, terms = design.unit_starts, prior.units.terms
    add_by_unit(columns, starts, terms, state.units.effect, 1.0, mixture.curve)
    for function, coef in enumerate(state.effects.unshrunk):
        add_by_unit(columns, starts, terms, prior.treatment.offsets[function], coef, mixture.curve)
    clear(mixture.sharpness)
    for term in prior.shape.spread_terms:
        if state.shape.spread[term] != 0.0:
            coef = -state.shape.spread[term]
            add_summand(columns, factors, term, FIRST, coef, dense, mixture.sharpness)
    knots, slopes, target = prior.shape.knots, regression.slopes, mixture.target
    load_slopes(knots, state.shape.turns, slopes)
    fill(target[len(y) :], 0.0)
    copy(y, target)
    for row in range(0, len(target), WIDTH):
        is_open = lanes.load(design.outcome.side, row) * lanes.load(design.outcome.side, row)
        end = lanes.where_positive(
            is_open, lanes.load(design.outcome.bound, row), lanes.load(target, row)
        )
        z, zero = warp(knots, slopes, end), lanes.full(0.0)
        lanes.store(mixture.bound, row, lanes.where_positive(is_open, z, zero))
        lanes.store(
            target, row, lanes.where_positive(is_open, zero, z) - lanes.load(mixture.curve, row)
        )
        lanes.store(mixture.sharpness, row, special.exp(lanes.load(mixture.sharpness, row)))
    load_shared(prior, state, shared)
    for term in range(len(shared)):
        if shared[term] != 0.0:
            add_column(columns, term, -shared[term], target)


@step
def load_shared(prior: LayeredPrior, state: State, shared: Array) -> None:
    """Set each term's shared effect, with what the unshrunk functions add to it."""
    copy(state.effects.shared, shared)
    for arm in range(len(state.effects.unshrunk)):
        for term in range(len(shared)):
            shared[term] += state.effects.unshrunk[arm] * prior.treatment.slopes[arm, term]


@step
def load_components(state: State, work: RegressionWork) -> None:
    """Set each component's coefficients, and count its rows."""
    components, deviation = state.components, state.effects.deviation
    fill(work.size, 0)
    for component in range(components.count[0]):
        for term in range(len(work.shared)):
            work.coef[component, term] = work.shared[term] + deviation[component, term]
    if components.count[0] == 1:
        work.size[0] = len(components.labels)
    for row in range(len(components.labels) if components.count[0] > 1 else 0):
        work.size[components.labels[row]] += 1


@inline
def load_errors(labels: Array, mixture: Mixture, work: RegressionWork) -> None:
    """Set as the residual each row's error in its own component."""
    for row in range(len(labels)):
        work.residual[row] = mixture.error[labels[row], row]


@inline
def add_open_values(outcome: Intervals, y: Array, bound: Array, residual: Array) -> None:
    """Complete the residuals with h(y), where ``load_surface`` left it out."""
    for row in range(len(y)):
        if outcome.side[row] != 0.0:
            residual[row] += y[row]
            if outcome.bound[row] > -math.inf:
                residual[row] += bound[row] - outcome.bound[row]
