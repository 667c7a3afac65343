"""The exponential and the Normal tail, on lanes."""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from . import lanes
from .decorators import inline
from .lanes import Lanes

_LOG_2 = math.log(2.0)
_EXP_SERIES = tuple(1.0 / math.factorial(power) for power in range(10, -1, -1))


def _tail_series() -> tuple[float, ...]:
    """Interpolate exp(z²/2) P(Z > z) / t, which is smooth in t = 4 / (4 + z), at 2t - 1."""

    def scaled_tail(x: np.ndarray) -> np.ndarray:
        t = (x + 1) / 2
        return np.asarray(erfcx((4 / t - 4) / math.sqrt(2)) / (2 * t))

    series = Chebyshev.interpolate(scaled_tail, 18).convert(kind=Polynomial)
    return tuple(float(coefficient) for coefficient in series.coef[::-1])


_TAIL_SERIES = _tail_series()


@inline
def exp(x: Lanes) -> Lanes:
    """Return exp(x) for x <= 0, to 12 digits. Anything below exp(-700) counts as that."""
    x = lanes.maximum(x, lanes.full(-700.0))
    whole, power = lanes.split_power(x * (1.0 / _LOG_2))
    rest = x - whole * _LOG_2
    result = lanes.full(0.0)
    for coefficient in _EXP_SERIES:
        result = result * rest + coefficient
    return result * power


@inline
def normal_tail(z: Lanes) -> tuple[Lanes, Lanes]:
    """Return P(Z > z), to 11 digits, and the density at z, for a standard Normal Z."""
    t = 4.0 / (4.0 + lanes.maximum(z, 0.0 - z))
    x = 2.0 * t - 1.0
    series = lanes.full(0.0)
    for coefficient in _TAIL_SERIES:
        series = series * x + coefficient
    bell = exp(-0.5 * z * z)
    tail = series * t * bell
    return lanes.where_positive(z, tail, 1.0 - tail), bell * (1.0 / math.sqrt(2.0 * math.pi))
