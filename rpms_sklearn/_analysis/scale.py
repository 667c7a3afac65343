"""The published models of standardised log HbA1c, with their answers in percent.

No parameter standardises y without also scaling X and giving clusters an intercept.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from .. import RPMSRegressor, SSPRegressor, datasets
from .._estimators.base import LearnedOutcome
from .._estimators.regressors import MixtureRegressor
from .._typing import Table


class _OfStandardisedLog(MixtureRegressor):
    def _learn_outcome(
        self, y: Table, n_rows: int, params: Mapping[str, Any], revision: int
    ) -> LearnedOutcome:
        learned = super()._learn_outcome(y, n_rows, {**params, "link": "log"}, revision)
        logs = datasets.load_nhanes().target
        outcome = replace(learned.outcome, origin=logs.mean(), unit=logs.std())
        return learned._replace(outcome=outcome, advice=[])  # That was about the scale.


class LogRPMS(_OfStandardisedLog, RPMSRegressor):
    """RPMS on that scale."""


class LogSSP(_OfStandardisedLog, SSPRegressor):
    """SSP on that scale."""
