"""What the clusters share: the spike's weights and the slabs."""

import math

from numpy.random import Generator

from ..._compiled import step
from ..._model.arrays import Prior, SlabPrior
from ..updates.variates import draw_beta, draw_gamma, draw_normal
from .state import State


@step
def update_sparsity(rng: Generator, prior: Prior, state: State) -> None:
    """Draw each π_d, whose likelihood is (π w)^n0 (1 - π w)^n1.

    Since 1 - π w = (1 - π) + π (1 - w), draw e ~ Binomial(n1, π (1 - w) / (1 - π w)), and
    then π ~ Beta(a_π + n0 + e, b_π + n1 - e).
    """
    n_clusters, w = state.n_clusters[0], prior.spike_weight
    a, b = prior.sparsity
    for term in range(prior.n_intercepts, len(state.coef)):
        pi, n_sparse = state.sparsity[term], 0
        for j in range(n_clusters):
            if state.coef[term, j] == 0.0 or rng.random() * (1.0 - pi * w) < pi * (1.0 - w):
                n_sparse += 1
        state.sparsity[term] = draw_beta(rng, a + n_sparse, b + (n_clusters - n_sparse))


@step
def update_slab(rng: Generator, prior: SlabPrior, state: State) -> None:
    """Draw each τ_d ~ Gamma(a_τ + n1 / 2, b_τ + ½ Σ (β_jd - m_d)²), over the non-zero β_jd.

    A learned m_d is then Normal, with precision 1 / v + n1 τ_d.
    """
    for term in range(len(state.coef)):
        count, total, squares = 0.0, 0.0, 0.0
        for j in range(state.n_clusters[0]):
            value = state.coef[term, j]
            if value != 0.0:
                deviation = value - state.slab_mean[term]
                count, total, squares = count + 1.0, total + value, squares + deviation * deviation
        slab = draw_gamma(rng, prior.shape[term] + 0.5 * count, prior.rate[term] + 0.5 * squares)
        slab = state.slab_precision[term] = max(slab, prior.min_precision)
        if prior.variance[term] > 0.0:
            precision = 1.0 / prior.variance[term] + count * slab
            mean = (prior.centre[term] / prior.variance[term] + total * slab) / precision
            state.slab_mean[term] = mean + draw_normal(rng) / math.sqrt(precision)
