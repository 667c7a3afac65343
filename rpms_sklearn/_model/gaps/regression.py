"""One term of a column with gaps, as a regression on other terms."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from ..._typing import Array
from ..covariate_fits import fit_ridge
from ..layered_arrays import GAP_SCORES
from .forest import forest_quantiles

SCORES = np.linspace(-GAP_SCORES, GAP_SCORES, 25)  # At which a number's quantiles are kept.
_MOST_PREDICTORS, _FOREST_PREDICTORS = 32, 8  # Those that go with it most.
_FEWEST_KNOWN = 8  # With fewer, a gap's prior is the column's own distribution.
_LEAST_VARIANCE = 0.01  # Of a score's residual, so that a near copy of a column stays latent.
# The known rows count for this share of themselves towards the gaps' variance. The regression is
# only roughly right, and the gaps' y would otherwise say too much about the column's effect.
_TRUST = 0.15
# A forest's squared error may be this many times the regression's: for a Normal column, and for
# another, where it also follows a changing spread and shape. It must explain something, too.
_FOREST_ALLOWANCE, _LEAST_EXPLAINED = (0.92, 1.12), 0.02
_CHANCE_MISFIT = 4.0  # About the 95th percentile of n (1 - r²) in a Normal's own Q-Q plot.


class Regression(NamedTuple):
    """One line of each of the first fields of ``GapPrior``."""

    term: int
    predictors: Array  # The first is the intercept.
    slopes: Array
    linked: Array
    precision: Array
    quantiles: Array


def n_places(gain: Array) -> int:
    """Return the length of every regression's ``predictors``."""
    return 1 + min(_MOST_PREDICTORS, int(np.count_nonzero(gain)))


def regress(
    known: Array, term: int, frequency: float | None, gain: Array, width: int
) -> Regression:
    """Fit a level's indicator, or without a frequency a number's normal score.

    ``known`` has the rows that are not gaps. A term without a ``gain`` is no predictor.
    """
    values, others, is_number = known[:, term], np.flatnonzero(gain), frequency is None
    predictors, slopes, explained = np.zeros(width, np.int64), np.zeros(width), 0.0
    slopes[0] = frequency or 0.0
    if len(values) >= _FEWEST_KNOWN and np.ptp(values) and len(others):
        target = ndtri((rankdata(values) - 0.5) / len(values)) if is_number else values
        target = target / (target.std() if is_number else 1.0)
        likeness = np.abs((target - target.mean()) @ known)[others] * gain[others]
        best = others[np.argsort(-likeness, kind="stable")[: width - 1]]
        fit = fit_ridge(known[:, best] * gain[best], target)
        predictors[1 : len(best) + 1], slopes[1 : len(best) + 1] = best, fit.coef_ * gain[best]
        slopes[0] = fit.intercept_ - target.mean() * is_number
        explained = max(1.0 + fit.best_score_, 0.0)
    shape = 1.0 + 0.5 * _TRUST * len(values)
    precision = shape * np.array([1.0, max(1.0 - explained, _LEAST_VARIANCE)])
    return Regression(term, predictors, slopes, 0.0 * slopes, precision, _quantiles(values))


def try_forest(fit: Regression, known: Array, lacking: Array) -> tuple[Array, Array] | None:
    """Return tables of quantiles and each gap's own, unless the regression does better."""
    if not fit.slopes[1:].any():
        return None
    values = known[:, fit.term]
    n_used = min(int(np.count_nonzero(fit.predictors)), _FOREST_PREDICTORS)
    sides = [
        np.column_stack([x @ fit.slopes, x[:, 1 : 1 + n_used]])
        for x in (known[:, fit.predictors], lacking)
    ]
    quantiles, places, left_out = forest_quantiles(sides[0], values, sides[1], ndtr(SCORES))
    noise = ndtri(np.linspace(0.05, 0.95, 10)) * np.sqrt(fit.precision[1] / fit.precision[0])
    means = np.interp(sides[0][: len(left_out), :1] + noise, SCORES, fit.quantiles).mean(axis=1)
    ours, theirs = (np.mean((values[: len(left_out)] - m) ** 2) for m in (left_out, means))
    allowance = np.interp(_oddness(values), [0.0, 1.0], _FOREST_ALLOWANCE)
    is_better = ours < min(allowance * theirs, (1.0 - _LEAST_EXPLAINED) * values.var())
    return (quantiles, places) if is_better else None


def _quantiles(values: Array) -> Array:
    """Return a column's, drawn towards a Normal's. Chance kinks in them would pass for a curve."""
    if len(values) < 2:
        return SCORES
    normal = values.mean() + values.std() * SCORES
    return np.asarray(normal + _oddness(values) * (np.quantile(values, ndtr(SCORES)) - normal))


def _oddness(values: Array) -> float:
    """Return the share of the values' misfit to a Normal that chance does not explain."""
    if not np.ptp(values):
        return 1.0
    scores = ndtri((np.arange(len(values)) + 0.5) / len(values))
    misfit = len(values) * (1.0 - np.corrcoef(np.sort(values), scores)[0, 1] ** 2)
    return float(1.0 - (_CHANCE_MISFIT / max(misfit, _CHANCE_MISFIT)) ** 2)
