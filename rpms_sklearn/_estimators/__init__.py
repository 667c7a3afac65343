"""The estimators: their base, their parameters, and a subclass for each kind of outcome."""

from .classifiers import MixtureClassifier
from .competing import CauseSpecificModels
from .regressors import MixtureRegressor
from .settings import estimator
from .survival import MixtureSurvival

__all__ = [
    "CauseSpecificModels",
    "MixtureClassifier",
    "MixtureRegressor",
    "MixtureSurvival",
    "estimator",
]
