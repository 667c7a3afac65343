"""p0(x): the density of a row's covariates in a cluster that has no members yet."""

import math

import numpy as np

from .._tables.rows import Rows
from .._typing import Array
from .arrays import ProfilePrior

_BATCH_ROWS = 20_000


def log_prior_predictive(statistics: Rows, prior: ProfilePrior) -> Array:
    """Return log p0(x) for each row: a product of Dirichlet means and Student densities."""
    shape, rate = prior.precision
    log_student = math.lgamma(shape + 0.5) - math.lgamma(shape) + shape * math.log(rate)
    log_student += 0.5 * math.log(prior.mean_count / (prior.mean_count + 1.0) / (2.0 * math.pi))

    column, totals = prior.owner, prior.strength
    shares = np.where(prior.continuous, log_student, np.log(prior.reference_counts / totals))
    log_odds = np.log(prior.level_counts / prior.reference_counts[column])
    linear = np.append(np.where(prior.continuous[column], 0.0, log_odds), -shares)
    is_x = np.zeros(len(linear), dtype=bool)
    is_x[prior.starts[:-1][prior.continuous]] = True

    result = np.full(statistics.n_rows, shares.sum())
    for first in range(0, len(result), _BATCH_ROWS):
        stop = min(first + _BATCH_ROWS, len(result))
        starts, indices, values = statistics.between(first, stop)
        parts, x = linear[indices], np.flatnonzero(is_x[indices])
        spread = values[x + 1] - values[x] ** 2 / (prior.mean_count + 1.0)  # x² follows x.
        parts[x] = -(shape + 0.5) * np.log(rate + 0.5 * spread)
        rows = np.repeat(np.arange(stop - first), np.diff(starts).astype(np.intp))
        result[first:stop] += np.bincount(rows, parts, stop - first)
    return result
