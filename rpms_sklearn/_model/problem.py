"""The training table, encoded, together with its prior."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._tables.cautions import dependent_columns, give_cautions, repeats_caution
from .._tables.dependence import spread_rows
from .._tables.encoding import Encoder
from .._tables.gaps.model import GapModel
from .._tables.labels import REVISION
from .._tables.notices import warn
from .._tables.positions import column_positions
from .._tables.reader import TableReader
from .._tables.rows import Rows
from .._tables.units import Units, unit_position
from .._typing import Array
from .arrays import Data, Prior, ProfilePrior
from .layered_arrays import LayeredPrior
from .layered_priors import has_gates, make_layered_prior
from .outcomes import Outcome
from .overlap import assignment_caution
from .prior_predictive import log_prior_predictive
from .priors import make_prior
from .profile_strength import strengthen
from .treatment import Arms, Assignment, treatment_position

# In a layered model each category's count in the "auto" profile prior gains this, which asks more
# of a new cluster. Clusters that only describe x are then about as few and sure as the paper's.
_UNIFORM = 0.55
_COMMON_SETTINGS = (
    "structure",
    "noise",
    "noise_precision_prior",
    "concentration_prior",
    "profile_prior",
)
_FLAT_SETTINGS = ("slab_mean", "slab_precision_prior", "sparsity_prior", "spike_weight_prior")
_LAYERED_SETTINGS = ("curves", "interactions", "warp")


@dataclass(frozen=True)
class Problem:
    """Everything that defines the posterior, and the way back to the user's units."""

    encoder: Encoder
    response: Outcome
    y: Array  # In the user's units, as ``response.read`` returns it.
    data: Data
    prior: Prior | LayeredPrior
    settings: dict[str, Any]  # The parameters that made the prior; see ``prior_settings``.
    outcome_name: str = "y"
    units: Units | None = None
    assignment: Assignment | None = None

    @property
    def is_flat(self) -> bool:
        """Whether the structure is the paper's, with one regression for each cluster."""
        return isinstance(self.prior, Prior)

    @property
    def structure(self) -> str:
        """Its name."""
        return "flat" if self.is_flat else "layered"

    @property
    def flat_prior(self) -> Prior:
        """The prior, where the structure is known to be flat."""
        assert isinstance(self.prior, Prior)
        return self.prior

    @property
    def layered_prior(self) -> LayeredPrior:
        """The prior, where the structure is known to be layered."""
        assert isinstance(self.prior, LayeredPrior)
        return self.prior

    @property
    def treatment(self) -> int | None:
        """The position of the treatment's column, if there is one."""
        if not isinstance(self.prior, LayeredPrior) or not self.prior.treatment.stop:
            return None
        starts = self.encoder.term_starts
        return int(np.searchsorted(starts, self.prior.treatment.first, side="right")) - 1

    @property
    def treatment_terms(self) -> slice:
        """Its terms, or none."""
        if self.treatment is None:
            return slice(0, 0)
        return slice(self.layered_prior.treatment.first, self.layered_prior.treatment.stop)

    @cached_property
    def term_spreads(self) -> Array:
        """Each term's standard deviation over the training rows."""
        n_terms, terms, n_rows = self.encoder.n_terms, self.data.terms, len(self.y)
        first, second = np.zeros((2, n_terms))
        for start in range(0, len(terms.values), 2**20):
            indices, values = terms.indices[start:][: 2**20], terms.values[start:][: 2**20]
            first += np.bincount(indices, values, n_terms) / n_rows
            second += np.bincount(indices, values**2, n_terms) / n_rows
        return np.asarray(np.sqrt(np.maximum(second - first**2, 0.0)))

    @cached_property
    def arms(self) -> Arms:
        """The treatment's arms, where there is a treatment."""
        assert self.treatment is not None
        return Arms.of(self.encoder, self.treatment, self.data.terms)

    @property
    def arm_values(self) -> Array | None:
        """The arms as the table has them: numbers or text. None for a continuous dose."""
        assert self.treatment is not None
        column, (codes, labels, _) = self.encoder.columns[self.treatment], self.arms
        if not codes:
            return None
        keys = [column.keys[int(code)] for code in codes] if column.keys else codes
        if any(isinstance(k, str) or f"{k:.12g}" != s for k, s in zip(keys, labels, strict=True)):
            return np.array(labels, object)
        numbers = np.array(keys, np.float64)
        return numbers if (numbers % 1).any() else numbers.astype(np.int64)

    @property
    def unit_codes(self) -> Array | None:
        """Each training row's unit, if there are units."""
        return None if self.units is None else self.units.codes

    @cached_property
    def independent(self) -> Array:
        """A code for each training row, which only rows of one unit share."""
        return np.arange(len(self.y)) if self.units is None else self.units.codes

    @cached_property
    def repeats_caution(self) -> str:
        """What to say beside intervals if subjects seem to have several rows each, or ""."""
        return repeats_caution(self.encoder, self.data.terms)

    @cached_property
    def dependent_columns(self) -> list[list[int]]:
        """The sets of columns that determine each other, as positions."""
        return dependent_columns(self.encoder, self.data.terms)

    @cached_property
    def gap_model(self) -> GapModel:
        """What the training rows say about gaps in new ones. It is learned at the first gap."""
        return GapModel(self.encoder, self.data.terms, self.data.y)


