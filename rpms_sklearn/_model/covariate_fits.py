"""What regressions of columns on the other columns have in common. None of them sees y."""

from collections.abc import Iterator

import numpy as np
from sklearn.linear_model import RidgeCV

from .._tables.rows import Rows
from .._typing import Array
from .layered_arrays import Layout

_MOST_CELLS, _FEWEST_ROWS = 2**21, 1000  # A long table is fitted on a sample.
_FOLDS = 10  # Of whole units.
_PENALTIES = np.logspace(-3.5, 1.5, 11)  # For each row, on columns of unit variance.


def value_columns(layout: Layout) -> Array:
    """Return the column whose value each term holds: -1 for the intercept and marks of gaps."""
    result = np.full(len(layout.frequency), -1)
    for column, (first, width) in enumerate(zip(layout.first, layout.width, strict=True)):
        result[first : first + width] = column
    return result


def dense_samples(terms: Rows, layout: Layout) -> Iterator[tuple[Array, Array]]:
    """Yield the rows' terms and positions, in random batches. The first is the one to fit."""
    n_rows, n_terms = terms.n_rows, len(layout.frequency)
    order = np.random.RandomState(0).permutation(n_rows)
    size = max(_MOST_CELLS // n_terms, _FEWEST_ROWS)
    for rows in np.split(order, range(size, n_rows, size)):
        yield terms.take(rows).dense(n_terms), rows


def fit_ridge(design: Array, target: Array) -> RidgeCV:
    """Fit with the penalty that predicts left-out rows best."""
    return RidgeCV(alphas=_PENALTIES * len(target)).fit(design, target)


def left_out_ridge(design: Array, target: Array, unit: Array | None) -> tuple[Array, float]:
    """Return the slopes of centred targets, and their squared error in left-out rows or units."""
    if unit is None:
        fit = fit_ridge(design, target)
        return fit.coef_.reshape(target.shape[1], -1), -fit.best_score_
    fold, errors = np.unique(unit, return_inverse=True)[1] % _FOLDS, np.zeros(len(_PENALTIES))

    def slopes(rows: Array) -> Array:
        x = design[rows] - design[rows].mean(axis=0)
        sizes, axes = np.linalg.eigh(x.T @ x)
        penalised = sizes + _PENALTIES[:, None] * len(target)
        return np.asarray(axes @ (axes.T @ (x.T @ target[rows]) / penalised[..., None]))

    for is_out in (fold == index for index in np.unique(fold)):
        x, y = (a[is_out] - a[~is_out].mean(axis=0) for a in (design, target))
        errors += ((y - x @ slopes(~is_out)) ** 2).sum(axis=(1, 2))
    return slopes(fold >= 0)[errors.argmin()].T, float(errors.min() / target.size)
