"""Scores and out-of-fold values of P(y > t), also through pipelines and other wrappers."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.special import ndtr
from sklearn.base import clone, is_classifier
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import check_cv
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing, indexable
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_is_fitted

from ._arguments import check_numbers, check_weights, is_number
from ._fitting.fitted import is_ours
from ._metrics.brier import brier_score
from ._metrics.censored import event_times
from ._tables.notices import warn
from ._tables.reader import read_response
from ._typing import Array, Table

_QUARTILES = (0.25, 0.5, 0.75)


def make_brier_scorer(
    threshold: float | None = None, quantiles: Sequence[float] = _QUARTILES
) -> Callable[[Any, Table, Table], float]:
    """Make a scorer for the `scoring` argument: minus the Brier score of P(y > threshold).

    It accepts every estimator here, also inside a `Pipeline`, a search or a
    `TransformedTargetRegressor` with a monotone transformation. For survival, thresholds are
    times, and rows are weighted by the inverse probability of not being censored. For
    `CompetingRisks` it is that of the cumulative incidences, averaged over the causes. For classes,
    it is averaged over all cuts between them: the ranked probability score.

    To compare with a baseline, it also accepts any regressor that has
    `predict(X, return_std=True)`, and takes its predictions as Normal. That standard deviation
    should include the noise, so give a Gaussian process a `WhiteKernel`.

    Parameters
    ----------
    threshold : float, default=None
        In the units of the y that is scored. If None, the score is averaged over `quantiles`.
    quantiles : sequence of float, default=(0.25, 0.5, 0.75)
        Levels of the quantiles of the *training* y, or of its event times, that serve
        as thresholds. A baseline does not keep its training y, so it gets those of the y that is
        scored, with a warning.

    Returns
    -------
    callable
        `scorer(estimator, X, y)`; greater is better.

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> from rpms_sklearn import RPMSRegressor, datasets, make_brier_scorer
    >>> X, y = datasets.load_blood_pressure(return_X_y=True, as_frame=True)
    >>> model, scorer = RPMSRegressor(random_state=0), make_brier_scorer(threshold=140)
    >>> scores = -cross_val_score(model, X, y, cv=2, scoring=scorer)
    >>> bool(0.1 < scores.mean() < 0.2)
    True
    """
    if threshold is not None and not is_number(threshold):
        raise ValueError(f"threshold must be None or a finite number; got {threshold!r}.")
    return _BrierScorer(threshold, tuple(check_numbers("quantiles", quantiles, 0.0, 1.0).tolist()))


def cross_val_exceedance(
    estimator: Any,
    X: Table,
    y: Table,
    thresholds: Table,
    *,
    cv: Any = None,
    groups: Table = None,
    n_jobs: int | None = None,
) -> Array:
    """Return each row's P(y > t) from a model that was fitted without it.

    Parameters
    ----------
    estimator : estimator
        Any that `make_brier_scorer` accepts. It is cloned for each fold.
    X : table of shape (n_samples, n_features)
    y : array-like of shape (n_samples,)
    thresholds : array-like of shape (n_thresholds,)
        Values of y, times or class labels.
    cv, groups, n_jobs
        As in `cross_val_predict`. Each row must be in exactly one test set.

    Returns
    -------
    ndarray of shape (n_samples, n_thresholds)
        For `CompetingRisks`, one less the incidences, of shape (n_samples, n_causes, n_thresholds).

    See Also
    --------
    make_brier_scorer : Scores the same probabilities, fold by fold.
    """
    X, y = indexable(X, y)
    folds = list(check_cv(cv, y, classifier=is_classifier(estimator)).split(X, y, groups))
    order = np.concatenate([test for _, test in folds])
    if not np.array_equal(np.sort(order), np.arange(len(y))):
        raise ValueError("cv must put each row in exactly one test set.")
    if not is_classifier(estimator):
        check_numbers("thresholds", thresholds)
    parts = Parallel(n_jobs)(
        delayed(_predict_fold)(clone(estimator), X, y, thresholds, *fold) for fold in folds
    )
    return np.concatenate(parts)[np.argsort(order)]


def _predict_fold(
    estimator: Any, X: Table, y: Table, thresholds: Table, train: Array, test: Array
) -> Array:
    estimator.fit(_safe_indexing(X, train), _safe_indexing(y, train))
    forecast = _unwrap(estimator, _safe_indexing(X, test))
    return forecast.exceedance(forecast.positions(thresholds), False)


class _BrierScorer:
    def __init__(self, threshold: float | None, quantiles: tuple[float, ...]) -> None:
        self._threshold, self._quantiles = threshold, quantiles

    def __call__(self, estimator: Any, X: Table, y: Table) -> float:
        return score_forecast(_unwrap(estimator, X), y, self._threshold, self._quantiles)

    def __reduce__(self) -> tuple[Any, ...]:
        return make_brier_scorer, (self._threshold, self._quantiles)

    def __repr__(self) -> str:
        return f"make_brier_scorer(threshold={self._threshold}, quantiles={self._quantiles})"


class Forecast(NamedTuple):
    """What an estimator says about some rows, in the units of the y that it was given."""

    n_rows: int
    training_y: Array
    exceedance: Callable[[Array, bool], Array]  # P(y > t), or P(y ≥ t) if the flag is set.
    read: Callable[[Table, int], Array] = read_response
    labels: Array | None = None  # Of the classes, for which y is a position among them.
    has_training_y: bool = True  # Otherwise that holds some values that it predicts.

    def positions(self, thresholds: Table) -> Array:
        """Return the user's thresholds in the form that ``exceedance`` takes."""
        if self.labels is None:
            return check_numbers("thresholds", thresholds)
        return self.read(np.atleast_1d(thresholds), np.size(thresholds))


