"""Competing risks: one survival estimator for each cause."""

import copy
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._arguments import check_number, check_numbers, draw_entropy
from .._optional import require
from .._posterior import treatment
from .._posterior.comparison import Comparison
from .._posterior.contrast import Contrast
from .._posterior.incidence import Causes
from .._posterior.measures import Quantity, usual_time
from .._posterior.predictive.distribution import Predictive
from .._posterior.subgroup_effects import subgroup_effects
from .._scoring import Forecast, score_forecast
from .._tables.causes import cause_key, one_cause, read_causes
from .._tables.labels import REVISION
from .._tables.notices import reworded, warn
from .._tables.reader import TableReader
from .._typing import Array, Table
from .._wording import FEWEST_ROWS
from .survival import MixtureSurvival, check_curves_fit, predict_curves


class CauseSpecificModels(MetaEstimatorMixin, BaseEstimator):
    """The methods of `CompetingRisks`."""

    def __init__(self, estimator: MixtureSurvival, *, censored: Any = 0) -> None:
        self.estimator = estimator
        self.censored = censored

    def fit(self, X: Table, y: Table) -> Self:
        """Fit a copy of the estimator to each cause, with the others as censoring.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
        y : table of shape (n_samples, 2), or structured array
            (cause, time), by position.

        Returns
        -------
        self
        """
        if not isinstance(self.estimator, MixtureSurvival):
            raise TypeError(
                "estimator must be an RPMSSurvival or an SSPSurvival; got "
                f"{type(self.estimator).__name__}. Put a Pipeline around CompetingRisks, not in it."
            )
        is_warm = bool(self.estimator.warm_start) and hasattr(self, "estimators_")
        revision = self._revision if is_warm else REVISION
        causes, read = read_causes(y, TableReader(X).n_rows, self.censored, revision)
        self._check_causes(causes, read[:, 2])
        models, heard = self._copies(causes, is_warm), set[str]()
        for place, (label, model) in enumerate(zip(causes.tolist(), models, strict=True)):
            with reworded(partial(_of_cause, label, heard)):
                model.fit(X, one_cause(read, place))
        shared = ("n_features_in_", "feature_names_in_")
        self.__dict__ = {k: v for k, v in vars(self).items() if k not in (*shared, "_causes")}
        self.__dict__ |= {k: v for k, v in vars(models[0]).items() if k in shared}
        self.causes_, self.estimators_, self._y = causes, models, read
        self.unique_times_ = np.unique(read[:, 0])
        return self

    def predict_cumulative_incidence(self, X: Table, times: Table) -> Array:
        """Predict the probability that the first event is of each cause, and comes by each time.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
        times : array-like of shape (n_times,)

        Returns
        -------
        ndarray of shape (n_samples, n_causes, n_times)
        """
        rows, times = self._rows(X), check_numbers("times", times, 0.0)
        check_curves_fit(rows.n_rows * len(self.causes_), len(times))
        return self._causes.incidence(rows, times)

    def predict_survival_function(
        self, X: Table, times: Table = None, *, return_array: bool = False
    ) -> Array:
        """Predict the probability of no event of any cause: one less the sum of the incidences.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
        times : array-like of shape (n_times,), default=None
        return_array : bool, default=False
            Without `times`, return the values at `unique_times_`.

        Returns
        -------
        ndarray of shape (n_samples, n_times) or (n_samples,)
            With neither `times` nor `return_array`, a callable for each row.
        """
        rows, seen = self._rows(X), self.unique_times_
        if isinstance(times, bool):
            raise TypeError("times must be numbers. Give return_array by its name.")
        return predict_curves(rows, seen, times, return_array, survival=self._causes.survival)

    def contrast(
        self,
        X: Table,
        feature: str | int,
        a: Any,
        b: Any,
        *,
        cause: Any,
        time: float | None = None,
        measure: str = "difference",
        level: float = 0.95,
    ) -> Contrast:
        """Compare a cause's incidence with a feature set to b in every row, and set to a.

        The feature acts on every cause, so lowering one's hazard raises the others' incidences.

        Parameters
        ----------
        X, feature, a, b, measure, level
            As in `RPMSSurvival.contrast`.
        cause : label
            One of `causes_`.
        time : float, default=None
            None is a round time, or that of a visit, up to which the rows are still well followed.

        Returns
        -------
        Contrast
        """
        place, quantity = self._quantity(cause, time)
        model = self.estimators_[place]
        own = model._comparison(X, feature, a, b, quantity.time, None, measure, level)
        return self._with_incidence(own, place, quantity).contrast()

    def treatment_effect(
        self,
        a: Any,
        b: Any,
        *,
        cause: Any,
        time: float | None = None,
        measure: str = "difference",
        among: Table = None,
        level: float = 0.95,
    ) -> Contrast:
        """Return the doubly robust effect of arm b against arm a on a cause's incidence.

        Parameters
        ----------
        a, b, measure, among, level
            As in `RPMSSurvival.treatment_effect`.
        cause, time
            As in `contrast`.

        Returns
        -------
        Contrast
        """
        comparison, n_draws = self._compare_arms(a, b, cause, time, measure, level)
        return treatment.treatment_effect(comparison, among, n_draws)

    def subgroup_effects(
        self,
        a: Any,
        b: Any,
        by: Any,
        *,
        cause: Any,
        time: float | None = None,
        measure: str = "difference",
        level: float = 0.95,
    ) -> Any:
        """Return `treatment_effect` within each subgroup, and how the subgroups differ.

        Parameters
        ----------
        a, b, by, measure, level
            As in `RPMSSurvival.subgroup_effects`.
        cause, time
            As in `contrast`.

        Returns
        -------
        pandas.DataFrame
        """
        pandas = require("pandas", "subgroup_effects")
        comparison, n_draws = self._compare_arms(a, b, cause, time, measure, level)
        return pandas.DataFrame(subgroup_effects(comparison, by, n_draws))

    def score(self, X: Table, y: Table, sample_weight: Table = None) -> float:
        """Return minus the Brier score of the incidences, as `make_brier_scorer` does by default.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
        y : table of shape (n_samples, 2), or structured array
        sample_weight : array-like of shape (n_samples,), default=None

        Returns
        -------
        float
            The mean over the causes, and over the quartiles of the training events' times.
        """
        return score_forecast(self._forecast(X), y, sample_weight=sample_weight)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = tags.target_tags.required = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_causes"}

    @cached_property
    def _causes(self) -> Causes:
        check_is_fitted(self)
        fits = [model._fitted() for model in self.estimators_]
        return Causes([fit.problem for fit in fits], [fit.draws for fit in fits], self._y)

    @property
    def _revision(self) -> int:
        return self.estimators_[0]._fitted().problem.encoder.revision

    def _rows(self, X: Table) -> Predictive:
        check_is_fitted(self)
        return self.estimators_[0]._predictive(X)

    def _check_causes(self, causes: Array, of_row: Array) -> None:
        listed = ", ".join(map(repr, causes.tolist()))
        if len(causes) < 2:
            raise ValueError(
                f"Competing risks need two causes besides censored={self.censored!r}, but y has "
                f"{listed or 'none'}. For one cause, use the survival estimator itself."
            )
        if (of_row >= 0).all():
            warn(
                f"No row of y has the cause censored={self.censored!r}, so all of {listed} are "
                "read as events. If one of them means that no event was seen, pass it as censored."
            )
        counts = np.bincount(1 + of_row.astype(int))[1:]
        if rare := list(map(repr, causes[counts < FEWEST_ROWS].tolist())):
            warn(
                f"Fewer than {FEWEST_ROWS} rows of y have the cause {' or '.join(rare)}. If that "
                "is a slip for another label, mend it. If not, its incidence rests on the prior."
            )

    def _copies(self, causes: Array, is_warm: bool) -> list[MixtureSurvival]:
        """Return an estimator for each cause, with a seed of its own."""
        models = [clone(self.estimator) for _ in causes]
        if is_warm:
            if not np.array_equal(causes, self.causes_):
                raise ValueError("A warm start needs the same causes as the fit that it continues.")
            params = self.estimator.get_params()
            models = [copy.copy(model).set_params(**params) for model in self.estimators_]
        seeds = np.random.SeedSequence(draw_entropy(self.estimator.random_state))
        for model, seed in zip(models, seeds.generate_state(len(models)).tolist(), strict=True):
            model.set_params(random_state=seed)
        return models

    def _place(self, cause: Any) -> int:
        check_is_fitted(self)
        labels = self.causes_.tolist()
        keys = [cause_key(label, self._revision) for label in labels]
        if np.ndim(cause) or (key := cause_key(cause, self._revision)) not in keys:
            raise ValueError(f"cause {cause!r} is not one of those seen in fit: {labels}.")
        return keys.index(key)

    def _quantity(self, cause: Any, time: float | None) -> tuple[int, Quantity]:
        place = self._place(cause)
        problem = self._causes.problems[place]
        end = usual_time(problem, self._y) if time is None else check_number("time", time)
        if not 0.0 < end < np.inf:
            raise ValueError(f"time must be positive and finite; got {time!r}.")
        return place, self._causes.quantity(place, str(self.causes_[place]), end)

    def _compare_arms(
        self, a: Any, b: Any, cause: Any, time: float | None, measure: str, level: float
    ) -> tuple[Comparison, int]:
        """Return the comparison in the training rows, and the number of draws to report."""
        place, quantity = self._quantity(cause, time)
        own = self.estimators_[place]._compare_arms(a, b, quantity.time, None, measure, level)
        return self._with_incidence(own, place, quantity), own.before.draws.n_draws

    def _with_incidence(self, own: Comparison, place: int, quantity: Quantity) -> Comparison:
        """Turn a comparison of one cause's own survival into that of its incidence."""
        draws = self._causes.draws[place]
        before, after = own.before.with_draws(draws), own.after.with_draws(draws)
        return own._replace(before=before, after=after, quantity=quantity)

    def _forecast(self, X: Table) -> Forecast:
        """Return, for scoring, each cause's probability of not having come first by a time."""
        rows, causes = self._rows(X), self._causes

        def read(y: Table, n_rows: int) -> Array:
            labels, own = read_causes(y, n_rows, self.censored, self._revision)
            own[:, 2] = np.array([*map(self._place, labels.tolist()), -1])[own[:, 2].astype(int)]
            return own

        return Forecast(rows.n_rows, causes.y, lambda t, _: 1.0 - causes.incidence(rows, t), read)


def _of_cause(label: Any, heard: set[str], message: str, category: type[Warning]) -> str:
    """Reword a warning of one cause's fit. One about the table is the same for every cause."""
    if message in heard:
        return ""
    heard.add(message)
    advice = message.replace("set_params(", "set_params(estimator__")
    return f"In the fit of cause {label!r}: {advice}"
