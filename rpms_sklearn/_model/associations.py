"""Quick measures of how each category of a table goes with the other columns, and with y."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._tables.rows import Rows
from .._typing import Array
from .arrays import ProfilePrior

_MOST_PARTNERS = 2000  # In a wider table, each category is compared with this many others.
_MOST_PAIRS = 1_000_000  # Correlations that are held at once.
_MOST_STEPS = 50  # Of the additive fit to y.


class Associations(NamedTuple):
    """By category. Those include a categorical column's reference, and a continuous column's x."""

    column: Array
    excess: Array  # Σ squared correlations with other columns' categories, less what chance gives.
    standard_error: Array  # Of that.
    with_y: Array  # The |z-score| of its effect on the mean or, if larger, on the spread.


def find_associations(statistics: Rows, prior: ProfilePrior, y: Array) -> Associations:
    """Measure every category of the columns that have a profile."""
    table, column = _categories(statistics, prior)
    mean = table.mean(axis=0)
    squares = sparse.csc_array(table * table - table * (2.0 * mean))  # (x - mean)² - mean²
    variance = squares.mean(axis=0) + mean**2
    precision = 1.0 / np.where(variance > 1e-12, variance, np.inf)
    residual, with_mean = _fit_additively(table, precision, y)
    with_spread = np.abs(_standardized(np.abs(residual)) @ table) * np.sqrt(precision / len(y))

    # Each pair has two correlations. Weighting rows by the residual finds an interaction.
    n_categories, plain = len(column), np.ones(len(y))
    partners = np.arange(0, n_categories, math.ceil(n_categories / _MOST_PARTNERS))
    sums = np.zeros((2, n_categories))
    n_blocks = 1 + n_categories * len(partners) // _MOST_PAIRS
    for block in np.array_split(np.arange(n_categories), n_blocks):
        scale = np.outer(precision[block], precision[partners])
        scale *= (column[block, None] != column[partners]) * n_categories / len(partners)
        found = sum(
            _mean_products(table, -mean, block, partners, w) ** 2 for w in (plain, residual)
        )
        chance = _mean_products(squares, mean**2, block, partners, plain + residual**2)
        chance *= scale / max(len(y) - 1, 1)
        sums[:, block] = (scale * found - chance).sum(axis=1), np.linalg.norm(chance, axis=1)
    return Associations(column, sums[0], sums[1], np.maximum(with_mean, with_spread))


def _categories(statistics: Rows, prior: ProfilePrior) -> tuple[sparse.csc_array, Array]:
    """Return the categories' values and columns. Gaps hold the mean, so as not to correlate."""
    n_rows, n_columns, widths = statistics.n_rows, len(prior.continuous), np.diff(prior.starts)
    table, owner = statistics.matrix(prior.starts[-1] + n_columns).tocsc(), prior.owner
    listed = np.union1d(np.flatnonzero(~prior.continuous[owner]), prior.starts[:-1])
    # The sum of a categorical column's indicators stands for its reference category.
    categorical = np.flatnonzero(~prior.continuous & (widths > 1))
    totals = table[:, listed] @ sparse.eye_array(n_columns, format="csr")[owner[listed]]
    present = sparse.hstack([table[:, listed], totals[:, categorical]], format="csc")
    column = np.append(owner[listed], categorical)
    missing = table[:, prior.starts[-1] + column]
    mean = present.sum(axis=0) / np.maximum(n_rows - missing.sum(axis=0), 1.0)
    return sparse.csc_array(present + missing * mean), column


def _fit_additively(table: sparse.csc_array, precision: Array, y: Array) -> tuple[Array, Array]:
    """Take the clear effects off y, one at a time. Return the rest, and each category's top |z|."""
    residual, top = _standardized(y), np.zeros(len(precision))
    for _ in range(_MOST_STEPS):
        products = residual @ table
        z = np.abs(products) * np.sqrt(precision / len(y))
        top, best = np.maximum(top, z), z.argmax()
        if z[best] ** 2 < 2.0 * math.log(2 * len(z)):
            break
        slope = products[best] * precision[best] / len(y)
        residual = _standardized(residual - slope * table[:, [best]].toarray()[:, 0])
    return _standardized(np.clip(residual, -2.0, 2.0)), top


def _standardized(values: Array) -> Array:
    return np.asarray((values - values.mean()) / (values.std() or 1.0))


def _mean_products(table: sparse.csc_array, shift: Array, a: Array, b: Array, w: Array) -> Array:
    """Return the mean over rows of w × column a × column b, of the dense table + shift."""
    left, right, w = table[:, a], table[:, b], w / len(w)
    shifts = np.outer(shift[a], w @ right + w.sum() * shift[b]) + np.outer(w @ left, shift[b])
    return np.asarray(((left * w[:, None]).T @ right).toarray() + shifts)
