"""What the estimators of a number and of a time share."""

import numpy as np

from .._arguments import check_integer, check_level, check_numbers, draw_entropy
from .._typing import Array, Seed, Table
from .base import BaseMixture
from .settings import parameters


@parameters
class NumericMixture(BaseMixture):
    """A mixture whose y has a scale of its own, and so a noise, quantiles and draws."""

    noise: str = "cluster"
    warp: bool = True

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

    def predict_exceedance_interval(
        self, X: Table, thresholds: Table, *, level: float = 0.95
    ) -> Array:
        """Return a credible interval for each row's own P(y > t).

        For a row of a new unit, it includes how much units differ.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
        thresholds : array-like of shape (n_thresholds,)
        level : float, default=0.95

        Returns
        -------
        ndarray of shape (n_samples, n_thresholds, 2)
        """
        check_level(level)
        rows = self._predictive(X)
        return rows.exceedance_interval(check_numbers("thresholds", thresholds), level)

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
