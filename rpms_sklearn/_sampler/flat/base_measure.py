"""Draws of a regression from the base measure G0."""

import math

from numpy.random import Generator

from ..._compiled import inline, step
from ..._model.arrays import Prior
from ..updates.variates import draw_gamma, draw_normal
from .state import State


@inline
def spike_probability(prior: Prior, state: State, term: int) -> float:
    """Return r_d = π_d w, the prior probability that a coefficient is zero."""
    return 0.0 if term < prior.n_intercepts else state.sparsity[term] * prior.spike_weight


@inline
def draw_prior_coefficient(rng: Generator, prior: Prior, state: State, term: int) -> float:
    """Draw β_d ~ r_d δ_0 + (1 - r_d) Normal(m_d, precision τ_d)."""
    if rng.random() < spike_probability(prior, state, term):
        return 0.0
    return float(state.slab_mean[term] + draw_normal(rng) / math.sqrt(state.slab_precision[term]))


@step
def draw_prior_regression(rng: Generator, prior: Prior, state: State, slot: int) -> None:
    """Fill a slot with coefficients and a noise precision from the base measure."""
    for term in range(len(state.coef)):
        state.coef[term, slot] = draw_prior_coefficient(rng, prior, state, term)
    shape, precision = prior.cluster_noise_shape, state.noise_precision[0]
    state.precision[slot] = draw_gamma(rng, shape, shape / precision) if shape > 0.0 else precision
