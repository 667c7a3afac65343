"""Coefficients in the user's units, and which covariates matter."""

import numpy as np

from .._model.bases import bends_at
from .._model.problem import Problem
from .._typing import Array
from .draws import AnyDraws, LayeredDraws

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
    return response.levels(intercept, precision), response.effects(slopes, precision)


def column_inclusion(problem: Problem, draws: AnyDraws) -> Array:
    """Return, for each column and component, whether the column has an effect or a curve."""
    encoder = problem.encoder
    included = (draws.coef != 0.0) & np.isfinite(encoder.term_scales[1])[:, None]
    if isinstance(draws, LayeredDraws) and len(draws.bend):
        curves = problem.layered_prior.curves
        is_bent = np.logical_or.reduceat(draws.bend != 0.0, curves.starts[:-1], axis=0)
        included[curves.term] |= np.repeat(is_bent, np.diff(draws.starts), axis=1)
    return np.asarray(np.logical_or.reduceat(included, encoder.term_starts[:-1], axis=0))


def inclusion_probabilities(problem: Problem, draws: AnyDraws) -> Array:
    """Return the probability that each column has an effect for at least one training row."""
    included = column_inclusion(problem, draws) & (draws.sizes > 0)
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
    spreads, sizes = term_spreads(problem), draws.sizes
    effect = spreads * np.array([np.abs(line) @ sizes for line in draws.coef])
    if isinstance(draws, LayeredDraws) and len(draws.bend):
        curves, n_rows = problem.layered_prior.curves, len(problem.y)
        rows = problem.data.terms.take(np.arange(0, n_rows, -(-n_rows // _CURVE_ROWS)))
        columns = rows.matrix(len(spreads))[:, curves.term].toarray().T
        for curve, (term, x) in enumerate(zip(curves.term, columns, strict=True)):
            bends, own = bends_at(curves, curve, x)
            variance = np.sum(draws.bend[own] * (bends.T @ bends @ draws.bend[own]), axis=0) / len(
                x
            )
            bent = np.repeat(np.sqrt(np.abs(variance)), np.diff(draws.starts))
            effect[term] = np.hypot(spreads[term] * draws.coef[term], bent) @ sizes
    by_column = np.add.reduceat(effect, problem.encoder.term_starts[:-1])
    return np.asarray(by_column / (by_column.sum() or 1.0))
