"""Each cluster's distribution of the covariates: Dirichlet or Normal-Gamma, by column.

``counts`` holds the sums of the statistics of ``size`` rows. A missing value's natural
parameter cancels its column's share of the offset, so that the column drops out.
"""

import math

from numpy.random import Generator

from ..._compiled import inline, step
from ..._compiled.special import rough_log
from ..._model.arrays import ProfilePrior
from ..._typing import Array
from .variates import draw_gamma, draw_log_gamma, draw_normal

LOG_2PI = math.log(2.0 * math.pi)


@step
def update_profiles(
    rng: Generator, prior: ProfilePrior, counts: Array, size: Array, natural: Array, offset: Array
) -> None:
    """Draw each cluster's profile: for a binary column, from Beta(a + Σ x, b + n_j - Σ x)."""
    for j in range(len(size)):
        offset[j] = draw_profile(rng, prior, counts[j], float(size[j]), natural[:, j])


@step
def draw_profile(
    rng: Generator, prior: ProfilePrior, counts: Array, size: float, natural: Array
) -> float:
    """Draw a profile from its posterior into ``natural``, and return its offset."""
    offset, missing = 0.0, prior.starts[-1]
    for column in range(len(prior.continuous)):
        start, stop = prior.starts[column], prior.starts[column + 1]
        seen = size - counts[missing + column]
        if prior.continuous[column]:
            centre, weight, shape, rate = _normal_gamma(prior, counts, start, seen)
            precision = draw_gamma(rng, shape, rate)
            mean = centre + draw_normal(rng) / math.sqrt(weight * precision)
            share = _set_normal(natural, start, mean, precision)
        else:
            reference = draw_log_gamma(rng, _reference_count(prior, counts, column, seen))
            top = 0.0
            for level in range(start, stop):
                shape = prior.level_counts[level] + counts[level]
                natural[level] = draw_log_gamma(rng, shape) - reference
                top = max(top, natural[level])
            total = math.exp(-top) if top > 0.0 else 1.0
            for level in range(start, stop):
                total += math.exp(natural[level] - top)
            share = -top - math.log(total)
        natural[missing + column] = -share
        offset += share
    return offset


@step
def estimate_profile(prior: ProfilePrior, counts: Array, size: float, natural: Array) -> float:
    """Put a profile close to the posterior predictive in ``natural``, and return its offset."""
    offset, product, missing = 0.0, 1.0, prior.starts[-1]
    for column in range(len(prior.continuous)):
        start, stop = prior.starts[column], prior.starts[column + 1]
        seen = size - counts[missing + column]
        if prior.continuous[column]:
            centre, weight, shape, rate = _normal_gamma(prior, counts, start, seen)
            share = _set_normal(natural, start, centre, shape * weight / (rate * (weight + 1.0)))
            offset, natural[missing + column] = offset + share, -share
            continue
        total = reference = _reference_count(prior, counts, column, seen)
        for level in range(start, stop):
            count = prior.level_counts[level] + max(counts[level], 0.0)
            natural[level] = rough_log(count / reference)
            total += count
        # The slope of log stands in for it at a missing value.
        share = reference / total
        natural[missing + column], product = 1.0 - share, product * share
        if product < 1e-100:
            offset, product = offset + math.log(product), 1.0
    return offset + math.log(product)


@step
def log_cluster_evidence(prior: ProfilePrior, alpha: float, counts: Array, size: float) -> float:
    """Return log[α Γ(n_j) p(the members' covariates)]: a cluster's factor in p(partition, X)."""
    return math.log(alpha) + math.lgamma(size) + _log_profile_evidence(prior, counts, size)


@step
def _log_profile_evidence(prior: ProfilePrior, counts: Array, size: float) -> float:
    """Return log p(the rows' covariates), with their common profile integrated out."""
    result, missing = 0.0, prior.starts[-1]
    for column in range(len(prior.continuous)):
        start, stop = prior.starts[column], prior.starts[column + 1]
        seen = size - counts[missing + column]
        if prior.continuous[column]:
            _, weight, shape, rate = _normal_gamma(prior, counts, start, seen)
            prior_shape, prior_rate = prior.precision
            result += _log_rising(prior_shape, 0.5 * seen)
            result += prior_shape * math.log(prior_rate) - shape * math.log(rate)
            result += 0.5 * (math.log(prior.mean_count / weight) - seen * LOG_2PI)
        else:
            total, unlisted = prior.reference_counts[column], seen
            for level in range(start, stop):
                result += _log_rising(prior.level_counts[level], counts[level])
                total += prior.level_counts[level]
                unlisted -= counts[level]
            result += _log_rising(prior.reference_counts[column], unlisted)
            result -= _log_rising(total, seen)
    return result


@inline
def _log_rising(base: float, count: float) -> float:
    return math.lgamma(base + count) - math.lgamma(base) if count > 0.0 else 0.0


@inline
def _reference_count(prior: ProfilePrior, counts: Array, column: int, seen: float) -> float:
    for level in range(prior.starts[column], prior.starts[column + 1]):
        seen -= counts[level]
    return float(prior.reference_counts[column] + max(seen, 0.0))


@inline
def _normal_gamma(
    prior: ProfilePrior, counts: Array, start: int, seen: float
) -> tuple[float, float, float, float]:
    """Return the posterior's centre, its weight, and the precision's shape and rate."""
    weight = prior.mean_count + seen
    centre = counts[start] / weight
    spread = max(counts[start + 1] - centre * counts[start], 0.0)
    return centre, weight, prior.precision[0] + 0.5 * seen, prior.precision[1] + 0.5 * spread


@inline
def _set_normal(natural: Array, start: int, mean: float, precision: float) -> float:
    natural[start], natural[start + 1] = precision * mean, -0.5 * precision
    return 0.5 * (math.log(precision) - LOG_2PI - precision * mean * mean)
