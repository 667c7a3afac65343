"""Keep unrelated columns from breaking a wide or sparse table into tiny clusters.

A weak profile prior expects clusters to differ in every column. Where they do not, each large
cluster pays for learning so, column by column, and a row on its own pays nothing. With enough
such columns the posterior prefers hundreds of clusters, in which no regression can be learnt.

With a prior that counts as s rows, a share v = 1 / (s + 1) of a level's variance lies between
clusters. Given k clusters, two levels then have a mean squared correlation of v v' / k.
"""

import math

import numpy as np
from scipy import sparse
from scipy.special import gammaln, ndtri
from scipy.stats import rankdata

from .._typing import Array
from .arrays import ProfilePrior, Rows

_CLUSTERS = 10.0  # The k at which a column's v is matched to its correlations.
_HARMLESS_PRESSURE = 4.0  # What the columns that pass for related by chance may add up to.
_HARMFUL_PRESSURE = 32.0  # An α of 10. Where there is less to relieve, nothing is changed.
_MOST_PAIRS = 1_000_000  # Correlations that are held at once.


def strengthen(prior: ProfilePrior, statistics: Rows, y: Array) -> ProfilePrior:
    """If the table is at risk, raise each discrete column's strength to fit its correlations.

    A column marks clusters if it goes with other columns, or changes how they go with y.
    One that does neither gets so strong a prior that all clusters have the same profile in it.
    """
    n_rows, n_columns = len(y), len(prior.continuous)
    owner = np.repeat(np.arange(n_columns), np.diff(prior.starts))
    strength = prior.reference_counts + np.bincount(owner, prior.level_counts, n_columns)
    discrete = ~prior.continuous[owner]
    level_strength = strength[owner[discrete]]
    pressure = _pressure(n_rows, level_strength)
    cost_of_one = _cost_of_one_cluster(n_rows, prior.level_counts[discrete], level_strength)
    if cost_of_one <= 1.5 * pressure ** (2 / 3):
        return prior

    # Here a continuous column counts as one level: its x, which comes before its x².
    levels = np.union1d(np.flatnonzero(discrete), prior.starts[:-1])
    columns = owner[levels]
    table = _level_values(statistics, prior, levels, columns)
    high_or_low = np.where(rankdata(y) > (n_rows + 1) / 2, 1.0, -1.0)
    excess, error = _excess_correlation(table, columns, high_or_low)
    excess = np.maximum(excess + ndtri(min(_HARMLESS_PRESSURE / pressure, 0.5)) * error, 0.0)
    between = np.full(n_columns, 1.0 / (n_rows * len(levels)))
    np.maximum.at(between, columns, excess * math.sqrt(_CLUSTERS / (excess.sum() or 1.0)))
    factor = np.where(prior.continuous, 1.0, np.maximum((1.0 / between - 1.0) / strength, 1.0))
    if pressure - _pressure(n_rows, level_strength * factor[owner[discrete]]) < _HARMFUL_PRESSURE:
        return prior
    return prior._replace(
        level_counts=prior.level_counts * factor[owner],
        reference_counts=prior.reference_counts * factor,
    )


def _pressure(n_rows: int, strength: Array) -> float:
    """Return P = n Σ v² / 2, which measures how hard independent levels push α up.

    A given α costs about α nats in the prior, and (P / α)² / 2 for the correlations that it
    implies. The sum is least at α = P^(2/3), where it is 1.5 α.
    """
    return float(0.5 * n_rows * np.sum((strength + 1.0) ** -2))


def _cost_of_one_cluster(n_rows: int, counts: Array, strength: Array) -> float:
    """Return the log ratio of the levels' best likelihood to their Beta-Binomial evidence."""
    one = gammaln(strength + n_rows) - gammaln(strength)
    for count in (counts, strength - counts):
        share = count / strength
        one += n_rows * share * np.log(share) - gammaln(count + n_rows * share) + gammaln(count)
    return float(one.sum())


def _level_values(
    statistics: Rows, prior: ProfilePrior, levels: Array, columns: Array
) -> sparse.csc_array:
    """Return a column for each level. Gaps hold the mean, so shared ones are no correlation."""
    starts, indices, values = statistics
    shape = len(starts) - 1, prior.starts[-1] + len(prior.continuous)
    table = sparse.csr_array((values, indices.astype(int), starts.astype(int)), shape).tocsc()
    present, missing = table[:, levels], table[:, prior.starts[-1] + columns]
    mean = present.sum(axis=0) / np.maximum(shape[0] - missing.sum(axis=0), 1.0)
    return sparse.csc_array(present + missing * mean)


def _excess_correlation(
    table: sparse.csc_array, columns: Array, signs: Array
) -> tuple[Array, Array]:
    """Sum each level's squared correlations with other columns' levels, beyond chance.

    Each pair has two: the plain one, and one in which each row counts with its sign.
    Return the sums and their standard errors.
    """
    n_rows, n_levels = table.shape
    mean, ones = table.mean(axis=0), np.ones(n_rows)
    squares = sparse.csc_array(table * table - table * (2.0 * mean))  # (x - mean)² - mean²
    variance = squares.mean(axis=0) + mean**2
    precision = 1.0 / np.where(variance > 1e-12, variance, np.inf)
    (excess, error), width = np.zeros((2, n_levels)), max(_MOST_PAIRS // n_levels, 1)
    for first in range(0, n_levels, width):
        block = slice(first, first + width)
        scale = np.outer(precision[block], precision) * (columns[block, None] != columns)
        found = scale * sum(_mean_products(table, -mean, block, w) ** 2 for w in (ones, signs))
        chance = 2.0 * scale * _mean_products(squares, mean**2, block, ones) / max(n_rows - 1, 1)
        excess[block], error[block] = (found - chance).sum(axis=1), np.linalg.norm(chance, axis=1)
    return excess, error


def _mean_products(table: sparse.csc_array, shift: Array, block: slice, weights: Array) -> Array:
    """Return the mean of w a b over rows, for columns a in the block and all b of table + shift."""
    weights = weights / len(weights)
    mean, products = weights @ table, (table[:, block] * weights[:, None]).T @ table
    shifts = np.outer(shift[block], mean + weights.sum() * shift) + np.outer(mean[block], shift)
    return np.asarray(products.toarray() + shifts)
