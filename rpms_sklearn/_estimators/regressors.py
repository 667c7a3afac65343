"""The estimators of a numeric response."""

from collections.abc import Mapping
from typing import Any, ClassVar, NoReturn, Self

import numpy as np
from sklearn.base import RegressorMixin

from .._arguments import check_numbers
from .._model.outcomes import LogResponse, Response, advice
from .._tables.reader import read_response
from .._typing import Array, Table
from .base import LearnedOutcome
from .numeric import NumericMixture
from .settings import FlatSettings, parameter_names, parameters

_PAPER_SETTINGS: dict[str, Any] = {
    "structure": "flat",
    "fit_intercept": False,
    "standardize": False,
    "slab_mean": 0.0,
    "slab_precision_prior": (1.0, 1.0),
    "sparsity_prior": (1.0, 0.15),
    "spike_weight_prior": (1.0, 0.15),
    "noise": "shared",
    "noise_precision_prior": (1.0, 1.0),
    "concentration_prior": (1.0, 1.0),
    "ties": "ignore",
    "profile_prior": (1.0, 1.0),
    "cluster_moves": "split-merge",
    "n_iter": 10_000,
    "burn_in": 1_000,
}


@parameters
class MixtureRegressor(FlatSettings, RegressorMixin, NumericMixture):
    """What both regressors share."""

    link: str = "identity"
    ties: str = "auto"
    threshold: float | None = None
    structure: str = "auto"

    # With metadata routing on, a Pipeline passes on only what was requested.
    __metadata_request__predict_proba: ClassVar[dict[str, Any]] = {"threshold": True}
    __metadata_request__predict: ClassVar[dict[str, Any]] = {"return_std": True}

    def _get_metadata_request(self) -> Any:
        # Newer scikit-learn matches those names by their start, so that predict would take on
        # predict_proba's request. Older versions refuse to mark it as unused.
        request = super()._get_metadata_request()
        request.predict.requests.pop("threshold", None)
        return request

    @classmethod
    def paper(cls, **overrides: Any) -> Self:
        """Make an estimator with the settings of the published model.

        Parameters
        ----------
        **overrides
            Constructor parameters that replace the paper's. If a whole `n_iter` is given without
            `burn_in`, a tenth of it is discarded, as in the paper.

        Returns
        -------
        estimator
            An ordinary, unfitted estimator.

        Examples
        --------
        >>> from rpms_sklearn import RPMSRegressor
        >>> model = RPMSRegressor.paper(n_iter=2000)
        >>> model.structure, model.burn_in
        ('flat', 200)
        """
        offered = parameter_names(cls)
        settings = {k: v for k, v in _PAPER_SETTINGS.items() if k in offered} | overrides
        if "burn_in" not in overrides:
            is_whole = isinstance(settings["n_iter"], int | np.integer)
            settings["burn_in"] = int(settings["n_iter"]) // 10 if is_whole else None
        return cls(**settings)

    def predict(self, X: Table, return_std: bool = False) -> Array | tuple[Array, Array]:
        """Predict the mean of y.

        With the log link, y counts only up to twice the largest training value, or up to ten
        times the row's median if that is higher. That keeps means sensible under a heavy tail.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
        return_std : bool, default=False
            Also return the standard deviation of y, noise included.

        Returns
        -------
        mean : ndarray of shape (n_samples,)
        std : ndarray of shape (n_samples,)
            Only with `return_std`.
        """
        rows = self._predictive(X)
        return rows.mean_and_std() if return_std else rows.mean()

    def predict_proba(self, X: Table, threshold: float | None = None) -> Array:
        """Predict whether y exceeds a threshold.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
        threshold : float, default=None
            None is the estimator's `threshold`.

        Returns
        -------
        ndarray of shape (n_samples, 2)
            P(y ≤ threshold) and P(y > threshold).
        """
        threshold = self._threshold(threshold)
        if np.ndim(threshold):
            raise ValueError("threshold must be one number. For several, use predict_exceedance.")
        above = self._predictive(X).exceedance(check_numbers("threshold", threshold))
        return np.hstack([1.0 - above, above])

    def brier_posterior(self, X: Table, y: Table, threshold: Table = None) -> Array:
        """Return the Brier score of each kept draw's own predictions, as in the paper.

        On the training rows this is in-sample. Even on new rows its mean is above the Brier
        score of `predict_proba`, which averages the predictions first.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)
        threshold : float or array-like of shape (n_thresholds,), default=None
            None is as in `predict_proba`.

        Returns
        -------
        ndarray of shape (n_draws,) or (n_draws, n_thresholds)
        """
        threshold = self._threshold(threshold)
        predictive = self._predictive(X)
        response = predictive.problem.response.read(y, predictive.n_rows)
        scores = predictive.brier_by_draw(response, check_numbers("threshold", threshold))
        return scores if np.ndim(threshold) else scores[:, 0]

    @property
    def classes_(self) -> NoReturn:
        """A regressor has none. This tells tools that take it for a classifier what to do."""
        raise AttributeError(
            f"{type(self).__name__} is a regressor and has no classes_, so it does not work with "
            "cross_val_predict(method='predict_proba'), which turns y into class numbers. For "
            "out-of-fold P(y > t), use rpms_sklearn.cross_val_exceedance."
        )

    def _learn_outcome(
        self, y: Table, n_rows: int, params: Mapping[str, Any], revision: int
    ) -> LearnedOutcome:
        values = read_response(y, n_rows)
        response = (LogResponse if params["link"] == "log" else Response).learn(
            values,
            standardize=bool(params["standardize"]),
            centre=bool(params["fit_intercept"]),
            ties=params["ties"] == "auto",
            revision=revision,
        )
        notices = advice.about_response(values, response, bool(params["fit_intercept"]))
        return LearnedOutcome(values, response, list(notices), {})

    def _threshold(self, threshold: Any) -> Any:
        threshold = self.threshold if threshold is None else threshold
        if threshold is not None:
            return threshold
        y = self._fitted().problem.y
        below = y[y < y.max()]  # No row exceeds a median that is also the highest value.
        return float(below.max() if 0 < 2 * len(below) < len(y) else np.median(y))
