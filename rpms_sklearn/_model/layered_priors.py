"""From the estimator's parameters and the training rows to the layered model's prior."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._tables.columns import VARIANCE_FLOOR
from .._tables.encoding import Encoder
from .._tables.positions import column_positions
from .._tables.rows import Rows
from .._tables.units import Units
from .._typing import Array
from .arrays import Data, Prior
from .bases import CONTINUOUS_GAIN, make_curves, make_features
from .covariate_fits import value_columns
from .factors import make_factors, with_bends, with_wholes
from .gaps import fit_gaps, no_gap_prior
from .layered_arrays import (
    ComponentPrior,
    Factors,
    LayeredPrior,
    Layout,
    RegressionPrior,
    ShapePrior,
    Slab,
    UnitPrior,
)
from .outcomes import Outcome
from .product_prior import make_product_prior
from .propensity import Scores
from .treatment import (
    Assignment,
    Study,
    fit_assignment,
    make_treatment,
    no_treatment,
    treatment_position,
    treatment_terms,
    with_unshrunk_terms,
)
from .warp import place_knots

# One setting for all tables, for y and continuous columns of unit scale. A slab's scale v is a
# variance, whose Gamma prior has a shape over 1 so that the slab cannot shrink into the spike.
_INTERCEPT_PRECISION = 0.25
# Components' own intercepts are about 0.3 from the common one. A wider prior lets them serve as
# bins of y, whose gates stand in for effects; a narrower one lets effects stand in for a true
# difference.
_LEVEL = (4.0, 0.3)
# Shared effects are often many and small, with a few large ones: v is about 0.04. Their density
# may well be near 0, or what a few small components share passes for an effect in everyone.
_SHARED = Slab(density=(0.5, 3.0), scale=(2.0, 50.0), shape=1.5)
# Differences are rare, and large or of no interest: v is about 1.
_DEVIATION = Slab(density=(1.0, 30.0), scale=(4.0, 4.0), shape=3.0)
# Most columns do not bend at all, but a sharp curve takes many large bends.
_BEND = Slab(density=(0.3, 10.0), scale=(2.0, 200.0), shape=1.0)
# Chains agree on smooth gates more readily than on where a step lies, so steps need more evidence.
# Gates on a profile need most columns, and those on a rule one, so their density is left open.
# A treatment may well move rows between components: its odds are even.
_GATE_DENSITY, _GATE_SCALE = ((0.5, 3.0), (1.0, 300.0), (10.0, 10.0)), 1.0
# Components follow the clusters only on strong evidence, since chains seldom agree on the clusters.
_LOG_EVENNESS = (5.0, 1.25)
_EVEN = 1e4  # κ where there is one cluster, whose shares are then the components' weights.
_NOISE_SHAPE = 3.0  # A component may well have twice the spread of another.
# No model fits a long table exactly, and ever more components would be spent on the remainder. So
# each must earn this many nats a row, up to what a float can hold.
_PRICE_PER_ROW, _HIGHEST_PRICE = 0.004, 600.0
# A mixture fits a little better than one regression on many real tables, in unlike ways between
# which chains hardly move, and the more columns the more ways. So having one at all costs nats:
# some for each column, up to a limit.
_FIRST_PRICE, _FIRST_PRICE_PER_COLUMN, _HIGHEST_FIRST_PRICE = 4.0, 3.5, 16.0
# At a knot the warp's slope changes by about a tenth, unless the others show that y is skewed.
_TURN = (1.0, 0.01)
# A few columns change the spread, each by about a fifth over one standard deviation.
_SPREAD_DENSITY, _SPREAD_PRECISION = (1.0, 6.0), 30.0
_WIDE_SHARE = (1.0, 15.0)  # About one row in sixteen, which is like Student's t with 10 degrees.

# Units may differ by as much as y does, so few units leave wide intervals. Slopes differ less.
_UNIT_SCALE, _UNIT_SLOPE_SCALE = 1.0, 0.5

PRIOR_REVISION = 4


def make_layout(encoder: Encoder) -> Layout:
    """Say which terms and statistics each column has."""
    columns, first = encoder.columns, encoder.term_starts[:-1].astype(np.int64)
    width = np.array([column.n_value_terms for column in columns])
    gap_term = np.where([column.has_missing for column in columns], first + width, -1)
    width[[column.kind == "constant" for column in columns]] = 0
    frequency = np.zeros(encoder.n_terms)
    for column, start in zip(columns, first, strict=True):
        if len(column.counts) > 1:
            shares = np.divide(column.counts[1:], sum(column.counts))
            frequency[start : start + len(shares)] = shares
    continuous, statistic = encoder.is_continuous, encoder.first_statistics
    return Layout(first, width, continuous, gap_term, statistic, frequency, VARIANCE_FLOOR)


def make_layered_prior(
    params: Mapping[str, Any],
    encoder: Encoder,
    data: Data,
    flat: Prior,
    outcome: Outcome,
    units: Units | None,
) -> tuple[LayeredPrior, Assignment | None]:
    """Build the prior. What the two structures have in common comes from the flat one."""
    _check_grouping(params)
    layout, terms = make_layout(encoder), data.terms
    treated, unit_prior = treatment_position(params, encoder), _unit_prior(params, encoder, units)
    arms, column = treatment_terms(layout, treated), value_columns(layout)
    is_arm = np.isin(np.arange(encoder.n_terms), arms)
    may_act = _open_terms(params, "regression_features", encoder) | is_arm
    # Not the marks of gaps: the rows that lack a column would become a group and take its effect.
    may_group = _open_terms(params, "grouping_features", encoder) & ~is_arm & (column >= 0)
    continuous, has_value = _known_values(terms, layout), may_act & (column >= 0)
    means = np.bincount(terms.indices, terms.values, encoder.n_terms) / len(data.y)
    term_gain = may_act.astype(np.float64)
    term_gain[list(continuous)] /= CONTINUOUS_GAIN**2
    term_gain[0] = 1.0

    curves = make_curves({t: x for t, x in continuous.items() if may_act[t] and params["curves"]})
    stop = np.arange(encoder.n_terms)
    stop[layout.first[layout.width > 0]] += layout.width[layout.width > 0]
    factors = make_factors(means, continuous, params["curves"])
    factors = with_bends(with_wholes(factors, means, stop), curves)
    roles = {"curved": has_value & params["curves"]}
    if params["interactions"]:
        roles |= {"acting": has_value & ~is_arm, "grouping": may_group, "treatment": is_arm}
    parts, assignment = absent_parts(encoder.n_terms, unit_prior.n_units), None
    parts |= {"gaps": fit_gaps(terms, layout, arms), "units": unit_prior}
    if treated is not None:
        unit = None if units is None else units.codes
        study = Study(encoder, treated, terms, layout, parts["gaps"], unit)
        assignment, scores, shares, factors = fit_assignment(study, may_act | may_group, factors)
        scores = _allowed(scores, factors, may_act, params)
        parts["treatment"] = make_treatment(study, scores, shares, factors, curves)
    sloped = [term for term in unit_prior.terms[1:] if may_act[term] and term not in arms]
    parts["treatment"] = with_unshrunk_terms(parts["treatment"], sloped)
    parts["products"] = make_product_prior(factors, column, stop, roles, not outcome.has_scale)
    if outcome.has_scale:
        spread_terms = np.flatnonzero(has_value & (params["noise"] != "shared"))
        parts["shape"] = parts["shape"]._replace(
            knots=place_knots(data.lower, data.upper) if params["warp"] else np.zeros(0),
            spread_terms=spread_terms,
            even_terms=spread_terms[is_arm[spread_terms]],
            wide_share=np.array(_WIDE_SHARE),
        )
    is_gated = (may_group & has_gates(params)) | (is_arm & bool(params["rules"]))
    effects = RegressionPrior(term_gain, _INTERCEPT_PRECISION, _LEVEL, _SHARED, _DEVIATION, _BEND)
    prior = LayeredPrior(
        concentration=flat.concentration,
        fixed_concentration=flat.fixed_concentration,
        noise=flat.noise,
        cluster_noise_shape=_NOISE_SHAPE if flat.cluster_noise_shape else 0.0,
        min_variance=flat.min_variance,
        profile=flat.profile,
        regression=effects,
        components=_component_prior(flat, len(data.y), len(encoder.columns) - bool(units)),
        curves=curves,
        features=make_features(is_gated, means, continuous, arms),
        is_scale_free=not (outcome.has_scale or len(outcome.cuts)),
        cuts=np.array(outcome.cuts, np.float64),
        revision=PRIOR_REVISION,
        **parts,
    )
    return prior, assignment


def has_gates(params: Mapping[str, Any]) -> bool:
    """Say whether gates may use the grouping columns. With "auto", only those of RPMS do."""
    return "profile_prior" in params if isinstance(params["rules"], str) else bool(params["rules"])


def absent_parts(n_terms: int, n_units: int = 0) -> dict[str, Any]:
    """Return the parts of the prior that can be switched off, in that state."""
    none, factors = np.zeros(0, np.int64), make_factors(np.zeros(n_terms), {}, False)
    return {
        "products": make_product_prior(factors, np.full(n_terms, -1), np.arange(n_terms), {}),
        "treatment": no_treatment(n_terms, n_units),
        "shape": ShapePrior(
            np.zeros(0), _TURN, none, _SPREAD_DENSITY, _SPREAD_PRECISION, none, np.zeros(0)
        ),
        "gaps": no_gap_prior(),
        "units": UnitPrior(none, np.zeros(0), 0),
    }


def component_rate(n_rows: int) -> float:
    """Return the rate of the Poisson prior on further components, in a model with profiles."""
    return math.exp(-min(_PRICE_PER_ROW * n_rows, _HIGHEST_PRICE))


def _check_grouping(params: Mapping[str, Any]) -> None:
    is_used = has_gates(params) or params["interactions"] or "profile_prior" in params
    if params["grouping_features"] is not None and not is_used:
        raise ValueError(
            "grouping_features would have no effect: SSP has no profiles, and its rules and "
            "interactions are off. Set one of those, or leave grouping_features=None."
        )


def _component_prior(flat: Prior, n_rows: int, n_covariates: int) -> ComponentPrior:
    has_profiles = len(flat.profile.continuous) > 0
    first_price = _FIRST_PRICE + _FIRST_PRICE_PER_COLUMN * n_covariates
    return ComponentPrior(
        # Without profiles the regressions are the clusters, and concentration_prior is theirs.
        rate=flat.concentration,
        fixed_rate=component_rate(n_rows) if has_profiles else flat.fixed_concentration,
        log_evenness=_LOG_EVENNESS if has_profiles else (math.log(_EVEN), 0.0),
        gate_density=np.array(_GATE_DENSITY),
        gate_scale=_GATE_SCALE,
        first_price=min(first_price, _HIGHEST_FIRST_PRICE),
    )


def _unit_prior(params: Mapping[str, Any], encoder: Encoder, units: Units | None) -> UnitPrior:
    if units is None:
        return UnitPrior(np.zeros(0, np.int64), np.zeros(0), 0)
    listed = () if params["random_slopes"] is None else params["random_slopes"]
    sloped = column_positions("random_slopes", listed, encoder.names)
    for column in (encoder.columns[index] for index in sloped):
        if column.kind not in ("continuous", "binary"):
            raise ValueError(
                f"random_slopes names column {column.name!r}, which is {column.kind}. A random "
                "slope needs a numeric or binary column."
            )
    terms = np.append(0, encoder.term_starts[sloped]).astype(np.int64)
    gains = [1.0 if encoder.columns[index].counts else CONTINUOUS_GAIN for index in sloped]
    scale = np.append(_UNIT_SCALE, _UNIT_SLOPE_SCALE * np.array(gains))
    return UnitPrior(terms, scale, len(units.labels))


def _allowed(scores: Scores, factors: Factors, may_act: Array, params: Mapping[str, Any]) -> Scores:
    """Keep the part of the propensity's scores that the parameters allow in the regression."""
    is_open = may_act | (np.arange(len(may_act)) == 0)
    is_kept = is_open[factors.term[scores.pairs]].all(axis=0)
    is_kept &= np.where(scores.pairs[1] == 0, params["curves"], params["interactions"])
    return Scores(scores.slopes * is_open, scores.pairs[:, is_kept], scores.weights[:, is_kept])


def _open_terms(params: Mapping[str, Any], name: str, encoder: Encoder) -> Array:
    """Say which terms belong to the listed columns, and vary."""
    is_listed = np.zeros(len(encoder.columns), bool)
    is_listed[column_positions(name, params[name], encoder.names)] = True
    by_term = np.append(False, np.repeat(is_listed, np.diff(encoder.term_starts)))
    return np.asarray(by_term & np.isfinite(encoder.term_scales[1]))


def _known_values(terms: Rows, layout: Layout) -> dict[int, Array]:
    """Return each continuous term's known values, in ascending order."""
    if not layout.continuous.any():
        return {}
    table, result = terms.matrix(len(layout.frequency)).tocsc(), {}
    for column in np.flatnonzero(layout.continuous):
        term, marker = int(layout.first[column]), layout.gap_term[column]
        gaps = table[:, [marker]].indices if marker >= 0 else []
        result[term] = np.sort(np.delete(table[:, [term]].toarray()[:, 0], gaps))
    return result
