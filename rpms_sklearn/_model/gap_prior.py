"""The prior of each missing value in the training table, given the known cells of its row."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from .._tables.rows import Rows
from .._typing import Array
from .covariate_fits import dense_samples, fit_ridge, value_columns
from .layered_arrays import GAP_SCORES, LEAST_CHANCE, GapPrior, Layout
from .local_quantiles import forest_quantiles

_MOST_PREDICTORS, _FOREST_PREDICTORS = 32, 8  # Of a column: those that go with it most.
# The arm is always a predictor, and hardly shrunk: what it misses of a confounder is bias.
_ARM_GAIN = 30.0
_FEWEST_KNOWN = 8
_SCORES = np.linspace(-GAP_SCORES, GAP_SCORES, 25)
_LEAST_VARIANCE = 0.01  # Of a score's residual, so that a near copy of a column stays latent.
# The known rows count for this share of themselves towards the gaps' variance. The regression is
# only roughly right, and the gaps' y would otherwise say too much about the column's effect.
_TRUST = 0.15
# Two columns are missing together if a gap in one makes one in the other this much likelier.
_TOGETHER = 0.4
# Forests take time, so they are for a few columns: those with most gaps, and with enough of both.
_MOST_FORESTS, _LEAST_GAP_SHARE, _FEWEST_FOR_FOREST = 12, 0.1, 40
# A forest's squared error may be this many times the regression's: for a Normal column, and for
# another, where it also follows a changing spread and shape. It must explain something, too.
_FOREST_ALLOWANCE, _LEAST_EXPLAINED = (0.92, 1.12), 0.02
_CHANCE_MISFIT = 4.0  # About the 95th percentile of n (1 - r²) in a Normal's own Q-Q plot.


class _Regression(NamedTuple):
    """One line of each of the first fields of ``GapPrior``."""

    term: int
    predictors: Array
    slopes: Array
    linked: Array
    precision: Array
    quantiles: Array


def no_gap_prior() -> GapPrior:
    """Return the prior of a table without gaps."""
    table, places = np.zeros((0, 2)), np.zeros(0, np.int64)
    return GapPrior(places, table.astype(np.int64), table, table, table, table, places)


def fit_gaps(terms: Rows, layout: Layout, arms: range) -> GapPrior:
    """Regress each term of each column with gaps on the known cells of the others.

    Columns that are missing together tell nothing of each other by their known cells. So each is
    regressed on those of them that come earlier, latent or not, and not on those that come later.
    """
    gappy = np.flatnonzero((layout.gap_term >= 0) & (layout.width > 0))
    if not len(gappy):
        return no_gap_prior()
    table, column = next(dense_samples(terms, layout))[0], value_columns(layout)
    gain = np.where(
        column >= 0, 1.0 / np.where(np.ptp(table, axis=0), table.std(axis=0), np.inf), 0.0
    )
    gain[arms] *= _ARM_GAIN
    width = 1 + min(_MOST_PREDICTORS, int(np.count_nonzero(gain)))
    shares = table[:, layout.gap_term[gappy]].mean(axis=0) * layout.continuous[gappy]
    wooded = gappy[np.argsort(-shares, kind="stable")[:_MOST_FORESTS]]
    matrix = terms.matrix(len(column)).tocsc()
    fits: list[_Regression] = []
    local, places, n_tables = [], [], int(layout.width[gappy].sum())
    marks, turn = table[:, layout.gap_term[gappy]] > 0.0, np.argsort(gap_order(terms, layout))
    for own, share, is_gap in zip(gappy, shares, marks.T, strict=True):
        rates = [marks[rows].sum(axis=0) / max(rows.sum(), 1) for rows in (is_gap, ~is_gap)]
        together = gappy[rates[0] - rates[1] > _TOGETHER]
        is_linked = np.isin(column, together[turn[together] < turn[own]])
        own_gain = gain * (column != own) * (is_linked | ~np.isin(column, together))
        known, marker = table[table[:, layout.gap_term[own]] == 0.0], layout.gap_term[own]
        rows = np.sort(matrix.indices[matrix.indptr[marker] : matrix.indptr[marker + 1]])
        places.append(np.full(len(rows), len(fits)))
        for term in np.flatnonzero(column == own).tolist():
            fit = _regress(known, term, layout, own_gain, width, layout.continuous[own])
            linked = fit.slopes * is_linked[fit.predictors]
            fits.append(fit._replace(slopes=fit.slopes - linked, linked=linked))
        is_wooded = own in wooded and not is_linked.any()
        if is_wooded and share >= _LEAST_GAP_SHARE and len(known) >= _FEWEST_FOR_FOREST:
            lacking = matrix[:, fits[-1].predictors].tocsr()[rows].toarray()
            if (found := _try_forest(fits[-1], known, lacking)) is not None:
                shape = fits[-1].precision[0]
                fits[-1] = fits[-1]._replace(slopes=np.zeros(width), precision=np.full(2, shape))
                local.append(found[0])
                places[-1], n_tables = n_tables + found[1], n_tables + len(found[0])
    *fields, quantiles = map(np.array, zip(*fits, strict=True))
    return GapPrior(*[*fields, np.vstack([quantiles, *local]), np.concatenate(places)])


def gap_order(terms: Rows, layout: Layout) -> Array:
    """Return the columns in the order in which their gaps are drawn: the fullest first."""
    counts = np.bincount(terms.indices, minlength=len(layout.frequency))
    return np.argsort(counts[layout.gap_term] * (layout.gap_term >= 0), kind="stable")


def _level_chances(predicted: Array, frequency: Array) -> Array:
    """Turn the regressions' values for a column's levels, along the last axis, into chances."""
    predicted, frequency = (
        np.concatenate([p, 1.0 - p.sum(axis=-1, keepdims=True)], axis=-1)
        for p in (predicted, frequency)
    )
    chances = np.maximum(predicted, LEAST_CHANCE * frequency)
    return np.asarray(chances / chances.sum(axis=-1, keepdims=True))[..., :-1]


def completed_rows(terms: Rows, layout: Layout, gaps: GapPrior) -> Iterator[tuple[Array, Array]]:
    """Yield ``dense_samples`` with each gap drawn once. Its expectation would give away the arm."""
    rng, marks = np.random.RandomState(0), terms.matrix(len(layout.frequency)).tocsc()
    gappy = np.unique(value_columns(layout)[gaps.term])
    ends = np.cumsum(np.diff(marks.indptr)[layout.gap_term[gappy]])
    for table, order in dense_samples(terms, layout):
        result = table.copy()
        for column in (column for column in gap_order(terms, layout) if column in gappy):
            marker = layout.gap_term[column]
            own_terms = layout.first[column] + np.arange(int(layout.width[column]))
            rows, own = np.flatnonzero(table[:, marker]), np.searchsorted(gaps.term, own_terms)
            predicted: Any = sum(
                np.einsum("rtp,tp->rt", x[rows][:, gaps.predictors[own]], slopes[own])
                for x, slopes in ((table, gaps.slopes), (result, gaps.linked))
            )
            if layout.continuous[column]:
                lacking = np.sort(marks.indices[marks.indptr[marker] : marks.indptr[marker + 1]])
                first = ends[np.searchsorted(gappy, column)] - len(lacking)
                tables = gaps.table[first + np.searchsorted(lacking, order[rows])]
                shape, rate = gaps.precision[own[0]]
                scores = rng.normal(predicted[:, 0], np.sqrt(rate / shape))
                nearest = np.abs(scores[:, None] - _SCORES).argmin(axis=1)
                result[rows, own_terms[0]] = gaps.quantiles[tables, nearest]
            else:
                below = _level_chances(predicted, layout.frequency[own_terms]).cumsum(axis=1)
                level = (below < rng.random_sample((len(rows), 1))).sum(axis=1, keepdims=True)
                result[np.ix_(rows, own_terms)] = level == np.arange(len(own_terms))
        yield result, order


def _regress(
    known: Array, term: int, layout: Layout, gain: Array, width: int, is_number: bool
) -> _Regression:
    """Fit a level's indicator or a number's normal score, on the predictors that have a gain."""
    values, others = known[:, term], np.flatnonzero(gain)
    predictors, slopes, explained = np.zeros(width, np.int64), np.zeros(width), 0.0
    slopes[0] = layout.frequency[term]
    if len(values) >= _FEWEST_KNOWN and np.ptp(values) and len(others):
        target = ndtri((rankdata(values) - 0.5) / len(values)) if is_number else values
        target = target / (target.std() if is_number else 1.0)
        likeness = np.abs((target - target.mean()) @ known)[others] * gain[others]
        best = others[np.argsort(-likeness, kind="stable")[: width - 1]]
        fit = fit_ridge(known[:, best] * gain[best], target)
        predictors[1 : len(best) + 1], slopes[1 : len(best) + 1] = best, fit.coef_ * gain[best]
        slopes[0], explained = (
            fit.intercept_ - target.mean() * is_number,
            max(1.0 + fit.best_score_, 0.0),
        )
    shape = 1.0 + 0.5 * _TRUST * len(values)
    precision = shape * np.array([1.0, max(1.0 - explained, _LEAST_VARIANCE)])
    return _Regression(term, predictors, slopes, 0.0 * slopes, precision, _quantiles(values))


def _quantiles(values: Array) -> Array:
    """Return a column's, drawn towards a Normal's. Chance kinks in them would pass for a curve."""
    if len(values) < 2:
        return _SCORES
    normal = values.mean() + values.std() * _SCORES
    return np.asarray(normal + _oddness(values) * (np.quantile(values, ndtr(_SCORES)) - normal))


def _oddness(values: Array) -> float:
    """Return the share of the values' misfit to a Normal that chance does not explain."""
    if not np.ptp(values):
        return 1.0
    scores = ndtri((np.arange(len(values)) + 0.5) / len(values))
    misfit = len(values) * (1.0 - np.corrcoef(np.sort(values), scores)[0, 1] ** 2)
    return float(1.0 - (_CHANCE_MISFIT / max(misfit, _CHANCE_MISFIT)) ** 2)


def _try_forest(fit: _Regression, known: Array, lacking: Array) -> tuple[Array, Array] | None:
    """Return tables of quantiles and each gap's own, unless the regression does better."""
    if not fit.slopes[1:].any():
        return None
    values = known[:, fit.term]
    n_used = min(int(np.count_nonzero(fit.predictors)), _FOREST_PREDICTORS)
    sides = [
        np.column_stack([x @ fit.slopes, x[:, 1 : 1 + n_used]])
        for x in (known[:, fit.predictors], lacking)
    ]
    quantiles, places, left_out = forest_quantiles(sides[0], values, sides[1], ndtr(_SCORES))
    noise = ndtri(np.linspace(0.05, 0.95, 10)) * np.sqrt(fit.precision[1] / fit.precision[0])
    means = np.interp(sides[0][: len(left_out), :1] + noise, _SCORES, fit.quantiles).mean(axis=1)
    ours, theirs = (np.mean((values[: len(left_out)] - m) ** 2) for m in (left_out, means))
    allowance = np.interp(_oddness(values), [0.0, 1.0], _FOREST_ALLOWANCE)
    is_better = ours < min(allowance * theirs, (1.0 - _LEAST_EXPLAINED) * values.var())
    return (quantiles, places) if is_better else None
