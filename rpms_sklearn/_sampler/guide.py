"""Propose which of two sides each row joins, learning what the sides are like on the way.

The fits here are rough on purpose: they only steer proposals, and the Metropolis-Hastings
ratio uses the exact probability of what was proposed. They must never read the labels or
the parameters of the clusters that a move changes.
"""

import math

from numpy.random import Generator

from .._compiled import inline, step
from .._model.arrays import Data, Prior, Rows
from .base_measure import spike_probability
from .groups import add_row, dot, fill
from .profiles import LOG_2PI, estimate_profile
from .state import State
from .variates import draw_index, log_sigmoid
from .workspace import Guide, Proposal

_MOST_LAUNCHES = 2  # Trial passes before the one that counts (Jain and Neal 2007).
_MEMORY = 0.5  # The share of its evidence that a fit takes into the next pass.
_REFIT_GROWTH = 1.4  # A side's profile is estimated again when it has grown this much.
_NOISE_ROWS = 4.0  # The shared noise level counts as this many rows.


@step
def allocate_sides(
    rng: Generator,
    data: Data,
    prior: Prior,
    state: State,
    guide: Guide,
    proposal: Proposal,
    n_rows: int,
    n_fits: int,
    draw: bool,
) -> float:
    """Return the log probability of the sides of ``proposal.rows[:n_rows]``; draw them if asked.

    The first ``n_fits`` rows are anchors, one for each fitted side. With one fit, side 1
    is the rest of the mixture, whose log density for each row is in ``proposal.score``.
    """
    for side in range(n_fits):
        reset(prior, state, guide, side)
    log_probability, n_launches = 0.0, draw_index(rng, _MOST_LAUNCHES + 1)
    for launch in range(n_launches + 1):
        for side in range(n_fits):
            _fade(guide, side)
        for position in range(n_rows):
            row, side = proposal.rows[position], position
            if position >= n_fits:
                log_odds = _log_weight(data, state, guide, 0, row)
                if n_fits == 2:
                    log_odds -= _log_weight(data, state, guide, 1, row)
                else:
                    log_odds -= proposal.score[row]
                if launch < n_launches or draw:
                    side = int(rng.random() * (1.0 + math.exp(-log_odds)) >= 1.0)
                else:
                    side = int(proposal.side[row])
                if launch == n_launches:
                    log_probability += log_sigmoid(-log_odds if side else log_odds)
            if launch == n_launches:
                proposal.side[row] = side
            if side < n_fits:
                learn(data, prior, state, guide, side, row)
    return log_probability


@step
def reset(prior: Prior, state: State, guide: Guide, side: int) -> None:
    """Return a side to the prior, with each coefficient's spike and slab as one Normal."""
    fill(guide.counts[side], 0.0)
    for term in range(len(state.coef)):
        spike, mean = spike_probability(prior, state, term), state.slab_mean[term]
        variance = 1.0 / state.slab_precision[term] + spike * mean * mean
        guide.coef[side, term] = (1.0 - spike) * mean
        guide.coef_variance[side, term] = (1.0 - spike) * variance
    summary = guide.summary[side]
    summary["size"] = summary["refit_at"] = summary["squared_error"] = 0.0


@inline
def learn(data: Data, prior: Prior, state: State, guide: Guide, side: int, row: int) -> None:
    """Add a row to a side. The regression is a Kalman filter with diagonal covariance."""
    terms, summary = data.terms, guide.summary[side]
    mean, noise, variance = _forecast(terms, state, guide, side, row)
    error, inverse = state.y[row] - mean, 1.0 / variance
    coef, coef_variance = guide.coef[side], guide.coef_variance[side]
    for entry in range(terms.starts[row], terms.starts[row + 1]):
        term, value = terms.indices[entry], terms.values[entry]
        gain = coef_variance[term] * value * inverse
        coef[term] += gain * error
        coef_variance[term] *= max(1.0 - gain * value, 0.0)
    summary["squared_error"] += error * error * noise * inverse
    summary["size"] += 1.0
    counts, size = guide.counts[side], summary["size"]
    add_row(data.statistics, row, counts)
    if size >= summary["refit_at"]:
        summary["offset"] = estimate_profile(prior.profile, counts, size, guide.natural[side])
        summary["refit_at"] = size * _REFIT_GROWTH


@inline
def _fade(guide: Guide, side: int) -> None:
    summary = guide.summary[side]
    summary["size"] *= _MEMORY
    summary["squared_error"] *= _MEMORY
    summary["refit_at"] = 0.0
    for statistic in range(guide.counts.shape[1]):
        guide.counts[side, statistic] *= _MEMORY


@inline
def _forecast(
    terms: Rows, state: State, guide: Guide, side: int, row: int
) -> tuple[float, float, float]:
    """Return the mean of y, the variance of the noise and the variance of y."""
    summary = guide.summary[side]
    squares = _NOISE_ROWS / state.noise_precision[0] + summary["squared_error"]
    mean, noise, uncertainty = 0.0, squares / (_NOISE_ROWS + summary["size"]), 0.0
    for entry in range(terms.starts[row], terms.starts[row + 1]):
        term, value = terms.indices[entry], terms.values[entry]
        mean += value * guide.coef[side, term]
        uncertainty += value * value * guide.coef_variance[side, term]
    return mean, noise, noise + uncertainty


@inline
def _log_weight(data: Data, state: State, guide: Guide, side: int, row: int) -> float:
    """Return log[size × p(x, y)] under a side's fit."""
    summary = guide.summary[side]
    mean, _, variance = _forecast(data.terms, state, guide, side, row)
    error, size, inverse = state.y[row] - mean, summary["size"], 1.0 / variance
    log_y = 0.5 * (math.log(size * size * inverse) - LOG_2PI - error * error * inverse)
    return float(log_y + summary["offset"] + dot(data.statistics, row, guide.natural[side]))
