"""The estimators' methods for new rows."""

from typing import ClassVar

import numpy as np

from .._tables.reader import read_response
from .._typing import Array, Seed, Table
from .base import BaseMixture
from .parameters import check_integer, check_numbers, draw_entropy


class PredictionMethods(BaseMixture):
    """All of these read one predictive distribution, and only ``sample_*`` are random."""

    # With metadata routing on, a Pipeline passes on only what was requested.
    __metadata_request__predict_proba: ClassVar[dict[str, bool]] = {"threshold": True}
    __metadata_request__predict: ClassVar[dict[str, bool]] = {"return_std": True}

    def predict(self, X: Table, return_std: bool = False) -> Array | tuple[Array, Array]:
        """Predict the mean of y.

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
        mean, std = self._predictive(X).mean_and_std()
        return (mean, std) if return_std else mean

    def predict_proba(self, X: Table, threshold: float | None = None) -> Array:
        """Predict whether y exceeds a threshold.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
        threshold : float, default=None
            If None, the estimator's `threshold`, or else the median of the training y.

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

    def predict_exceedance(self, X: Table, thresholds: Table) -> Array:
        """Predict P(y > t) for several thresholds.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
        thresholds : array-like of shape (n_thresholds,)

        Returns
        -------
        ndarray of shape (n_samples, n_thresholds)
        """
        return self._predictive(X).exceedance(check_numbers("thresholds", thresholds))

    def predict_quantiles(self, X: Table, quantiles: Table) -> Array:
        """Predict quantiles of y.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
        quantiles : array-like of shape (n_quantiles,)
            Levels between 0 and 1.

        Returns
        -------
        ndarray of shape (n_samples, n_quantiles)
        """
        return self._predictive(X).quantiles(check_numbers("quantiles", quantiles, 0.0, 1.0))

    def predict_log_density(self, X: Table, y: Table) -> Array:
        """Return the log of the predictive density of each y, given its row.

        A value that is tied in the training data has a probability, not a density. For it,
        this is that probability divided by the width of the interval it stands for.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        predictive = self._predictive(X)
        return predictive.log_density(read_response(y, predictive.n_rows))

    def predict_inclusion(self, X: Table) -> Array:
        """Return the probability that each covariate has an effect in the row's cluster.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            A covariate with several terms counts if any of them is non-zero.
        """
        return self._predictive(X).inclusion()

    def sample_y(self, X: Table, n_samples: int = 1, random_state: Seed = None) -> Array:
        """Draw from the predictive distribution, independently for each row.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
        n_samples : int, default=1
        random_state : int, RandomState or Generator, default=None

        Returns
        -------
        ndarray of shape (n_rows, n_samples)
        """
        check_integer("n_samples", n_samples, 1)
        rng = np.random.default_rng(draw_entropy(random_state))
        return self._predictive(X).sample_y(rng, n_samples)

    def sample_coef(self, X: Table, n_samples: int = 1, random_state: Seed = None) -> Array:
        """Draw the coefficients of the cluster that each row would join, in the data's units.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
        n_samples : int, default=1
        random_state : int, RandomState or Generator, default=None

        Returns
        -------
        ndarray of shape (n_rows, n_terms, n_samples)
            Terms are as in `term_names_`. One that is selected out is exactly 0.
        """
        check_integer("n_samples", n_samples, 1)
        rng = np.random.default_rng(draw_entropy(random_state))
        return self._predictive(X).sample_coef(rng, n_samples)
