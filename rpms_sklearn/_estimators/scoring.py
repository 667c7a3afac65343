"""A Brier scorer that sees through pipelines, searches and transformed targets."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._tables.reader import read_response
from .._typing import Array, Table
from .parameters import check_numbers, is_number
from .prediction import PredictionMethods


def make_brier_scorer(
    threshold: float | None = None, quantiles: Sequence[float] = (0.25, 0.5, 0.75)
) -> Callable[[Any, Table, Table], float]:
    """Make a scorer for the `scoring` argument: minus the Brier score of P(y > threshold).

    It accepts either estimator, also inside a `Pipeline`, a search or a
    `TransformedTargetRegressor` with a monotone transformation.

    Parameters
    ----------
    threshold : float, default=None
        In the units of the y that is scored. If None, the score is averaged over `quantiles`.
    quantiles : sequence of float, default=(0.25, 0.5, 0.75)
        Levels of the quantiles of the *training* y that serve as thresholds.

    Returns
    -------
    callable
        `scorer(estimator, X, y)`; greater is better.
    """
    if threshold is not None and not is_number(threshold):
        raise ValueError(f"threshold must be None or a finite number; got {threshold!r}.")
    return _BrierScorer(threshold, tuple(check_numbers("quantiles", quantiles, 0.0, 1.0).tolist()))


class _BrierScorer:
    def __init__(self, threshold: float | None, quantiles: tuple[float, ...]) -> None:
        self._threshold, self._quantiles = threshold, quantiles

    def __call__(self, estimator: Any, X: Table, y: Table) -> float:
        forecast = _unwrap(estimator, X)
        y = read_response(y, forecast.n_rows)
        if self._threshold is None:
            thresholds = _snap(np.quantile(forecast.training_y, self._quantiles), y)
        else:
            thresholds = np.array([float(self._threshold)])
        errors = forecast.exceedance(thresholds, False) - (y[:, None] > thresholds)
        return -float(np.mean(errors**2))

    def __reduce__(self) -> tuple[Any, ...]:
        return make_brier_scorer, (self._threshold, self._quantiles)

    def __repr__(self) -> str:
        return f"make_brier_scorer(threshold={self._threshold}, quantiles={self._quantiles})"


class _Forecast(NamedTuple):
    """What an estimator says about some rows, in the units of the y that it was given."""

    n_rows: int
    training_y: Array
    exceedance: Callable[[Array, bool], Array]  # P(y > t), or P(y ≥ t) if the flag is set.


def _unwrap(estimator: Any, X: Table) -> _Forecast:
    if isinstance(estimator, PredictionMethods):
        predictive = estimator._predictive(X)
        return _Forecast(
            predictive.n_rows,
            predictive.problem.y,
            lambda t, or_equal: predictive.exceedance(np.nextafter(t, -np.inf) if or_equal else t),
        )
    if isinstance(estimator, FrozenEstimator):
        return _unwrap(estimator.estimator, X)
    check_is_fitted(estimator)
    if isinstance(estimator, Pipeline):
        for _, transformer in estimator.steps[:-1]:
            # A sampler from imbalanced-learn has no transform, and acts only in fit.
            X = transformer.transform(X) if hasattr(transformer, "transform") else X
        return _unwrap(estimator.steps[-1][1], X)
    if isinstance(estimator, TransformedTargetRegressor):
        return _untransform(_unwrap(estimator.regressor_, X), estimator.transformer_)
    if hasattr(estimator, "best_estimator_"):
        return _unwrap(estimator.best_estimator_, X)
    raise TypeError(
        "The Brier scorer needs an RPMSRegressor or SSPRegressor, alone or inside a Pipeline, a "
        f"refitted search or a TransformedTargetRegressor; got {type(estimator).__name__}."
    )


def _untransform(inner: _Forecast, transformer: Any) -> _Forecast:
    def apply(method: Callable[[Array], Table], values: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(method(values.reshape(-1, 1).copy()), dtype=np.float64).ravel()

    training_y = apply(transformer.inverse_transform, inner.training_y)
    is_falling = training_y[inner.training_y.argmax()] < training_y[inner.training_y.argmin()]

    def exceedance(thresholds: Array, or_equal: bool) -> Array:
        cuts = _snap(apply(transformer.transform, thresholds), inner.training_y)
        if np.isnan(cuts).any():
            raise ValueError(f"The target's transformation is not defined at {thresholds}.")
        if is_falling:
            return 1.0 - inner.exceedance(cuts, not or_equal)
        return inner.exceedance(cuts, or_equal)

    return _Forecast(inner.n_rows, training_y, exceedance)


def _snap(thresholds: Array, values: Array) -> Array:
    """Undo rounding that moved a threshold off a value: with ties, the side matters."""
    nearest = np.array([values[np.abs(values - t).argmin()] for t in thresholds])
    slack = 1e-9 * np.subtract(*np.quantile(values, [0.9, 0.1])) + 1e-14 * np.abs(nearest)
    return np.where(np.abs(nearest - thresholds) <= slack, nearest, thresholds)
