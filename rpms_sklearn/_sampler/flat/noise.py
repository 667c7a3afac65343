"""The residuals: latent values of tied responses, and the noise precisions."""

import math

from numpy.random import Generator

from ..._compiled import step
from ..._model.arrays import Data, Prior
from ..._typing import Array
from ..updates.variates import draw_gamma, draw_truncated_normal
from .groups import dot, fill
from .state import State


@step
def update_ties(rng: Generator, data: Data, state: State) -> None:
    """Draw each tied y_i ~ Normal(x_i β_j, precision λ_j), inside its interval."""
    for row in range(len(state.y)):
        lower, upper, j = data.lower[row], data.upper[row], state.labels[row]
        if lower < upper:
            mean, root = dot(data.terms, row, state.coef[:, j]), math.sqrt(state.precision[j])
            z = draw_truncated_normal(rng, (lower - mean) * root, (upper - mean) * root)
            state.y[row] = min(max(mean + z / root, lower), upper)


@step
def sum_squared_errors(data: Data, state: State, squared_error: Array) -> None:
    """Set each cluster's Σ (y_i - x_i β_j)²."""
    fill(squared_error, 0.0)
    for row in range(len(state.y)):
        j = state.labels[row]
        error = state.y[row] - dot(data.terms, row, state.coef[:, j])
        squared_error[j] += error * error


@step
def update_noise(rng: Generator, prior: Prior, state: State, squared_error: Array) -> None:
    """Draw λ ~ Gamma(a_λ + n / 2, b_λ + ½ Σ (y_i - x_i β)²).

    With noise per cluster, λ_j ~ Gamma(ν + n_j / 2, ν / λ + ½ Σ (y_i - x_i β_j)²), and then
    1 / λ ~ Gamma(a_λ + k ν, b_λ + ν Σ λ_j).
    """
    n_clusters, nu = state.n_clusters[0], prior.cluster_noise_shape
    shape, rate = prior.noise
    if nu > 0.0:
        for j in range(n_clusters):
            squares = max(squared_error[j], state.size[j] * prior.min_variance)
            own_rate = nu / state.noise_precision[0] + 0.5 * squares
            state.precision[j] = draw_gamma(rng, nu + 0.5 * state.size[j], own_rate)
            rate += nu * state.precision[j]
        state.noise_precision[0] = 1.0 / draw_gamma(rng, shape + n_clusters * nu, rate)
    else:
        for j in range(n_clusters):
            rate += 0.5 * squared_error[j]
        state.noise_precision[0] = draw_gamma(rng, shape + 0.5 * len(state.y), rate)
        fill(state.precision[:n_clusters], state.noise_precision[0])
