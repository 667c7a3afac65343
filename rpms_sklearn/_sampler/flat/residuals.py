"""The residuals: latent values of tied responses, and the sums of squares."""

from numpy.random import Generator

from ..._compiled import step
from ..._model.arrays import Data
from ..._typing import Array
from ..updates.noise import draw_latent
from ..updates.rows import dot, fill
from .state import State


@step
def update_ties(rng: Generator, data: Data, state: State) -> None:
    """Draw each tied y_i ~ Normal(x_i β_j, precision λ_j), inside its interval."""
    for row in range(len(state.y)):
        lower, upper, j = data.lower[row], data.upper[row], state.labels[row]
        if lower < upper:
            mean = dot(data.terms, row, state.coef[:, j])
            state.y[row] = draw_latent(rng, mean, state.precision[j], lower, upper)


@step
def sum_squared_errors(data: Data, state: State, squared_error: Array) -> None:
    """Set each cluster's Σ (y_i - x_i β_j)²."""
    fill(squared_error, 0.0)
    for row in range(len(state.y)):
        j = state.labels[row]
        error = state.y[row] - dot(data.terms, row, state.coef[:, j])
        squared_error[j] += error * error
