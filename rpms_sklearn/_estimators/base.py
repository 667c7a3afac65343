"""What all estimators share: fitting, storing and the fitted attributes."""

import dataclasses
import warnings
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._model.problem import make_problem
from .._posterior import diagnostics, effects
from .._posterior.predictive.distribution import Predictive
from .._tables.encoding import REVISION
from .._tables.reader import TableReader, read_response
from .._typing import Array, Table
from . import storage
from .fitting import Fit, fit_chains
from .parameters import check_parameters, resolve_structure


class BaseMixture(BaseEstimator):
    """A Dirichlet-process mixture of sparse regressions, with or without profiles."""

    threshold: float | None
    _fit: Fit
    n_features_in_: int
    feature_names_in_: Array
    term_names_: Array
    n_iter_: int
    trace_: dict[str, Array]
    rhat_: dict[str, float]
    ess_: dict[str, float]
    inclusion_probabilities_: Array
    feature_importances_: Array

    def fit(self, X: Table, y: Table) -> Self:
        """Sample from the posterior.

        If this fails or is interrupted, a previous fit stays as it was.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_features)
            Binary, categorical and continuous columns, with or without missing values.
        y : array-like of shape (n_samples,)
            The response.

        Returns
        -------
        self
        """
        params = self._settings()
        check_parameters(params)
        params["structure"] = resolve_structure(params)
        table = TableReader(X)
        response = read_response(y, table.n_rows)
        inputs = BaseEstimator()  # Takes the feature names, so that self is not yet touched.
        validate_data(inputs, table.outline, skip_check_array=True)
        previous = vars(self).get("_fit") if params["warm_start"] else None
        revision = previous.problem.encoder.revision if previous else REVISION
        problem = make_problem(table, response, params, revision)
        fit = fit_chains(problem, params, previous)

        traces = diagnostics.named_traces(problem, fit.trace)
        results = {
            "n_features_in_": table.n_columns,
            "term_names_": np.array(problem.encoder.term_names, dtype=object),
            "n_iter_": fit.chains[0].n_sweeps,
            "rhat_": {name: diagnostics.rhat(trace) for name, trace in traces.items()},
            "ess_": {name: diagnostics.ess(trace) for name, trace in traces.items()},
            "inclusion_probabilities_": effects.inclusion_probabilities(problem.encoder, fit.draws),
            "feature_importances_": effects.feature_importances(problem, fit.draws),
        }
        unfitted = {
            name: value for name, value in vars(self).items() if name != "feature_names_in_"
        }
        self.__dict__ = unfitted | vars(inputs) | results | {"trace_": traces, "_fit": fit}
        if message := diagnostics.disagreement(self.rhat_):
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        attributes = dict(vars(self))
        fit = attributes.pop("_fit", None)
        attributes.pop("trace_", None)  # The fit holds the same numbers.
        return {
            "format_version": storage.FORMAT_VERSION,
            "attributes": attributes,
            "fit": storage.to_plain(fit),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        storage.check_version(state["format_version"])
        # Parameters that are newer than the stored model get their defaults.
        defaults = type(self).__init__.__kwdefaults__ or {}
        self.__dict__ = {**defaults, **state["attributes"]}
        if state["fit"] is not None:
            if "structure" not in state["attributes"] and hasattr(self, "structure"):
                self.structure = "flat"  # Format 1 had no other.
            self._fit = storage.restore(state["fit"])
            self.trace_ = diagnostics.named_traces(self._fit.problem, self._fit.trace)

    def _settings(self) -> dict[str, Any]:
        """Return every setting, those that a subclass does not offer as parameters too."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _fitted(self) -> Fit:
        check_is_fitted(self)
        return self._fit

    def _threshold(self, threshold: Any) -> Any:
        if threshold is None:
            threshold = self.threshold
        return float(np.median(self._fitted().problem.y)) if threshold is None else threshold

    def _predictive(self, X: Table) -> Predictive:
        fit = self._fitted()
        table = TableReader(X)
        validate_data(self, table.outline, reset=False, skip_check_array=True)
        return Predictive(fit.problem, fit.draws, *fit.problem.encoder.encode(table))
