"""Find columns that determine each other, whose effects no data can tell apart.

There is one test: other columns leave almost none of a column's variance unexplained, in more
rows than chance would allow. They may explain it by any curve of one column, by a weighted sum
of many, or by a quadratic in a few, which covers products and ratios.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._typing import Array
from .column_types import FEW_CATEGORIES

# Rounding a derived column to two or three digits leaves up to this share of its variance.
_UNEXPLAINED = 0.006
_FALSE_ALARMS = 0.01  # The chance of an accidental finding in a table.
_FEWEST_ROWS = 5  # Rare symptoms can coincide in fewer.
_MOST_ROWS = 1000  # More would add time, and find only relations among very rare values.
_MOST_COLUMNS, _MOST_SUMMED = 1024, 256  # Neighbours that are compared, and that share a sum.
_MOST_CATEGORIES = 32  # Of one column, that get an indicator.
_ROWS_FOR_A_WEIGHT = 3  # With fewer, a weighted sum comes near to fitting anything.
# Curves and quadratics are tried on a column's few closest others, by squared correlation.
_MOST_TRIED, _CLOSE = 4, 0.1
_TWIN = 0.8  # A curve of a flag is a line, so it needs to be this close.
_RIDGE = 1e-7  # Keeps the inverse finite where a relation is exact.

_Link = tuple[int, int]  # A column, and one that helps to determine it.


class _Predictors(NamedTuple):
    """Numbers and indicators of categories, standardised, with a gap at zero."""

    values: Array  # (n_rows, n_features)
    owner: Array  # The column of each, ascending.


def dependent_sets(values: Array, is_nominal: Array) -> list[list[int]]:
    """Return the sets of columns that are tied together, as positions.

    ``values`` holds numbers, or category codes where ``is_nominal``, with NaN for a gap.
    """
    values, n_columns = values[spread_rows(len(values))], values.shape[1]
    links = [
        (window.start + target, window.start + source)
        for window in _windows(n_columns, _MOST_COLUMNS)
        for target, source in _links(values[:, window], is_nominal[window])
    ]
    if not links:
        return []
    graph = sparse.coo_array((np.ones(len(links)), np.transpose(links)), (n_columns, n_columns))
    labels = connected_components(graph, directed=False)[1]
    return [np.flatnonzero(labels == k).tolist() for k in np.flatnonzero(np.bincount(labels) > 1)]


def spread_rows(n_rows: int) -> Array:
    """Return the rows to judge by. They are drawn at random, since a table may have a period."""
    if n_rows <= _MOST_ROWS:
        return np.arange(n_rows)
    return np.sort(np.random.default_rng(0).choice(n_rows, _MOST_ROWS, replace=False))


def _links(values: Array, is_nominal: Array) -> Iterator[_Link]:
    n_columns = values.shape[1]
    if n_columns < 2 or len(values) < 2 * _FEWEST_ROWS:
        return
    values = np.asfortranarray(values)
    features, is_known = _features(values, is_nominal), ~np.isnan(values)
    closeness = _closeness(features, is_known)
    yield from _sum_links(features, is_known, closeness)
    # Among many columns and few rows, some are close by chance.
    is_close = closeness >= max(_CLOSE, min(4 * math.log(n_columns) / len(values), _TWIN))
    is_common = np.bincount(features.owner, _support(features.values) >= _FEWEST_ROWS) > 0
    is_flag = ((values == values.min(axis=0)) | (values == values.max(axis=0))).all(axis=0)
    for target in np.flatnonzero(is_close.any(axis=1) & is_common).tolist():
        nearest = np.argsort(-closeness[target], kind="stable")[:_MOST_TRIED]
        sources = nearest[is_close[target, nearest]].tolist()
        y, twin = values[:, target], _TWIN * is_known[:, target].mean()
        curved = [s for s in sources if not is_flag[s] or closeness[target, s] >= twin]
        found = [s for s in curved if _is_curve(y, values[:, s], is_nominal[s], n_columns)]
        if not (found or is_nominal[target]):
            numeric = [source for source in sources if not is_nominal[source]]
            found = [numeric[k] for k in _quadratic_sources(y, values[:, numeric], n_columns)]
        yield from ((target, source) for source in found)


def _windows(length: int, width: int) -> list[slice]:
    """Cover a range with windows that overlap by half."""
    step = max(width // 2, 1)
    return [slice(first, first + width) for first in range(0, max(length - width, 0) + step, step)]


def _standardised(values: Array) -> Array:
    is_known = ~np.isnan(values)
    mean = np.where(is_known, values, 0.0).sum(axis=0) / np.maximum(is_known.sum(axis=0), 1)
    centred = np.where(is_known, values - mean, 0.0)
    spread = np.sqrt(np.mean(centred**2, axis=0))
    return np.asarray(centred / np.where(spread > 1e-12 * np.abs(mean), spread, np.inf))


def _features(values: Array, is_nominal: Array) -> _Predictors:
    parts = []
    for column, nominal in zip(values.T, is_nominal, strict=True):
        part = column[:, None]
        if nominal:  # The commonest category is the reference.
            counts = np.bincount(column[~np.isnan(column)].astype(np.intp), minlength=2)
            categories = np.argsort(-counts, kind="stable")[1 : _MOST_CATEGORIES + 1]
            part = np.where(np.isnan(part), np.nan, part == categories)
        parts.append(part)
    owner = np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
    return _Predictors(_standardised(np.hstack(parts)), owner)


def _closeness(features: _Predictors, is_known: Array) -> Array:
    """Return roughly the share of each column (row) that each other explains, to shortlist."""
    n_rows, n_columns = is_known.shape
    firsts = np.searchsorted(features.owner, np.arange(n_columns))
    plain, squares, gaps = (
        part.astype(np.float32) / np.float32(math.sqrt(n_rows))
        for part in (
            features.values,
            _standardised(features.values[:, firsts] ** 2),
            _standardised(1.0 * is_known[:, ~is_known.all(axis=0)]),
        )
    )
    shares = np.add.reduceat((plain.T @ plain) ** 2, firsts, axis=1)
    curved = (plain.T @ squares) ** 2
    shares = np.maximum(shares, curved)
    shares[:, ~is_known.all(axis=0)] += (plain.T @ gaps) ** 2
    result = np.maximum(np.maximum.reduceat(shares, firsts), (squares.T @ squares) ** 2)
    result = np.maximum(result, curved[firsts].T)
    np.fill_diagonal(result, 0.0)
    return np.asarray(result)


def _support(standardised: Array) -> Array:
    """Return the number of rows that carry the variance: for a rare flag, those that have it."""
    squares = standardised**2
    return np.asarray(squares.sum(axis=0) ** 2 / np.maximum((squares**2).sum(axis=0), 1.0))


def _is_determined(y: Array, error: float, n_weights: int, n_columns: int) -> bool:
    """Judge a fit to y that has this mean squared error and this many free weights."""
    n_rows = len(y)
    if not np.ptp(y) or error * n_rows >= _UNEXPLAINED * y.var() * (n_rows - n_weights):
        return False
    support = min(float(_support(_standardised(y))), n_rows / 2)
    # An accidental fit needs all of those rows among the few that the weights can serve.
    log_chance = _log_choices(max(support, n_weights), support) - _log_choices(n_rows, support)
    return bool(support >= _FEWEST_ROWS and log_chance < math.log(_FALSE_ALARMS / n_columns**2))


def _log_choices(n: float, k: float) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


def _is_curve(y: Array, x: Array, is_nominal: bool, n_columns: int) -> bool:
    """Say whether y is a function of x, where that is known or with its gaps as one more value."""
    has_y, has_x = ~np.isnan(y), ~np.isnan(x)
    return any(
        rows.sum() >= 2 * _FEWEST_ROWS
        and _is_determined(y[rows], *_curve_error(y[rows], x[rows], is_nominal), n_columns)
        for rows in ([has_y] if has_x.all() else [has_y & has_x, has_y])
    )


def _curve_error(y: Array, x: Array, is_nominal: bool) -> tuple[float, int]:
    """Return the error of the best function of x, and how many of its values were free.

    At a category or a common number it is free. Elsewhere it must lie between its values at the two
    neighbouring numbers, or any measurement would determine all else about its subject.
    """
    _, place, counts = np.unique(x, return_inverse=True, return_counts=True)
    means = np.bincount(place, y) / counts
    is_free = (counts * FEW_CATEGORIES >= len(x)) | is_nominal | (len(counts) <= FEW_CATEGORIES)
    is_free[[0, -1]] = True
    before, after = np.append(means[0], means[:-1]), np.append(means[1:], means[-1])
    between = np.clip(means, np.minimum(before, after), np.maximum(before, after))
    fitted = np.where(is_free, means, between)[place]
    return float(np.mean((y - fitted) ** 2)), int(is_free.sum())


def _sum_links(features: _Predictors, is_known: Array, closeness: Array) -> Iterator[_Link]:
    """Yield the links of weighted sums, and raise ``closeness`` to the partial correlations."""
    n_rows, n_columns = is_known.shape
    for window in _windows(len(features.owner), min(n_rows // _ROWS_FOR_A_WEIGHT, _MOST_SUMMED)):
        values, owner = features.values[:, window], features.owner[window]
        is_whole = is_known[:, owner].all(axis=1)
        if n_rows > is_whole.sum() >= max(_ROWS_FOR_A_WEIGHT * len(owner), 2 * _FEWEST_ROWS):
            values = _standardised(values[is_whole])
        gram = values.T @ values / len(values) + _RIDGE * np.eye(len(owner))
        precision = np.linalg.inv(gram)
        errors, is_other = 1.0 / np.diag(precision), owner[:, None] != owner
        partial = precision**2 * errors * errors[:, None] * is_other
        close = np.nonzero(partial >= _CLOSE)
        np.maximum.at(closeness, (owner[close[0]], owner[close[1]]), partial[close])
        is_linked = np.zeros(len(owner), bool)
        for target in np.flatnonzero(errors < _UNEXPLAINED).tolist():
            if is_linked[target]:
                continue
            others = np.flatnonzero(is_other[target])
            others = others[np.argsort(-np.abs(precision[target, others]), kind="stable")]
            left = _errors_in_turn(gram, others, target)
            if len(left) and _is_determined(values[:, target], left[-1], len(owner), n_columns):
                needed = others[: np.argmax(left < _UNEXPLAINED) + 1]
                is_linked[needed] = True
                yield from ((int(owner[target]), int(source)) for source in owner[needed])


def _errors_in_turn(gram: Array, sources: Array, target: int) -> Array:
    """Return the target's unexplained variance as each of the sources joins its regression."""
    order = np.append(sources, target)
    explained = np.linalg.cholesky(gram[np.ix_(order, order)])[-1, :-1] ** 2
    return np.asarray(gram[target, target] - np.cumsum(explained))


def _quadratic_sources(y: Array, x: Array, n_columns: int) -> tuple[int, ...]:
    """Return the fewest columns of x, at least two, of which y is a quadratic."""
    rows, width = ~np.isnan(y + x.sum(axis=1)), x.shape[1]
    if width < 2 or rows.sum() < 2 * _FEWEST_ROWS:
        return ()
    y, x = _standardised(y[rows]), np.vstack([_standardised(x[rows]).T, np.ones(rows.sum())])
    first, second = np.triu_indices(width + 1)
    design = np.vstack([x[first] * x[second], y])
    gram = design @ design.T / len(y)
    gram += _RIDGE * np.diag(np.diag(gram) + 1.0)

    def fits(sources: tuple[int, ...]) -> bool:
        is_used = np.bincount([*sources, width]) > 0
        used = np.flatnonzero(is_used[first] & is_used[second])
        return _is_determined(y, _errors_in_turn(gram, used, len(first))[-1], len(used), n_columns)

    if not fits(tuple(range(width))):
        return ()
    subsets = (itertools.combinations(range(width), size) for size in range(2, width + 1))
    return next(filter(fits, itertools.chain(*subsets)))
