"""The estimators of a numeric response."""

from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import RegressorMixin

from .analysis import AnalysisMethods
from .prediction import PredictionMethods
from .settings import (
    ChainSettings,
    FlatSettings,
    ModelSettings,
    NoiseSettings,
    ProfileSettings,
    RegressorSettings,
    estimator,
)

PAPER_SETTINGS: dict[str, Any] = {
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
    "cluster_moves": "split-merge",
    "n_iter": 10_000,
    "burn_in": 1_000,
}


class MixtureRegressor(
    FlatSettings,
    ChainSettings,
    NoiseSettings,
    ModelSettings,
    RegressorSettings,
    RegressorMixin,
    PredictionMethods,
    AnalysisMethods,
):
    """What both regressors share."""

    _paper_settings: ClassVar[dict[str, Any]] = PAPER_SETTINGS

    @classmethod
    def paper(cls, **overrides: Any) -> Self:
        """Make an estimator with the settings of the published model.

        Parameters
        ----------
        **overrides
            Constructor parameters that replace the paper's. If `n_iter` is given without
            `burn_in`, a tenth of it is discarded, as in the paper.

        Returns
        -------
        estimator
            An ordinary, unfitted estimator.
        """
        settings = cls._paper_settings | overrides
        if "burn_in" not in overrides and isinstance(settings["n_iter"], int | np.integer):
            settings["burn_in"] = int(settings["n_iter"]) // 10
        return cls(**settings)


@estimator
class RPMSRegressor(ProfileSettings, MixtureRegressor):
    """Random partition model with covariate selection.

    A Dirichlet-process mixture in which each cluster has a sparse linear regression and a
    distribution of the covariates. A new row is weighted to clusters by its covariates.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    {attributes}
    """

    _paper_settings: ClassVar[dict[str, Any]] = PAPER_SETTINGS | {"profile_prior": (1.0, 1.0)}


@estimator
class SSPRegressor(MixtureRegressor):
    """Dirichlet-process mixture of regressions with a spike-and-slab prior.

    This is `RPMSRegressor` without a model of the covariates: a new row is weighted to
    clusters by their sizes alone.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    {attributes}
    """
