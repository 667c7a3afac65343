"""A spike-and-slab regression on a block of terms, with the coefficients integrated out.

With A = λ X'X + diag(τ) and h = λ X'r + τ m, the matrix [[A, h], [h', 0]] is *swept*
(Goodnight 1979) on the active terms. Each term's odds of inclusion can then be read off
it, and only a change of inclusion costs work. Only the upper triangle is kept up to date.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..._compiled import inline, lanes, step
from ..._compiled.lanes import aligned_zeros, padded
from ..._typing import Array
from ..updates.variates import draw_normal

# Keeps duplicated columns solvable when the slab is very wide.
JITTER = 1.0 + 1e-11


class Block(NamedTuple):
    """A regression on one block of terms."""

    gram: Array  # Upper triangle of [X r]'[X r], r being y less the other blocks' fit.
    matrix: Array  # The posterior's normal equations, swept on the active terms.
    spare_row: Array
    terms: Array  # The term in each row of ``matrix``.
    active: Array
    order: Array  # Scratch: the rows that are active.
    log_odds: Array  # (n_terms,): the part of the odds of inclusion that no data change.
    log_spike: Array  # (n_terms,): log r.


def make_block(size: int, n_terms: int) -> Block:
    """Allocate room for ``size`` of the terms at a time."""
    side = padded(size + 1)
    return Block(
        gram=aligned_zeros((side, side)),
        matrix=aligned_zeros((side, side)),
        spare_row=aligned_zeros((side,)),
        terms=np.zeros(side, np.uint32),
        active=np.zeros(side, np.bool_),
        order=np.zeros(side, np.uint32),
        log_odds=np.zeros(n_terms),
        log_spike=np.zeros(n_terms),
    )


@inline
def inclusion_log_odds(block: Block, size: int, index: int) -> float:
    """Return log[(1 - r) C / r] for one term, given which others are active.

    log C = ½ log(τ / P) - ½ τ m² + ½ h² / P, where P and h are the term's entries of A
    and h once the other active terms are integrated out.
    """
    pivot, linear = abs(block.matrix[index, index]), block.matrix[index, size]
    # Sweeping a term turns (P, h) into (-1 / P, h / P), which leaves h² / P as it is.
    log_precision = -math.log(pivot) if block.active[index] else math.log(pivot)
    return float(
        block.log_odds[block.terms[index]] + 0.5 * (linear * linear / pivot - log_precision)
    )


@step
def toggle(block: Block, size: int, index: int) -> None:
    """Sweep a term in if it is out, and out if it is in."""
    matrix, line = block.matrix, block.spare_row
    inverse = 1.0 / matrix[index, index]
    signed = -inverse if block.active[index] else inverse
    for start in range(0, size + 1, lanes.WIDTH):
        lanes.store(line, start, lanes.load(matrix[index], start))
    for a in range(index):
        line[a] = matrix[a, index]
    for start in range(0, size + 1, lanes.WIDTH):
        scaled = lanes.load(line, start) * inverse
        for a in range(min(start + lanes.WIDTH, size + 1)):
            lanes.store(matrix[a], start, lanes.load(matrix[a], start) - line[a] * scaled)
    for start in range(0, size + 1, lanes.WIDTH):
        lanes.store(matrix[index], start, lanes.load(line, start) * signed)
    for a in range(index):
        matrix[a, index] = line[a] * signed
    matrix[index, index] = -inverse
    block.active[index] = not block.active[index]


@step
def update_inclusion(rng: Generator, block: Block, size: int, n_forced: int) -> None:
    """Redraw in turn whether each term is active, but for the first ``n_forced``."""
    for index in range(n_forced, size):
        odds_against = math.exp(-inclusion_log_odds(block, size, index))
        if (rng.random() * (1.0 + odds_against) < 1.0) != block.active[index]:
            toggle(block, size, index)


@step
def draw_active(rng: Generator, block: Block, size: int, coef: Array) -> None:
    """Draw the active coefficients jointly, and zero the others. This spoils the matrix.

    The swept matrix holds their means and minus their covariance. Each is drawn in turn,
    and the rest are conditioned on it.
    """
    matrix, order, n_active = block.matrix, block.order, 0
    for index in range(size):
        coef[block.terms[index]] = 0.0
        order[n_active] = index
        n_active += block.active[index]
    for position in range(n_active):
        a = order[position]
        variance = abs(matrix[a, a]) + 1e-300
        deviation = draw_normal(rng) * math.sqrt(variance)
        coef[block.terms[a]] = matrix[a, size] + deviation
        for later in range(position + 1, n_active):
            b = order[later]
            factor = matrix[a, b] / variance
            matrix[b, size] -= factor * deviation
            for c in order[later:n_active]:
                matrix[b, c] += factor * matrix[a, c]
