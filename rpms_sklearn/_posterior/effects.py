"""Coefficients in the user's units, and which covariates matter."""

import numpy as np

from .._model.problem import Problem
from .._tables.encoding import Encoder
from .._typing import Array
from .draws import AnyDraws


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
    return response.effects(intercept, precision), response.effects(slopes, precision)


def column_inclusion(encoder: Encoder, coef: Array) -> Array:
    """Return, for each column and component, whether any of the column's terms is non-zero."""
    included = (coef != 0.0) & np.isfinite(encoder.term_scales[1])[:, None]
    return np.asarray(np.logical_or.reduceat(included, encoder.term_starts[:-1], axis=0))


def inclusion_probabilities(encoder: Encoder, draws: AnyDraws) -> Array:
    """Return the probability that each column is non-zero in at least one cluster."""
    included = column_inclusion(encoder, draws.coef) & (draws.sizes > 0)
    return np.asarray(np.logical_or.reduceat(included, draws.starts[:-1], axis=1).mean(axis=1))


def feature_importances(problem: Problem, draws: AnyDraws) -> Array:
    """Return each column's share of the fitted effect.

    A term's effect in a cluster is |β| times the term's standard deviation over the training
    rows. Effects are averaged over clusters, by size, and over draws, and summed by column.
    """
    encoder, terms, n_rows = problem.encoder, problem.data.terms, len(problem.y)
    first, second = np.zeros((2, encoder.n_terms))
    for start in range(0, len(terms.values), 2**20):
        indices, values = terms.indices[start:][: 2**20], terms.values[start:][: 2**20]
        first += np.bincount(indices, values, encoder.n_terms) / n_rows
        second += np.bincount(indices, values**2, encoder.n_terms) / n_rows
    sizes = draws.sizes
    magnitude = np.array([np.abs(line) @ sizes for line in draws.coef])
    effect = np.sqrt(np.maximum(second - first**2, 0.0)) * magnitude
    by_column = np.add.reduceat(effect, encoder.term_starts[:-1])
    return np.asarray(by_column / (by_column.sum() or 1.0))
