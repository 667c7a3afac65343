"""The regression coefficients: which are zero, and the values of the others."""

import math

from numpy.random import Generator

from ..._compiled import step
from ..._model.arrays import Data, Prior
from ..._typing import Array
from .base_measure import draw_prior_coefficient, spike_probability
from .gram import accumulate, set_up
from .normal_equations import (
    Block,
    draw_active,
    toggle,
    update_inclusion,
)
from .state import State
from .workspace import BLOCK_TERMS, Members


@step
def update_coefficients(
    rng: Generator, data: Data, prior: Prior, state: State, members: Members, block: Block
) -> None:
    """Redraw every β_j, a block of terms at a time.

    P(β_jd = 0) = r_d / (r_d + (1 - r_d) C), with the block's other coefficients integrated
    out, so that correlated columns can trade places. The non-zero ones are then Normal.
    """
    n_terms = len(state.coef)
    for j in range(state.n_clusters[0]):
        coef, rows = state.coef[:, j], members.rows[members.starts[j] : members.starts[j + 1]]
        for first in range(0, n_terms, BLOCK_TERMS):
            last = min(first + BLOCK_TERMS, n_terms)
            accumulate(data.terms, state.y, rows, coef, first, last, block.gram)
            size = set_up(state, block, first, last, state.precision[j])
            for index in range(size):
                term = block.terms[index]
                if coef[term] != 0.0 or term < prior.n_intercepts:
                    toggle(block, size, index)
            update_inclusion(rng, block, size, prior.n_intercepts if first == 0 else 0)
            draw_active(rng, block, size, coef)
            draw_uninformed(rng, prior, state, block.gram, first, last, coef)


@step
def draw_uninformed(
    rng: Generator, prior: Prior, state: State, gram: Array, first: int, last: int, coef: Array
) -> None:
    """Draw from the prior the block's terms that are zero in all of the rows."""
    for term in range(first, last):
        if gram[term - first, term - first] == 0.0:
            coef[term] = draw_prior_coefficient(rng, prior, state, term)


@step
def load_prior_odds(prior: Prior, state: State, block: Block) -> None:
    """Work out the share of each term's odds that is the same in every cluster.

    Every use of ``inclusion_log_odds`` needs this, after any change to π, m or τ.
    """
    for term in range(len(state.coef)):
        mean, precision = state.slab_mean[term], state.slab_precision[term]
        spike = spike_probability(prior, state, term)
        block.log_spike[term] = 0.0 if term < prior.n_intercepts else math.log(spike)
        log_slab = math.log(1.0 - spike) + 0.5 * (math.log(precision) - precision * mean * mean)
        block.log_odds[term] = log_slab - block.log_spike[term]
