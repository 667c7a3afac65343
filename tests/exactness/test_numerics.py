"""The compiled building blocks, against SciPy."""

import numba
import numpy as np
import pytest
from scipy import special, stats

from rpms_sklearn._compiled import lanes
from rpms_sklearn._compiled.special import exp, normal_tail, rough_log
from rpms_sklearn._sampler.updates.variates import draw_log_gamma, draw_truncated_normal


@numba.njit
def on_lanes(x):
    result = np.empty((3, len(x)))
    for start in range(0, len(x), lanes.WIDTH):
        value = lanes.load(x, start)
        tail, density = normal_tail(value)
        lanes.store(result[0], start, exp(value * value * -0.5))
        lanes.store(result[1], start, tail)
        lanes.store(result[2], start, density)
    return result


@numba.njit
def variates(rng, shape, lower, upper):
    result = np.empty((2, 20_000))
    for index in range(20_000):
        result[0, index] = draw_log_gamma(rng, shape)
        result[1, index] = draw_truncated_normal(rng, lower, upper)
    return result


def test_special_functions():
    x = np.linspace(-36, 36, 8000)
    expected = [np.exp(-x * x / 2), special.ndtr(-x), stats.norm.pdf(x)]
    np.testing.assert_allclose(on_lanes(x), expected, rtol=1e-11)
    np.testing.assert_allclose(on_lanes(np.repeat([-np.inf, np.inf], 4))[1], [1] * 4 + [0] * 4)


def test_rough_log():
    x = np.exp(np.linspace(-690, 690, 5001))
    compiled = numba.njit(lambda value: rough_log(value))
    np.testing.assert_allclose([compiled(value) for value in x], np.log(x), rtol=0, atol=1e-4)


@pytest.mark.parametrize(
    ("shape", "lower", "upper"),
    [
        (0.001, -0.1, 0.2),
        (0.15, -np.inf, 0.5),
        (1.0, -3.0, 2.0),
        (1.5, 0.5, np.inf),
        (7.0, -9.0, -8.0),
        (1e6, 30.0, 30.01),
    ],
)
def test_variates(shape, lower, upper):
    log_gamma, truncated = variates(np.random.default_rng(0), shape, lower, upper)
    assert stats.kstest(log_gamma, stats.loggamma(shape).cdf).pvalue > 1e-4
    assert stats.kstest(truncated, stats.truncnorm(lower, upper).cdf).pvalue > 1e-4
