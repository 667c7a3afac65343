"""The training table, encoded, together with its prior."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .._tables.encoding import REVISION, Encoder
from .._tables.gaps.model import GapModel
from .._tables.reader import TableReader
from .._typing import Array
from .arrays import Data, Prior
from .outcomes import Outcome
from .prior_predictive import log_prior_predictive
from .priors import make_prior
from .profile_strength import strengthen


@dataclass(frozen=True)
class Problem:
    """Everything that defines the posterior, and the way back to the user's units."""

    encoder: Encoder
    response: Outcome
    y: Array  # In the user's units, as ``response.read`` returns it.
    data: Data
    prior: Prior

    @cached_property
    def gap_model(self) -> GapModel:
        """What the training rows say about gaps in new ones. It is learned at the first gap."""
        return GapModel(self.encoder, self.data.terms, self.data.y)


def make_problem(
    table: TableReader,
    y: Array,
    response: Outcome,
    params: Mapping[str, Any],
    revision: int = REVISION,
) -> Problem:
    """Encode the training data as the estimator's parameters say."""
    standardize, intercept = bool(params["standardize"]), bool(params["fit_intercept"])
    encoder = Encoder.learn(
        table,
        params["covariate_types"],
        standardize=standardize,
        intercept=intercept,
        profiled="profile_prior" in params,
        revision=revision,
    )
    scaled, lower, upper = response.encode(y)
    prior = make_prior(params, encoder, scaled)
    terms, statistics = encoder.encode_training(table)
    if isinstance(params.get("profile_prior"), str):
        prior = prior._replace(profile=strengthen(prior.profile, statistics, scaled))
    log_p0 = log_prior_predictive(statistics, prior.profile)
    return Problem(
        encoder, response, y, Data(terms, statistics, log_p0, scaled, lower, upper), prior
    )
