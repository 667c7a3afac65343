"""The latent outcome: values inside intervals, and the cut points of ordered classes."""

import math

from numpy.random import Generator

from ..._compiled import step
from ..._model.layered_arrays import LayeredPrior
from ..._model.warp import unwarp_one, warp_one
from ..._typing import Array
from ..updates.noise import draw_latent
from ..updates.variates import draw_exponential, draw_stride
from .design import Intervals
from .slabs import shared_precision
from .state import Components, Latent, State
from .workspace import RegressionWork

_NARROW = 1.0  # Standard deviations. Where a value lies in such an interval says little.


@step
def update_latent_outcome(
    rng: Generator,
    outcome: Intervals,
    knots: Array,
    components: Components,
    latent: Latent,
    work: RegressionWork,
    is_thorough: bool,
) -> None:
    """Draw each h(y_i) that is not known from its Normal, inside its interval.

    Unless ``is_thorough``, values are left alone where the interval is narrow beside the noise.
    """
    y, cuts, slopes, residual = latent.y, latent.cuts, work.slopes, work.residual
    for row in range(len(y)):
        lower, upper = outcome.lower[row], outcome.upper[row]
        if len(outcome.level) and outcome.side[row] == 0.0:
            lower, upper = cuts[outcome.level[row] - 1], cuts[outcome.level[row]]
        precision = components.precision[components.labels[row]] * work.weight[row]
        if not (upper - lower) ** 2 * precision > (0.0 if is_thorough else _NARROW**2):
            continue
        if outcome.side[row] != 0.0:  # Here y and h(y) differ by a constant.
            mean = y[row] - residual[row]
            y[row] = draw_latent(rng, mean, precision, lower, upper)
            residual[row] = y[row] - mean
        else:
            mean = warp_one(knots, slopes, y[row]) - residual[row]
            low, high = warp_one(knots, slopes, lower), warp_one(knots, slopes, upper)
            z = draw_latent(rng, mean, precision, low, high)
            y[row], residual[row] = min(max(unwarp_one(knots, slopes, z), lower), upper), z - mean


@step
def update_cuts(
    rng: Generator, level: Array, components: Components, latent: Latent, residual: Array
) -> None:
    """Move each inner cut point, and stretch the latent values on both sides along with it.

    Were those held, the cut could move no further than the nearest of them.
    """
    y, cuts = latent.y, latent.cuts
    for k in range(1, len(cuts) - 1):
        low, high = cuts[k - 1], cuts[k + 1]
        new = cuts[k] + 0.2 * (high - low) * draw_stride(rng)
        if not low < new < high:
            continue
        below, above = (new - low) / (cuts[k] - low), (high - new) / (high - cuts[k])
        log_below, log_above, gain = math.log(below), math.log(above), 0.0
        for is_accepted in (False, True):
            for row in range(len(y)):
                if k <= level[row] <= k + 1:
                    is_below = level[row] == k
                    shift = (
                        (below - 1.0) * (y[row] - low)
                        if is_below
                        else (above - 1.0) * (y[row] - high)
                    )
                    gain += log_below if is_below else log_above
                    gain -= (
                        components.precision[components.labels[row]]
                        * shift
                        * (residual[row] + 0.5 * shift)
                    )
                    if is_accepted:
                        y[row], residual[row] = y[row] + shift, residual[row] + shift
            if is_accepted:
                cuts[k] = new
            elif gain <= -draw_exponential(rng):
                break


@step
def rescale(rng: Generator, prior: LayeredPrior, state: State) -> None:
    """Scale the latent outcome, all effects and the noise together.

    Two classes parted at 0 say nothing of that scale, which would otherwise only creep. This is
    for shared noise, whose precision has the prior Gamma(a_λ, b_λ).
    """
    components, effects = state.components, state.effects
    products, treatment = state.products, prior.treatment
    n_components, regression, curves = components.count[0], prior.regression, prior.curves
    count, squares = 0.0, 0.0
    for term in range(len(effects.shared)):
        gain = regression.term_gain[term]
        count += effects.shared[term] != 0.0
        squares += (
            shared_precision(regression, treatment, effects, term) * effects.shared[term] ** 2
        )
        for component in range(n_components):
            count += effects.deviation[component, term] != 0.0
            squares += (
                effects.deviation_precision[term] * gain * effects.deviation[component, term] ** 2
            )
    for curve in range(len(curves.term)):
        for knot in range(curves.starts[curve], curves.starts[curve + 1]):
            count += effects.bend[knot] != 0.0
            squares += effects.bend_precision[curve] * effects.bend[knot] ** 2
    for index in range(products.count[0]):
        count = count + 1.0
        squares = squares + products.precision[index] * products.coef[index] ** 2
    for coef in effects.unshrunk:
        count, squares = count + 1.0, squares + treatment.precision * coef**2
    for k in range(len(prior.units.terms)):  # u's density and its Jacobian cancel.
        count = count + 1.0
        squares = squares + (state.units.deviation[k] / prior.units.scale[k]) ** 2
    stride, (shape, rate) = 0.5 * draw_stride(rng), prior.noise
    gain = (count - 2.0 * shape) * stride - 0.5 * squares * math.expm1(2.0 * stride)
    if gain - rate * components.noise_precision[0] * math.expm1(-2.0 * stride) > -draw_exponential(
        rng
    ):
        factor = math.exp(stride)
        for vector in (
            state.latent.y,
            effects.shared,
            effects.bend,
            effects.unshrunk,
            products.coef,
            state.units.deviation,
        ):
            for index in range(len(vector)):
                vector[index] *= factor
        for unit in range(len(state.units.effect)):
            for k in range(len(prior.units.terms)):
                state.units.effect[unit, k] *= factor
        components.noise_precision[0] /= factor**2
        for component in range(n_components):
            components.precision[component] = components.noise_precision[0]
            for term in range(len(effects.shared)):
                effects.deviation[component, term] *= factor
