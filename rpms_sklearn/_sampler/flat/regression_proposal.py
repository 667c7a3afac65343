"""Propose a whole regression for a set of rows, for moves that make or remove clusters."""

import math

from numpy.random import Generator

from ..._compiled import step
from ..._model.arrays import Prior
from ..._tables.rows import Rows
from ..._typing import Array
from ..updates.profiles import LOG_2PI
from ..updates.variates import draw_gamma, log_gamma_density, log_sigmoid
from .coefficients import draw_uninformed
from .gram import accumulate, set_up
from .normal_equations import (
    Block,
    draw_active,
    inclusion_log_odds,
    toggle,
)
from .state import State
from .workspace import BLOCK_TERMS

# The proposal for the noise trusts this share of the rows, to be wider than its target.
_NOISE_TRUST = 0.7


@step
def propose_regression(
    rng: Generator,
    terms: Rows,
    prior: Prior,
    state: State,
    block: Block,
    rows: Array,
    slot: int,
) -> float:
    """Return log[prior × likelihood / proposal] for the regression in ``slot``.

    A spare slot is first filled with a proposal. A cluster's slot is left as it is, and
    weighed as if it had been proposed, which the reverse of a move needs.

    The noise is proposed around a greedy fit. Then, block by block, inclusion comes from
    one Gibbs scan that starts at the greedy fit, and the coefficients from their exact
    conditional, with later blocks at zero.
    """
    is_new = slot >= state.n_clusters[0]
    coef, n_terms = state.coef[:, slot], len(state.coef)
    precision, log_weight = state.noise_precision[0], 0.0
    for first in range(0, max(n_terms, 1), BLOCK_TERMS):
        last = min(first + BLOCK_TERMS, n_terms)
        accumulate(terms, state.y, rows, coef[:first], first, last, block.gram)
        if first == 0:
            nu, squares = prior.cluster_noise_shape, block.gram[last, last]
            if nu > 0.0:
                prior_rate = nu / precision
                size = set_up(state, block, first, last, precision)
                _select_greedily(block, size, prior.n_intercepts)
                n_fitted, error = _measure_fit(state, block, size, precision * squares)
                shape = nu + 0.5 * _NOISE_TRUST * max(len(rows) - n_fitted, 0.0)
                rate = prior_rate + 0.5 * _NOISE_TRUST * error / precision
                precision = draw_gamma(rng, shape, rate) if is_new else state.precision[slot]
                log_weight += log_gamma_density(precision, nu, prior_rate)
                log_weight -= log_gamma_density(precision, shape, rate)
            state.precision[slot] = precision
            log_weight += 0.5 * (len(rows) * (math.log(precision) - LOG_2PI) - precision * squares)

        size = set_up(state, block, first, last, precision)
        log_weight += _select_greedily(block, size, prior.n_intercepts)
        for index in range(size):
            term = block.terms[index]
            if term < prior.n_intercepts:
                continue
            log_odds = inclusion_log_odds(block, size, index)
            log_in = log_sigmoid(log_odds)
            include = rng.random() < math.exp(log_in) if is_new else coef[term] != 0.0
            # Whichever is chosen, target / proposal grows by 1 / P(the present choice).
            log_weight -= log_in if block.active[index] else log_in - log_odds
            if include != block.active[index]:
                toggle(block, size, index)
        if is_new:
            draw_active(rng, block, size, coef)
            draw_uninformed(rng, prior, state, block.gram, first, last, coef)
    return float(log_weight)


@step
def _select_greedily(block: Block, size: int, n_intercepts: int) -> float:
    """Take in each term that is more likely in than out. Return the gain in log evidence."""
    gain = 0.0
    for index in range(size):
        gain += block.log_spike[block.terms[index]]
        log_odds = inclusion_log_odds(block, size, index)
        if log_odds > 0.0 or block.terms[index] < n_intercepts:
            gain += log_odds
            toggle(block, size, index)
    return gain


@step
def _measure_fit(state: State, block: Block, size: int, squares: float) -> tuple[float, float]:
    """Return the degrees of freedom used, and λ × the squared error, given λ y'y."""
    n_fitted, error = 0.0, squares + block.matrix[size, size]
    for index in range(size):
        if block.active[index]:
            term, value = block.terms[index], block.matrix[index, size]
            slab = state.slab_precision[term]
            n_fitted += 1.0 + slab * block.matrix[index, index]
            error += slab * value * (2.0 * state.slab_mean[term] - value)
    return n_fitted, max(error, 0.0)
