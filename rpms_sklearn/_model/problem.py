"""The training table, encoded, together with its prior."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from .._tables.encoding import REVISION, Encoder
from .._tables.gaps.model import GapModel
from .._tables.positions import column_positions
from .._tables.reader import TableReader
from .._typing import Array
from .arrays import Data, Prior
from .layered_arrays import LayeredPrior
from .layered_priors import make_layered_prior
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
    prior: Prior | LayeredPrior

    @property
    def layered_prior(self) -> LayeredPrior:
        """The prior, where the structure is known to be layered."""
        assert isinstance(self.prior, LayeredPrior)
        return self.prior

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
    if (listed := params["grouping_features"]) is not None:
        encoder = replace(
            encoder, grouping=column_positions("grouping_features", listed, table.names)
        )
    scaled, lower, upper = response.encode(y)
    prior = make_prior(params, encoder, scaled)
    terms, statistics = encoder.encode_training(table)
    if isinstance(params.get("profile_prior"), str):
        prior = prior._replace(profile=strengthen(prior.profile, statistics, scaled))
    data = Data(
        terms, statistics, log_prior_predictive(statistics, prior.profile), scaled, lower, upper
    )
    if params["structure"] == "flat":
        return Problem(encoder, response, y, data, prior)
    layered = make_layered_prior(params, encoder, terms, prior, response)
    return Problem(encoder, response, y, data, layered)
