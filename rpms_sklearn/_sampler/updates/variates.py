"""Random variates that stay finite and exact at extreme parameters."""

import math

from numpy.random import Generator

from ..._compiled import inline, step
from ..._typing import Array

_TINY, _HUGE = 1e-100, 1e100


@inline
def draw_index(rng: Generator, n: int) -> int:
    """Draw uniformly from 0, ..., n - 1."""
    return int(rng.random() * n)


@step
def shuffle(rng: Generator, rows: Array) -> None:
    """Put the rows in random order, in place."""
    for index in range(1, len(rows)):
        other = draw_index(rng, index + 1)
        rows[index], rows[other] = rows[other], rows[index]


@step
def draw_normal(rng: Generator) -> float:
    """Draw from the standard Normal."""
    return rng.standard_normal()


@step
def draw_stride(rng: Generator) -> float:
    """Draw a step of a random walk, on a scale from 0.05 to 1, so that none needs tuning."""
    return draw_normal(rng) * math.exp(-3.0 * rng.random())


@step
def draw_exponential(rng: Generator) -> float:
    """Draw from the standard exponential: minus the log of a uniform."""
    return rng.standard_exponential()


@step
def _draw_unit_gamma(rng: Generator, shape: float) -> float:
    """Draw from Gamma(shape, 1) for shape >= 1 (Marsaglia and Tsang 2000)."""
    # Generator.standard_gamma does the same, but takes seconds longer to compile.
    d = shape - 1.0 / 3.0
    c = 1.0 / math.sqrt(9.0 * d)
    while True:
        z = draw_normal(rng)
        root = 1.0 + c * z
        if root <= 0.0:
            continue
        v, u, square = root * root * root, rng.random(), z * z
        if u < 1.0 - 0.0331 * square * square:
            return d * v
        if not math.log(u) > 0.5 * square + d * (1.0 - v + math.log(v)):
            return d * v


@step
def draw_log_gamma(rng: Generator, shape: float) -> float:
    """Draw the log of a Gamma(shape, 1), which at small shapes would itself underflow."""
    boost = 0.0
    if shape < 1.0:
        boost = min(draw_exponential(rng) / shape, 1e6)
        shape += 1.0
    return math.log(_draw_unit_gamma(rng, shape)) - boost


@step
def draw_gamma(rng: Generator, shape: float, rate: float) -> float:
    """Draw from Gamma(shape, rate), never 0 or infinity."""
    value = _draw_unit_gamma(rng, shape) if shape >= 1.0 else math.exp(draw_log_gamma(rng, shape))
    return min(max(value / rate, _TINY), _HUGE)


@step
def draw_beta(rng: Generator, a: float, b: float) -> float:
    """Draw from Beta(a, b), never 0."""
    return max(1.0 / (1.0 + math.exp(draw_log_gamma(rng, b) - draw_log_gamma(rng, a))), _TINY)


@step
def draw_truncated_normal(rng: Generator, lower: float, upper: float) -> float:
    """Draw a standard Normal inside (lower, upper), by rejection (Robert 1995)."""
    sign = 1.0
    if lower + upper < 0.0:
        sign, lower, upper = -1.0, -upper, -lower
    nearest = max(lower, 0.0)
    while True:
        if (upper - nearest) * (upper + nearest) < 3.0:
            z = lower + (upper - lower) * rng.random()
            penalty = 0.5 * (z - nearest) * (z + nearest)
        elif lower < 0.0:
            z, penalty = draw_normal(rng), 0.0
        else:
            rate = 0.5 * (lower + math.sqrt(lower * lower + 4.0))
            z = lower + draw_exponential(rng) / rate
            penalty = 0.5 * (z - rate) * (z - rate)
        if not (z < lower or z > upper or draw_exponential(rng) < penalty):
            return sign * z


@step
def draw_weighted(rng: Generator, weights: Array) -> int:
    """Draw an index with probability proportional to its weight."""
    total = 0.0
    for j in range(len(weights)):
        total += weights[j]
    remaining, chosen = rng.random() * total, 0
    for j in range(len(weights)):
        if weights[j] > 0.0:
            chosen = j
            remaining -= weights[j]
            if remaining < 0.0:
                break
    return chosen


@inline
def log_gamma_density(x: float, shape: float, rate: float) -> float:
    """Return the log density of Gamma(shape, rate) at x."""
    return shape * math.log(rate * x) - math.lgamma(shape) - math.log(x) - rate * x


@inline
def log_sigmoid(x: float) -> float:
    """Return the log of the probability whose log odds are x."""
    return min(x, 0.0) - math.log(1.0 + math.exp(-abs(x)))
