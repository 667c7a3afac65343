"""Dirichlet-process mixtures of sparse regressions, as scikit-learn estimators."""

from . import datasets, plotting
from ._estimators import RPMSRegressor, SSPRegressor
from ._posterior.partition_uncertainty import CredibleBall
from ._scoring import make_brier_scorer
from ._summary import ClusterSummary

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
