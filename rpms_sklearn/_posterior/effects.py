"""Coefficients in the user's units, and which covariates matter."""

import numpy as np

from .._model.problem import Problem
from .._typing import Array
from .draws import AnyDraws, owners
from .regressions import regressions_of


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
    inclusion = regressions_of(problem, draws).inclusion()
    included = inclusion.by_column(inclusion.anywhere()) & (draws.sizes > 0)
    return np.asarray(np.logical_or.reduceat(included, draws.starts[:-1], axis=1).mean(axis=1))


def feature_importances(problem: Problem, draws: AnyDraws) -> Array:
    """Return each column's share of the fitted effect.

    A term's effect in a regression is the standard deviation, over the training rows, of what it
    adds to the mean. Effects are averaged over regressions, by size, and over draws, and summed
    by column.
    """
    regressions, spreads, sizes = regressions_of(problem, draws), problem.term_spreads, draws.sizes
    coef, beyond = regressions.coef, regressions.variance_beyond_trends()
    effect = spreads * np.array([np.abs(line) @ sizes for line in coef])
    for term in np.flatnonzero(beyond.any(axis=1)):
        bent = np.sqrt(beyond[term])[owners(draws.starts)]
        effect[term] = np.hypot(spreads[term] * coef[term], bent) @ sizes
    by_column = problem.encoder.by_column(np.add, effect)
    return np.asarray(by_column / (by_column.sum() or 1.0))