def make_problem(
    table: TableReader,
    y: Array,
    response: Outcome,
    params: Mapping[str, Any],
    name: str = "y",
    previous: Problem | None = None,
) -> Problem:
    """Encode the training data as the parameters say, or check that they make ``previous``."""
    unit = unit_position(params, table.names)
    units = previous.units if previous else None
    if not (units and units.column == unit and units.are_those_of(table)):
        units = None if unit is None else Units.learn(table, unit)
    encoder = Encoder.learn(
        table,
        params["covariate_types"],
        standardize=bool(params["standardize"]),
        intercept=bool(params["fit_intercept"]),
        profiled="profile_prior" in params,
        revision=previous.encoder.revision if previous else REVISION,
        unit=unit,
    )
    listed, treated = params["grouping_features"], treatment_position(params, encoder)
    if listed is not None or treated is not None:
        grouping = column_positions("grouping_features", listed, table.names)
        encoder = replace(encoder, grouping=[index for index in grouping if index != treated])
    scaled, lower, upper = response.encode(y)
    terms, statistics = encoder.encode_training(table)
    give_cautions(encoder, terms)
    settings = prior_settings(params, table.names)
    if previous:
        rows = y, terms, lower, upper, np.zeros(0) if units is None else units.codes
        _check_same(previous, encoder, rows, settings)
        return previous
    prior = make_prior(params, encoder, scaled)
    if isinstance(params.get("profile_prior"), str):
        profile = _automatic(prior.profile, statistics, scaled, params["structure"])
        prior = prior._replace(profile=profile)
    log_p0 = log_prior_predictive(statistics, prior.profile)
    data = Data(terms, statistics, log_p0, scaled, lower, upper)
    if params["structure"] == "flat":
        return Problem(encoder, response, y, data, prior, settings, name)
    layered, assignment = make_layered_prior(params, encoder, data, prior, response, units)
    if treated is not None and assignment is not None:
        sample = terms.take(spread_rows(len(y)))
        by_unit = "" if units else assignment_caution(encoder, treated, sample)
        for caution in filter(None, (assignment.caution, by_unit)):
            warn(caution)
    return Problem(encoder, response, y, data, layered, settings, name, units, assignment)


def prior_settings(params: Mapping[str, Any], names: list[str]) -> dict[str, Any]:
    """Return the parameters that shape the prior, each in the one spelling of its meaning."""
    is_flat = params["structure"] == "flat"
    own = _COMMON_SETTINGS + (_FLAT_SETTINGS if is_flat else _LAYERED_SETTINGS)
    result = {name: np.asarray(params[name]).tolist() for name in own if name in params}
    if not is_flat:
        rules, treatment = params["rules"], params["treatment"]
        result["rules"] = [has_gates(params), bool(rules) and treatment is not None]
        lists = {
            "treatment": () if treatment is None else [treatment],
            "random_slopes": () if params["random_slopes"] is None else params["random_slopes"],
            "regression_features": params["regression_features"],
        }
        result |= {name: column_positions(name, listed, names) for name, listed in lists.items()}
    return result


def continuation_error(what: str) -> ValueError:
    """Build the error for a warm start that cannot go on."""
    return ValueError(
        f"warm_start=True continues the previous chains, but {what} changed. "
        "Set warm_start=False to start again."
    )


def _automatic(weak: ProfilePrior, statistics: Rows, y: Array, structure: str) -> ProfilePrior:
    """Return the "auto" profile prior, with the strength that the table and the structure need."""
    profile = strengthen(weak, statistics, y)
    if profile is not weak or structure != "layered":
        return profile
    return weak._replace(
        level_counts=weak.level_counts + _UNIFORM, reference_counts=weak.reference_counts + _UNIFORM
    )


def _check_same(old: Problem, encoder: Encoder, rows: Any, settings: dict[str, Any]) -> None:
    if settings["structure"] != old.settings["structure"]:
        raise continuation_error("structure")
    codes = np.zeros(0) if old.units is None else old.units.codes
    old_rows = old.y, old.data.terms, old.data.lower, old.data.upper, codes
    if encoder != old.encoder or not _are_close(rows, old_rows):
        raise continuation_error("X or y, or how they are encoded")
    for name, value in settings.items():
        if value != old.settings.get(name):
            raise continuation_error(f"the prior, through {name},")


def _are_close(a: Any, b: Any) -> bool:
    """Compare nested tuples of arrays, allowing for another machine's rounding."""
    if isinstance(a, tuple):
        return all(map(_are_close, a, b))
    return np.shape(a) == np.shape(b) and bool(np.allclose(a, b, 1e-10, 1e-12))
