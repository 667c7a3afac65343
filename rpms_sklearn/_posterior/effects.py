"""Coefficients in the user's units, and which covariates matter."""

import numpy as np

from .._model.factors import factor_values
from .._model.problem import Problem
from .._typing import Array
from .draws import AnyDraws, LayeredDraws
from .local_effects import Inclusion, linear_coef, owners

_CURVE_ROWS = 2000  # The spread of a curve is taken over this many rows.


def user_coefficients(problem: Problem, coef: Array, precision: Array) -> tuple[Array, Array]:
    """Return the intercepts and the other terms' effects, in the outcome's ``effect_unit``.

    ``coef`` has shape (n_terms, n). ``precision`` has each of the n draws' overall noise precision.
    """
    encoder, response = problem.encoder, problem.response
    origins, units = encoder.term_scales
    slopes, intercept = coef / units[:, None], np.zeros(coef.shape[1])
    if encoder.intercept:
        intercept = response.origin / response.unit + slopes[0] - origins @ slopes
        slopes = slopes[1:]
    return response.intercepts(intercept, precision), response.effects(slopes, precision)


def inclusion_probabilities(problem: Problem, draws: AnyDraws) -> Array:
    """Return the probability that each column has an effect for at least one training row."""
    included = Inclusion(problem, draws, term_spreads(problem)).anywhere() & (draws.sizes > 0)
    return np.asarray(np.logical_or.reduceat(included, draws.starts[:-1], axis=1).mean(axis=1))


def term_spreads(problem: Problem) -> Array:
    """Return each term's standard deviation over the training rows."""
    n_terms, terms, n_rows = problem.encoder.n_terms, problem.data.terms, len(problem.y)
    first, second = np.zeros((2, n_terms))
    for start in range(0, len(terms.values), 2**20):
        indices, values = terms.indices[start:][: 2**20], terms.values[start:][: 2**20]
        first += np.bincount(indices, values, n_terms) / n_rows
        second += np.bincount(indices, values**2, n_terms) / n_rows
    return np.asarray(np.sqrt(np.maximum(second - first**2, 0.0)))


def feature_importances(problem: Problem, draws: AnyDraws) -> Array:
    """Return each column's share of the fitted effect.

    A term's effect in a regression is the standard deviation, over the training rows, of what it
    adds to the mean. Effects are averaged over regressions, by size, and over draws, and summed
    by column.
    """
    spreads, sizes, coef = term_spreads(problem), draws.sizes, draws.coef
    beyond = np.zeros((len(coef), 0))
    if isinstance(draws, LayeredDraws):
        coef = linear_coef(problem.layered_prior, draws)
        beyond = _variance_beyond_trends(problem, draws)
    effect = spreads * np.array([np.abs(line) @ sizes for line in coef])
    for term in np.flatnonzero(beyond.any(axis=1)):
        bent = np.sqrt(beyond[term])[owners(draws.starts)]
        effect[term] = np.hypot(spreads[term] * coef[term], bent) @ sizes
    by_column = problem.encoder.by_column(np.add, effect)
    return np.asarray(by_column / (by_column.sum() or 1.0))


def _variance_beyond_trends(problem: Problem, draws: LayeredDraws) -> Array:
    """Return what each term's bends and products add in each draw. A product's two share it."""
    prior, n_rows, pair = problem.layered_prior, len(problem.y), draws.product_factors
    result = np.zeros((problem.encoder.n_terms, draws.n_draws))
    rows = problem.data.terms.take(np.arange(0, n_rows, -(-n_rows // _CURVE_ROWS)))
    factors, x = prior.products.factors, rows.dense(len(result))
    for curve, term in enumerate(prior.curves.term):
        own = np.arange(*prior.curves.starts[curve : curve + 2])
        bends = factor_values(factors, factors.first_bend + own, x)
        squares = np.sum(draws.bend[own] * (bends.T @ bends @ draws.bend[own]), axis=0)
        result[term] = np.abs(squares) / len(x)
    terms = prior.products.factors.term[np.where(pair == 0, pair[0], pair)]
    np.add.at(result, (terms, owners(draws.product_starts)), draws.product_coef**2 / 2)
    return result
