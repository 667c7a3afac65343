"""The estimators of a censored time. They follow the conventions of scikit-survival."""

from collections.abc import Callable, Mapping
from dataclasses import field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from sklearn.utils import Tags

from .._arguments import check_number, check_numbers
from .._metrics.censored import concordance, event_times
from .._model.outcomes import Times, advice
from .._posterior.predictive.distribution import Predictive
from .._tables.censoring import read_times
from .._typing import Array, Table
from .base import LearnedOutcome
from .numeric import NumericMixture
from .settings import parameters

_Curves = Callable[[Predictive, Array], Array]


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
    return np.asarray(0.0 - np.log(np.maximum(survival, 1e-300)))[()]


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

    def predict_survival_function(self, X: Table, return_array: bool = False) -> Array:
        """Predict each row's survival curve, P(T > t).

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
        return_array : bool, default=False
            Return the curves' values at `unique_times_`.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_unique_times)
            Without `return_array`, a callable for each row, which takes one time or several.
            For many rows at the same times, `predict_exceedance` is quicker.
        """
        rows = self._predictive(X)
        if return_array:
            return rows.exceedance(self.unique_times_)
        return np.array([SurvivalFunction(rows, i, self.unique_times_) for i in range(rows.n_rows)])

    def predict_cumulative_hazard_function(self, X: Table, return_array: bool = False) -> Array:
        """Predict each row's cumulative hazard: minus the logarithm of its survival curve.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
        return_array : bool, default=False
            Return the curves' values at `unique_times_`.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_unique_times)
            Without `return_array`, a callable for each row, which takes one time or several.
        """
        rows, times = self._predictive(X), self.unique_times_
        if return_array:
            return _cumulative_hazard(rows.exceedance(times))
        return np.array([CumulativeHazardFunction(rows, i, times) for i in range(rows.n_rows)])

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
        weights = None
        if sample_weight is not None:
            weights = check_numbers("sample_weight", sample_weight)
            if len(weights) != len(risk) or (weights < 0.0).any():
                raise ValueError(
                    f"sample_weight must hold {len(risk)} numbers, none of them negative."
                )
        return concordance(read_times(y, len(risk)), risk, weights)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def _learn_outcome(
        self, y: Table, n_rows: int, params: Mapping[str, Any], revision: int
    ) -> LearnedOutcome:
        bounds = read_times(y, n_rows)
        return LearnedOutcome(
            bounds,
            Times.learn(bounds),
            list(advice.about_times(bounds)),
            {"unique_times_": np.unique(bounds[np.isfinite(bounds)])},
        )

    def _threshold(self, threshold: Any) -> float:
        if threshold is None:
            return float(np.median(event_times(self._fitted().problem.y)))
        return check_number("threshold", threshold)
