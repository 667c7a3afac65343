"""The estimators of a censored time. They follow the conventions of scikit-survival."""

import contextlib
import os
from collections.abc import Callable, Mapping
from dataclasses import field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from sklearn.utils import Tags

from .._arguments import check_number, check_numbers, check_weights
from .._metrics.censored import concordance, event_times
from .._model.outcomes import Times, advice
from .._posterior.predictive.distribution import Predictive
from .._tables.censoring import read_times
from .._typing import Array, Table
from .base import LearnedOutcome
from .numeric import NumericMixture
from .settings import parameters

_Curves = Callable[[Predictive, Array], Array]
_MEMORY_SHARE = 0.5  # Of the machine's. A larger array could not even be copied.


class SurvivalFunction:
    """One row's P(T > t). Call it with any times; `y` holds its values at the times `x`.

    As in scikit-survival, the values are `a * y + b`, and `domain` is the span of the training
    times. The curve goes on past it, on the model's tails alone.
    """

    a, b = 1.0, 0.0

    def __init__(
        self, rows: Predictive, index: int, x: Array, survival: _Curves = Predictive.exceedance
    ) -> None:
        self._rows, self._index, self.x, self._survival = rows, index, x, survival
        self.domain = (0.0, float(x[-1]))

    def __call__(self, times: Table) -> Array:
        """Return P(T > t), in the shape of ``times``."""
        row = self._rows.take(np.array([self._index]))
        values = self._survival(row, check_numbers("times", np.ravel(times)))
        return values.reshape(np.shape(times))[()]

    @cached_property
    def y(self) -> Array:
        """The values at ``x``."""
        return self(self.x)


class CumulativeHazardFunction(SurvivalFunction):
    """One row's -log P(T > t), in the same form."""

    def __call__(self, times: Table) -> Array:
        """Return the cumulative hazard, in the shape of ``times``."""
        return _cumulative_hazard(super().__call__(times))


def _cumulative_hazard(survival: Array) -> Array:
    """Overwrite the survival, which may be a large array."""
    values = np.asarray(survival)
    np.log(np.maximum(values, 1e-300, out=values), out=values)
    return np.subtract(0.0, values, out=values)[()]


def predict_curves(
    rows: Predictive,
    seen: Array,
    times: Table,
    return_array: bool,
    curve: type[SurvivalFunction] = SurvivalFunction,
    survival: _Curves = Predictive.exceedance,
) -> Array:
    """Return a curve for each row, or the survival at ``times``, or else at the ``seen`` ones."""
    if times is None and not return_array:
        return np.array([curve(rows, i, seen, survival) for i in range(rows.n_rows)])
    times = seen if times is None else check_numbers("times", times, 0.0)
    check_curves_fit(rows.n_rows, len(times))
    return survival(rows, times)


def check_curves_fit(n_curves: int, n_times: int) -> None:
    """Refuse an array of curves that this machine's memory cannot hold."""
    n_bytes, memory = 8 * n_curves * n_times, np.inf
    with contextlib.suppress(AttributeError, ValueError, OSError):  # Windows does not tell.
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with contextlib.suppress(MemoryError):
        if n_bytes <= _MEMORY_SHARE * memory and np.empty(n_bytes, np.uint8).size:
            return
    raise ValueError(
        f"{n_curves:,} curves at {n_times:,} times would need {n_bytes / 2**30:,.1f} GiB, which "
        "does not fit in memory. Pass fewer in times=, or predict fewer rows in one call."
    )


@parameters
class MixtureSurvival(NumericMixture):
    """What both survival estimators share."""

    _fixed_settings: ClassVar[dict[str, Any]] = {"structure": "layered"}

    if TYPE_CHECKING:
        unique_times_: Array = field(init=False)

    def predict(self, X: Table) -> Array:
        """Predict a risk score: minus the expected logarithm of the time.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
            Higher means sooner. For times, see `predict_quantiles`.
        """
        return -self._predictive(X).latent_mean()

    def predict_survival_function(
        self, X: Table, return_array: bool = False, *, times: Table = None
    ) -> Array:
        """Predict each row's survival curve, P(T > t).

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
        return_array : bool, default=False
            Without `times`, return the curves' values at `unique_times_`. Times in its place are
            taken as `times`.
        times : array-like of shape (n_times,), default=None
            Return the curves' values at these.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_times)
            With neither, a callable for each row, which takes one time or several.
        """
        return self._curves(X, return_array, times, SurvivalFunction)

    def predict_cumulative_hazard_function(
        self, X: Table, return_array: bool = False, *, times: Table = None
    ) -> Array:
        """Predict each row's cumulative hazard: minus the logarithm of its survival curve.

        Parameters
        ----------
        X, return_array, times
            As in `predict_survival_function`.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_times)
        """
        curves = self._curves(X, return_array, times, CumulativeHazardFunction)
        return curves if curves.ndim == 1 else _cumulative_hazard(curves)

    def score(self, X: Table, y: Table, sample_weight: Table = None) -> float:
        """Return Harrell's C: how often the earlier of two times has the higher risk score.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
        y : table of shape (n_samples, 2), or structured array
            As in `fit`. Only pairs whose order is known count.
        sample_weight : array-like of shape (n_samples,), default=None
            A pair counts by the product of its rows' weights.

        Returns
        -------
        float
        """
        risk = self.predict(X)
        weights = check_weights(sample_weight, len(risk))
        return concordance(read_times(y, len(risk)), risk, weights)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def _curves(
        self, X: Table, return_array: Any, times: Table, curve: type[SurvivalFunction]
    ) -> Array:
        """Return ``predict_curves``, also for times that are given in place of the flag."""
        is_flag = isinstance(return_array, int | np.integer | np.bool_) and return_array in (0, 1)
        if not is_flag and return_array is not None:
            if times is not None:
                raise TypeError(f"return_array must be True or False; got {return_array!r}.")
            times = return_array
        return predict_curves(self._predictive(X), self.unique_times_, times, return_array, curve)

    def _learn_outcome(
        self, y: Table, n_rows: int, params: Mapping[str, Any], revision: int
    ) -> LearnedOutcome:
        bounds = read_times(y, n_rows)
        outcome, seen = Times.learn(bounds), np.unique(bounds[np.isfinite(bounds)])
        notices = advice.about_times(bounds)
        return LearnedOutcome(bounds, outcome, list(notices), {"unique_times_": seen})

    def _threshold(self, threshold: Any) -> float:
        if threshold is None:
            return float(np.median(event_times(self._fitted().problem.y)))
        return check_number("threshold", threshold)
