"""One Normal distribution, for values that are known only to lie in intervals."""

import math

import numpy as np
from scipy.special import log_ndtr

from ..._tables.scaling import centre_and_scale
from ..._typing import Array, Pair

# Only a rough scale is needed. Stopping early also keeps it finite where the likelihood has no top.
_EM_STEPS = 25
_NARROW = 1e-3  # In standard deviations. Such an interval is as good as its middle.
SMALLEST = 1e-300  # Stands in for zero, so that a logarithm stays finite.


def log_normal_mass(a: Array, b: Array) -> Array:
    """Return log P(a < Z < b), from the nearer tail."""
    mirrored = a > -b
    low, high = log_ndtr(np.where(mirrored, -b, a)), log_ndtr(np.where(mirrored, -a, b))
    return np.asarray(high + np.log(np.maximum(-np.expm1(low - high), SMALLEST)))


def fit_normal(lower: Array, upper: Array) -> Pair:
    """Return the mean and the standard deviation, by EM. Some bound must be finite."""
    edges = np.concatenate([lower, upper])
    edges = edges[np.isfinite(edges)]
    mean, first = centre_and_scale(edges) if np.ptp(edges) else (float(edges[0]), 1.0)
    spread = first
    for _ in range(_EM_STEPS):
        values, variances = truncated_moments(lower, upper, mean, spread)
        mean = float(values.mean())
        # The first guess counts as one more row, which keeps the spread from vanishing.
        squares = ((values - mean) ** 2 + variances).sum() + first**2
        spread = math.sqrt(squares / (len(values) + 1))
    return mean, spread


def fill_in(lower: Array, upper: Array) -> Array:
    """Return each value's expectation inside its interval, under the Normal that fits them all."""
    return truncated_moments(lower, upper, *fit_normal(lower, upper))[0]


def truncated_moments(
    lower: Array, upper: Array, mean: float, spread: float
) -> tuple[Array, Array]:
    """Return the mean and the variance of Normal(mean, spread²) inside each interval."""
    is_wide = upper - lower > _NARROW * spread
    values, variances = np.zeros((2, len(lower)))
    values[~is_wide] = (lower[~is_wide] + upper[~is_wide]) / 2
    ends = (np.stack([lower[is_wide], upper[is_wide]]) - mean) / spread
    heights = np.exp(-0.5 * ends**2 - log_normal_mass(*ends)) / math.sqrt(2.0 * math.pi)
    slopes = np.where(np.isfinite(ends), ends, 0.0) * heights
    shift = heights[0] - heights[1]
    values[is_wide] = mean + spread * shift
    variances[is_wide] = spread**2 * np.clip(1.0 + slopes[0] - slopes[1] - shift**2, 0.0, 1.0)
    return np.clip(values, lower, upper), variances
