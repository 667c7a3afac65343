"""The concentration of a Dirichlet process."""

import math

from numpy.random import Generator

from ..._compiled import step
from ..._typing import Pair
from .variates import draw_beta, draw_gamma


@step
def draw_concentration(
    rng: Generator, prior: Pair, current: float, n_clusters: int, n_rows: int
) -> float:
    """Draw α as Escobar and West (1995) do.

    With u ~ Beta(α + 1, n), α is Gamma(a + k, b - log u) with odds
    (a + k - 1) : n (b - log u), and otherwise Gamma(a + k - 1, b - log u).
    """
    shape = prior[0] + (n_clusters - 1)
    rate = prior[1] - math.log(draw_beta(rng, current + 1.0, float(n_rows)))
    if rng.random() * (shape + n_rows * rate) < shape:
        shape += 1.0
    return draw_gamma(rng, shape, rate)
