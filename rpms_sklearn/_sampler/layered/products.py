"""The prior of the products: which factors they take, how many there are, and how large."""

import math

from numpy.random import Generator

from ..._compiled import inline, step
from ..._model.layered_arrays import Factors, ProductPrior
from ..._typing import Array
from ..updates.variates import draw_gamma, draw_index
from .state import Products


@step
def is_idle(prior: ProductPrior, shared: Array, term: int) -> bool:
    """Say whether a partner has no shared effect."""
    result = shared[term] == 0.0
    for other in range(term + 1, prior.stop[term]):
        result &= shared[other] == 0.0
    return bool(result)


@step
def draw_factor(rng: Generator, prior: ProductPrior, shared: Array, kind: int, side: int) -> int:
    """Draw one side's factor from the prior, given the shared effects."""
    first, stop = prior.partner_starts[2 * kind + side], prior.partner_starts[2 * kind + side + 1]
    while True:
        term = prior.partners[first + draw_index(rng, stop - first)]
        if not is_idle(prior, shared, term) or rng.random() < prior.idle_weight[kind]:
            return draw_factor_of(rng, prior.factors, prior.shapes[kind, side], term)


@step
def draw_factor_of(rng: Generator, factors: Factors, shape: int, term: int) -> int:
    """Draw one of a partner's factors, by their weights."""
    first, stop = factors.starts[shape, term], factors.starts[shape, term + 1]
    while True:
        factor = first + draw_index(rng, stop - first)
        if factors.weight[factor] == 1.0 or rng.random() < factors.weight[factor]:
            return int(factor)


@inline
def is_allowed(prior: ProductPrior, a: int, b: int) -> bool:
    """Say whether two factors are of different columns."""
    return bool(prior.column[prior.factors.term[a]] != prior.column[prior.factors.term[b]])


@step
def partner_weights(prior: ProductPrior, shared: Array, kind: int) -> tuple[float, float]:
    """Return the weight of all pairs of a kind's partners, and the share that is allowed."""
    first, middle = prior.partner_starts[2 * kind], prior.partner_starts[2 * kind + 1]
    stop = prior.partner_starts[2 * kind + 2]
    partners, idle = prior.partners, prior.idle_weight[kind]
    left, right, barred, alike, column, next_right = 0.0, 0.0, 0.0, 0.0, -2, middle
    for place in range(middle, stop):
        right += idle if is_idle(prior, shared, partners[place]) else 1.0
    for place in range(first, middle):  # Both sides ascend by column.
        if prior.column[partners[place]] != column:
            column, alike = prior.column[partners[place]], 0.0
            while next_right < stop and prior.column[partners[next_right]] <= column:
                if prior.column[partners[next_right]] == column:
                    alike += idle if is_idle(prior, shared, partners[next_right]) else 1.0
                next_right += 1
        weight = idle if is_idle(prior, shared, partners[place]) else 1.0
        left, barred = left + weight, barred + weight * alike
    return left * right, 1.0 - barred / (left * right)


@step
def log_partner_prior(
    prior: ProductPrior, shared: Array, products: Products, entries: Array, first_family: int
) -> float:
    """Return the part of the products' log prior that depends on which shared effects are zero.

    The products are those in ``products``, and those among ``entries``.
    """
    result, term = 0.0, prior.factors.term
    for kind in range(len(prior.shapes)):
        count, n_idle = 0, 0
        for index in range(products.count[0]):
            if products.kind[index] == kind:
                a, b = products.factors[index, 0], products.factors[index, 1]
                count = count + 1
                n_idle = (
                    n_idle
                    + int(is_idle(prior, shared, term[a]))
                    + int(is_idle(prior, shared, term[b]))
                )
        for index in range(len(entries)):
            if entries[index, 0] == first_family + kind:
                a, b = entries[index, 1], entries[index, 2]
                count = count + 1
                n_idle = (
                    n_idle
                    + int(is_idle(prior, shared, term[a]))
                    + int(is_idle(prior, shared, term[b]))
                )
        total, allowed = partner_weights(prior, shared, kind)
        result -= products.rate[kind] * allowed
        if count:
            result += n_idle * math.log(prior.idle_weight[kind]) - count * math.log(total)
    return result


@step
def update_product_slabs(
    rng: Generator, prior: ProductPrior, shared: Array, products: Products
) -> None:
    """Draw each product's τ ~ Gamma(ν + ½, ν v + ½ β²), and then each kind's v and ρ."""
    nu = prior.shape
    for kind in range(len(prior.shapes)):
        count, total = 0.0, 0.0
        for index in range(products.count[0]):
            if products.kind[index] == kind:
                rate = nu * products.scale[kind] + 0.5 * products.coef[index] ** 2
                products.precision[index] = draw_gamma(rng, nu + 0.5, rate)
                count, total = count + 1.0, total + products.precision[index]
        shape, rate = prior.scale[kind, 0], prior.scale[kind, 1]
        products.scale[kind] = draw_gamma(rng, shape + nu * count, rate + nu * total)
        shape, rate = prior.rate[kind, 0], prior.rate[kind, 1]
        allowed = partner_weights(prior, shared, kind)[1]
        products.rate[kind] = draw_gamma(rng, shape + count, rate + allowed)
