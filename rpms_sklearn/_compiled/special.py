"""The exponential and the Normal tail, on lanes, and a quick logarithm."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from .._typing import Array
from . import lanes
from .decorators import inline
from .lanes import Lanes

_LOG_2 = math.log(2.0)


def _series(function: Callable[[Array], Array], degree: int, reach: float) -> tuple[float, ...]:
    """Interpolate on [-reach, reach]. Return the coefficients, highest power first."""
    series = Chebyshev.interpolate(function, degree, (-reach, reach)).convert(kind=Polynomial)
    return tuple(float(coefficient) for coefficient in series.coef[::-1])


def _scaled_tail(x: Array) -> Array:
    """Return exp(z²/2) P(Z > z) / t, which is smooth in x = 2t - 1, where t = 4 / (4 + z)."""
    t = (x + 1) / 2
    return np.asarray(erfcx((4 / t - 4) / math.sqrt(2)) / (2 * t))


_EXP_SERIES = _series(np.exp, 8, _LOG_2 / 2)
_TAIL_SERIES = _series(_scaled_tail, 18, 1.0)
_TAIL_EVEN, _TAIL_ODD = _TAIL_SERIES[::2], _TAIL_SERIES[1::2]
_LOG_SERIES = _series(lambda x: np.log(1.5 + x), 4, 0.5)


@inline
def exp(x: Lanes) -> Lanes:
    """Return exp(x) for x < 700, to 11 digits. Anything below exp(-700) counts as that."""
    x = lanes.maximum(x, lanes.full(-700.0))
    whole, power = lanes.split_power(x * (1.0 / _LOG_2))
    return lanes.polynomial(_EXP_SERIES, x - whole * _LOG_2) * power


@inline
def normal_tail(z: Lanes) -> tuple[Lanes, Lanes]:
    """Return P(Z > z), to 11 digits, and the density at z, for a standard Normal Z."""
    t = 4.0 / (4.0 + lanes.maximum(z, 0.0 - z))
    x = 2.0 * t - 1.0  # Two short chains of products overlap, where one long chain would wait.
    series = lanes.polynomial(_TAIL_EVEN, x * x) + x * lanes.polynomial(_TAIL_ODD, x * x)
    bell = exp(-0.5 * z * z)
    tail = series * t * bell
    return lanes.where_positive(z, tail, 1.0 - tail), bell * (1.0 / math.sqrt(2.0 * math.pi))


@inline
def rough_log(x: float) -> float:
    """Return log(x) to within 1e-4, for x > 1e-300. It is for steering proposals only."""
    bits = np.float64(x).view(np.int64)
    rest = np.int64(bits & (2**52 - 1)) * 2.0**-52 - 0.5  # x = (1.5 + rest) × 2 ** exponent
    result = 0.0
    for coefficient in _LOG_SERIES:
        result = result * rest + coefficient
    return float(result + ((bits >> 52) - 1023) * _LOG_2)