def score_forecast(
    forecast: Forecast,
    y: Table,
    threshold: float | None = None,
    quantiles: tuple[float, ...] = _QUARTILES,
    sample_weight: Table = None,
) -> float:
    """Return minus the Brier score, as `make_brier_scorer` describes it."""
    y, training = forecast.read(y, forecast.n_rows), forecast.training_y
    weights = check_weights(sample_weight, forecast.n_rows)
    if threshold is not None:
        thresholds = forecast.positions([threshold])
    elif forecast.labels is not None:
        thresholds = np.arange(len(forecast.labels) - 1)
    elif y.ndim == 2:  # Censored times.
        thresholds = np.quantile(event_times(training), quantiles)
    elif not forecast.has_training_y:
        thresholds = np.quantile(y, quantiles)
        warn(
            "This regressor does not keep its training y, so it is scored at quantiles of the "
            "held-out y, and the estimators of rpms_sklearn at those of the training y. To "
            "score all at the same value, use make_brier_scorer(threshold=...)."
        )
    else:
        thresholds = _snap(np.quantile(training, quantiles), y)
    return -brier_score(training, y, thresholds, forecast.exceedance(thresholds, False), weights)


def _unwrap(estimator: Any, X: Table) -> Forecast:
    if hasattr(type(estimator), "_forecast"):  # Competing risks.
        return cast(Forecast, estimator._forecast(X))
    if is_ours(estimator):
        predictive = estimator._predictive(X)
        outcome = predictive.problem.response
        return Forecast(
            predictive.n_rows,
            predictive.problem.y,
            lambda t, or_equal: predictive.exceedance(np.nextafter(t, -np.inf) if or_equal else t),
            outcome.read,
            outcome.categories,
        )
    if isinstance(estimator, FrozenEstimator):
        return _unwrap(estimator.estimator, X)
    if _offers_std(estimator):
        return _as_normal(estimator, X)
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
        "This needs an estimator from rpms_sklearn, or a regressor with predict(X, "
        "return_std=True), alone or inside a Pipeline, a refitted search or a "
        f"TransformedTargetRegressor; got {type(estimator).__name__}."
    )


def _offers_std(estimator: Any) -> bool:
    """Say whether `predict` takes `return_std`, by name or, outside the known wrappers, as any."""
    if isinstance(estimator, Pipeline | TransformedTargetRegressor):
        return False
    parameters = inspect.signature(getattr(estimator, "predict", lambda: None)).parameters
    return any(p.name == "return_std" or p.kind is p.VAR_KEYWORD for p in parameters.values())


def _as_normal(estimator: Any, X: Table) -> Forecast:
    name = f"{type(estimator).__name__}.predict(X, return_std=True)"
    result = estimator.predict(X, return_std=True)
    if not isinstance(result, tuple | list) or len(result) != 2:
        raise TypeError(f"{name} must return a mean and a standard deviation.")
    mean, std = (np.asarray(part, np.float64) for part in result)
    if not (mean.size == std.size == len(mean) and np.isfinite(mean).all() and (std >= 0.0).all()):
        raise ValueError(f"{name} must give each row one finite mean and one std of 0 or more.")
    mean, std = mean.reshape(-1, 1), std.reshape(-1, 1)

    def exceedance(thresholds: Array, or_equal: bool) -> Array:
        is_above = mean >= thresholds if or_equal else mean > thresholds
        scores = (mean - thresholds) / np.where(std > 0.0, std, 1.0)
        return np.where(std > 0.0, ndtr(scores), is_above)

    # A transformation's direction is read off these, so they must not all be the same.
    values = np.append(mean, mean[0] + 1e-6 * (1.0 + np.abs(mean[0])))
    return Forecast(len(mean), values, exceedance, has_training_y=False)


def _untransform(inner: Forecast, transformer: Any) -> Forecast:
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

    return Forecast(inner.n_rows, training_y, exceedance, has_training_y=inner.has_training_y)


def _snap(thresholds: Array, values: Array) -> Array:
    """Undo rounding that moved a threshold off a value: with ties, the side matters."""
    nearest = np.array([values[np.abs(values - t).argmin()] for t in thresholds])
    slack = 1e-9 * np.subtract(*np.quantile(values, [0.9, 0.1])) + 1e-14 * np.abs(nearest)
    return np.where(np.abs(nearest - thresholds) <= slack, nearest, thresholds)
