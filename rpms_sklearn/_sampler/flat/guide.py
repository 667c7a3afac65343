"""Propose which of two sides each row joins, learning what the sides are like on the way.

The fits here are rough on purpose: they only steer proposals, and the Metropolis-Hastings
ratio uses the exact probability of what was proposed. They must never read the labels or
the parameters of the clusters that a move makes or removes.
"""

import math

from numpy.random import Generator

from ..._compiled import inline, step
from ..._model.arrays import Data, Prior
from ..._tables.rows import Rows
from ..._typing import Array
from ..updates.profiles import LOG_2PI, estimate_profile
from ..updates.rows import add_row, dot, fill, read_ahead
from .base_measure import spike_probability
from .state import State
from .workspace import Guide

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
    rows: Array,
    score: Array,
    n_fits: int,
    sides: Array,
    draw: bool,
) -> float:
    """Pass over the rows once. Return the log chance of their ``sides``; draw those if asked.

    The first ``n_fits`` rows are anchors, one for each fitted side. With one fit, side 1
    is the rest of the mixture, whose log weight for each row is its ``score``.
    """
    log_chance, product = 0.0, 1.0
    for side in range(n_fits):
        _fade(guide, side)
    for position in range(len(rows)):
        read_ahead(data.terms, rows, position)
        read_ahead(data.statistics, rows, position)
        row, side = rows[position], position
        if position >= n_fits:
            log_part, square = _weight(data, state, guide, 0, row)
            other = _weight(data, state, guide, 1, row) if n_fits == 2 else (score[row], 1.0)
            odds = math.exp(min(max(log_part - other[0], -300.0), 300.0))
            odds *= math.sqrt(square / other[1])
            side = int(rng.random() * (1.0 + odds) >= odds) if draw else int(sides[row])
            product *= (1.0 if side else odds) / (1.0 + odds)
            if product < 1e-100:  # Logs are slow, so one is taken for many rows.
                log_chance, product = log_chance + math.log(product), 1.0
        sides[row] = side
        if side < n_fits:
            _learn(data, prior, state, guide, side, row)
    return log_chance + math.log(product)


@step
def learn_sides(
    data: Data, prior: Prior, state: State, guide: Guide, rows: Array, sides: Array
) -> None:
    """Fit the sides to rows that are already allocated."""
    for side in range(2):
        guide.summary[side]["refit_at"] = math.inf  # The next pass begins with a refit.
    for row in rows:
        _learn(data, prior, state, guide, int(sides[row]), row)


@step
def reset_sides(prior: Prior, state: State, guide: Guide, n_fits: int) -> None:
    """Return the fits to the prior, with each coefficient's spike and slab as one Normal."""
    for side in range(n_fits):
        fill(guide.counts[side], 0.0)
        for term in range(len(state.coef)):
            spike, mean = spike_probability(prior, state, term), state.slab_mean[term]
            variance = 1.0 / state.slab_precision[term] + spike * mean * mean
            guide.coef[side, term] = (1.0 - spike) * mean
            guide.coef_variance[side, term] = (1.0 - spike) * variance
        summary = guide.summary[side]
        summary["size"] = summary["refit_at"] = summary["squared_error"] = 0.0


@inline
def _learn(data: Data, prior: Prior, state: State, guide: Guide, side: int, row: int) -> None:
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
def _weight(data: Data, state: State, guide: Guide, side: int, row: int) -> tuple[float, float]:
    """Return (a, b) for which size × p(x, y) under a side's fit is exp(a) √b."""
    summary = guide.summary[side]
    mean, _, variance = _forecast(data.terms, state, guide, side, row)
    error, inverse = state.y[row] - mean, 1.0 / variance
    log_x = summary["offset"] + dot(data.statistics, row, guide.natural[side])
    return log_x - 0.5 * (LOG_2PI + error * error * inverse), summary["size"] ** 2 * inverse
