"""The first two moments of Y = exp(growth × z), for z ~ Normal(mean, spread²)."""

import math

from ..._compiled import inline, step
from ..._typing import Array

_FAR_TAIL = -25.0  # Below this, Φ(t) is taken from Mills' ratio, before it can underflow.
_REACH = 8.0  # Standard deviations beyond which there is no mass to speak of.


@inline
def capped_moments(growth: float, mean: float, spread: float, cap: float) -> tuple[float, float]:
    """Return E[Y] and E[Y²], with z held below ``cap``."""
    if cap - mean > spread * (_REACH + 2.0 * growth * spread):
        first = math.exp(growth * mean + 0.5 * (growth * spread) ** 2)
        return first, first * first * math.exp((growth * spread) ** 2)
    top, beyond = math.exp(growth * cap), _phi((mean - cap) / spread)
    return (
        _partial(growth, mean, spread, cap) + top * beyond,
        _partial(2.0 * growth, mean, spread, cap) + top * top * beyond,
    )


@step
def added_by_atoms(
    growth: float, mean: float, spread: float, values: Array, lower: Array, upper: Array
) -> tuple[float, float]:
    """Return what is added to E[Y] and E[Y²] when Y in each interval of z becomes one value."""
    first, second = 0.0, 0.0
    for atom in range(len(values)):
        value, a, b = values[atom], lower[atom], upper[atom]
        if mean - b > _REACH * spread or a - mean > spread * (_REACH + 2.0 * growth * spread):
            continue
        mass = _phi((b - mean) / spread) - _phi((a - mean) / spread)
        first += value * mass - _partial(growth, mean, spread, b)
        first += _partial(growth, mean, spread, a)
        second += value * value * mass - _partial(2.0 * growth, mean, spread, b)
        second += _partial(2.0 * growth, mean, spread, a)
    return first, second


@step
def _partial(growth: float, mean: float, spread: float, bound: float) -> float:
    """Return E[Y; z < bound]."""
    distance, tilt = (bound - mean) / spread, growth * spread
    t = distance - tilt
    if t > _FAR_TAIL:
        return math.exp(growth * mean + 0.5 * tilt * tilt) * _phi(t)
    return math.exp(growth * bound - 0.5 * distance**2) / (
        math.sqrt(2.0 * math.pi) * (-t - 1.0 / t)
    )


@inline
def _phi(t: float) -> float:
    return 0.5 * math.erfc(-t / math.sqrt(2.0))
