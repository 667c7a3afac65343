"""The concentration of a Dirichlet process."""

import math

from numpy.random import Generator

from ..._compiled import step
from ..._typing import Array, Pair
from .variates import draw_beta, draw_gamma


@step
def update_concentration(rng: Generator, prior: Pair, alpha: Array, size: Array) -> None:
    """Draw α in place, given the k clusters' sizes, as Escobar and West (1995) do.

    With u ~ Beta(α + 1, n), α is Gamma(a + k, b - log u) with odds
    (a + k - 1) : n (b - log u), and otherwise Gamma(a + k - 1, b - log u).
    """
    n_rows = 0
    for count in size:
        n_rows += count
    shape = prior[0] + (len(size) - 1)
    rate = prior[1] - math.log(draw_beta(rng, alpha[0] + 1.0, float(n_rows)))
    if rng.random() * (shape + n_rows * rate) < shape:
        shape += 1.0
    alpha[0] = draw_gamma(rng, shape, rate)
