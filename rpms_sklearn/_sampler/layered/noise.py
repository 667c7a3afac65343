"""The noise of a layered model: its precisions and its spread."""

import math

from numpy.random import Generator

from ..._compiled import lanes, special, step
from ..._compiled.lanes import WIDTH
from ..._model.layered_arrays import LayeredPrior
from ..._model.predictor import evaluate, factor_pieces, locate
from ..._tables.rows import Rows
from ..._typing import Array
from ..updates.noise import update_noise
from ..updates.rows import fill
from ..updates.variates import draw_beta, draw_exponential, draw_normal, draw_stride
from .state import Components, State
from .workspace import RegressionWork, Workspace

_LONGEST_NEWTON_STEP = 0.5  # Beyond this, a quadratic says little about an exponential.
_DOUBT = 1.5  # A proposal is this much wider than the quadratic's Normal.


@step
def update_precisions(
    rng: Generator, prior: LayeredPrior, components: Components, work: RegressionWork
) -> None:
    """Draw each λ_g, given its rows' weighted squared residuals, and the overall λ."""
    fill(work.squared_error, 0.0)
    if components.count[0] == 1:
        total = lanes.full(0.0)
        for row in range(0, len(work.residual), WIDTH):
            residual = lanes.load(work.residual, row)
            total = total + lanes.load(work.weight, row) * residual * residual
        work.squared_error[0] = lanes.total(total)
    for row in range(len(components.labels) if components.count[0] > 1 else 0):
        work.squared_error[components.labels[row]] += work.weight[row] * work.residual[row] ** 2
    noise = prior.noise, prior.cluster_noise_shape, prior.min_variance
    size = work.size[: components.count[0]]
    update_noise(
        rng, noise, size, work.squared_error, components.precision, components.noise_precision
    )


@step
def update_spread(
    rng: Generator,
    columns: Rows,
    prior: LayeredPrior,
    state: State,
    work: Workspace,
    n_tries: float,
) -> None:
    """Move the non-zero s_d and try a few others, by Metropolis-Hastings. Then draw their density.

    With e_i the squared standardised residual and v_i the term's line, raising s_d by t
    multiplies the likelihood by exp(-t Σ v_i - ½ Σ e_i (exp(-2 t v_i) - 1)).
    """
    terms, shape, slab = prior.shape.spread_terms, state.shape, prior.shape.spread_precision
    if len(terms) == 0:
        return
    components, weight, n_used = state.components, work.regression.weight, 0
    squares, line = work.regression.squares, work.regression.line
    factor = work.regression.new_weight
    fill(squares[len(components.labels) :], 0.0)
    for row in range(len(components.labels)):
        squares[row] = (
            components.precision[components.labels[row]] * work.regression.residual[row] ** 2
        )
    for term in terms:
        old, is_even = shape.spread[term], False
        for other in prior.shape.even_terms:
            is_even |= other == term
        visit = 1.0 if is_even else min(n_tries / len(terms), 1.0)
        density = 0.5 if is_even else shape.spread_density[0]
        if old == 0.0 and rng.random() >= visit:
            continue
        is_walk = rng.random() < 0.5
        if old != 0.0 or not is_walk:
            total, curvature = _load_line(columns, prior, term, weight, work.block.dense[0], line)
            precision, mean = (curvature + slab) / _DOUBT**2, 0.0
            new = old + 4.0 * draw_stride(rng) / math.sqrt(precision) if is_walk else 0.0
            if old == 0.0:
                mean = _newton_step(squares, weight, line, total, curvature + slab)
                new = mean + draw_normal(rng) / math.sqrt(precision)
            gain = _try(squares, weight, line, new - old, factor) - (new - old) * total
            if is_walk:
                gain -= 0.5 * slab * (new * new - old * old)
            else:
                if old != 0.0:
                    mean = _newton_step(
                        squares, factor[: len(weight)], line, total, curvature + slab
                    )
                value = old + new
                birth = math.log(density / (1.0 - density) / visit * math.sqrt(slab / precision))
                birth += 0.5 * (precision * (value - mean) ** 2 - slab * value * value)
                gain += birth if old == 0.0 else -birth
            if gain > -draw_exponential(rng):
                shape.spread[term] = new
                for row in range(0, len(weight), WIDTH):
                    lanes.store(weight, row, lanes.load(factor, row))
        n_used += shape.spread[term] != 0.0 and not is_even
    a, b = prior.shape.spread_density
    n_unused = len(terms) - len(prior.shape.even_terms) - n_used
    shape.spread_density[0] = min(draw_beta(rng, a + n_used, b + n_unused), 1 - 1e-9)


@step
def _load_line(
    columns: Rows, prior: LayeredPrior, term: int, weight: Array, dense: Array, line: Array
) -> tuple[float, float]:
    """Set v, with 0 in the padding. Return Σ v, and the expected curvature 2 Σ v²."""
    at = locate(columns, prior.products.factors, term, dense)
    x = columns.values[at:] if at >= 0 else dense
    pieces = factor_pieces(prior.products.factors, term)
    total = squares = zero = lanes.full(0.0)
    for row in range(0, len(weight), WIDTH):
        v = lanes.where_positive(
            lanes.load(weight, row), evaluate(pieces, lanes.load(x, row)), zero
        )
        lanes.store(line, row, v)
        total, squares = total + v, squares + v * v
    return lanes.total(total), 2.0 * lanes.total(squares)


@step
def _newton_step(
    squares: Array, weight: Array, line: Array, total: float, precision: float
) -> float:
    """Return about the best s_d, from weights in which it is zero."""
    slope = lanes.full(0.0)
    for row in range(0, len(weight), WIDTH):
        slope = slope + lanes.load(squares, row) * lanes.load(weight, row) * lanes.load(line, row)
    best = (lanes.total(slope) - total) / precision
    return float(min(max(best, -_LONGEST_NEWTON_STEP), _LONGEST_NEWTON_STEP))


@step
def _try(squares: Array, weight: Array, line: Array, change: float, result: Array) -> float:
    """Put the weights after a change in ``result``. Return what -½ Σ e_i gains."""
    gain = lanes.full(0.0)
    for row in range(0, len(weight), WIDTH):
        old = lanes.load(weight, row)
        new = old * special.exp(lanes.load(line, row) * (-2.0 * change))
        lanes.store(result, row, new)
        gain = gain + lanes.load(squares, row) * (old - new)
    return float(0.5 * lanes.total(gain))
