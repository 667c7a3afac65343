"""Dirichlet-process mixtures of sparse regressions, as scikit-learn estimators."""

from . import datasets, plotting
from ._estimators.regressors import RPMSRegressor, SSPRegressor
from ._estimators.scoring import make_brier_scorer
from ._posterior.partitions.summary import ClusterSummary
from ._posterior.partitions.uncertainty import CredibleBall

__version__ = "0.1.0"
__all__ = [
    "ClusterSummary",
    "CredibleBall",
    "RPMSRegressor",
    "SSPRegressor",
    "datasets",
    "make_brier_scorer",
    "plotting",
]

# Stored models, and searches that hold a scorer, then name only public paths.
RPMSRegressor.__module__ = SSPRegressor.__module__ = make_brier_scorer.__module__ = __name__
