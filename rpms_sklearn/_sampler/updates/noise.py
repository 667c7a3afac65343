"""The noise: its precisions, and the latent value behind an outcome that is an interval."""

import math

from numpy.random import Generator

from ..._compiled import inline, step
from ..._typing import Array, Pair
from .rows import fill
from .variates import draw_gamma, draw_truncated_normal


@inline
def draw_latent(rng: Generator, mean: float, precision: float, lower: float, upper: float) -> float:
    """Draw from a Normal, inside an interval."""
    root = math.sqrt(precision)
    z = draw_truncated_normal(rng, (lower - mean) * root, (upper - mean) * root)
    return min(max(mean + z / root, lower), upper)


@step
def update_noise(
    rng: Generator,
    prior: tuple[Pair, float, float],
    size: Array,
    squared_error: Array,
    precision: Array,
    overall: Array,
) -> None:
    """Draw λ ~ Gamma(a_λ + n / 2, b_λ + ½ Σ (y_i - x_i β)²), into ``overall`` and ``precision``.

    With noise per regression, λ_j ~ Gamma(ν + n_j / 2, ν / λ + ½ Σ (y_i - x_i β_j)²), and then
    1 / λ ~ Gamma(a_λ + k ν, b_λ + ν Σ λ_j). ``prior`` is (a_λ, b_λ), ν and the least variance.
    """
    (shape, rate), nu, min_variance = prior
    if nu > 0.0:
        for j in range(len(size)):
            squares = max(squared_error[j], size[j] * min_variance)
            precision[j] = draw_gamma(rng, nu + 0.5 * size[j], nu / overall[0] + 0.5 * squares)
            rate += nu * precision[j]
        overall[0] = 1.0 / draw_gamma(rng, shape + len(size) * nu, rate)
    else:
        n_rows = 0
        for j in range(len(size)):
            n_rows, rate = n_rows + size[j], rate + 0.5 * squared_error[j]
        overall[0] = draw_gamma(rng, shape + 0.5 * n_rows, rate)
        fill(precision[: len(size)], overall[0])
