"""From the estimator's parameters and the training rows to the layered model's prior."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._tables.columns import VARIANCE_FLOOR
from .._tables.encoding import Encoder
from .._tables.positions import column_positions
from .._tables.rows import Rows
from .._typing import Array
from .arrays import Data, Prior
from .bases import CONTINUOUS_GAIN, make_curves, make_features
from .covariate_fits import value_columns
from .factors import make_factors, with_bends
from .gap_prior import fit_gaps, no_gap_prior
from .layered_arrays import ComponentPrior, LayeredPrior, Layout, RegressionPrior, ShapePrior, Slab
from .outcomes import Outcome
from .outcomes.classes import Classes
from .product_prior import make_product_prior
from .treatment import make_treatment, no_treatment, treatment_position, treatment_terms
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
_GATE_DENSITY, _GATE_SCALE = ((1.0, 15.0), (1.0, 300.0)), 1.0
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
_FIRST_PRICE, _FIRST_PRICE_PER_COLUMN, _HIGHEST_FIRST_PRICE = 4.0, 3.5, 32.0
# At a knot the warp's slope changes by about a tenth, unless the others show that y is skewed.
_TURN = (1.0, 0.01)
# A few columns change the spread, each by about a fifth over one standard deviation.
_SPREAD_DENSITY, _SPREAD_PRECISION = (1.0, 6.0), 30.0
_WIDE_SHARE = (1.0, 15.0)  # About one row in sixteen, which is like Student's t with 10 degrees.

PRIOR_REVISION = 3


def make_layout(encoder: Encoder) -> Layout:
    """Say which terms and statistics each column has."""
    columns, first = encoder.columns, encoder.term_starts[:-1].astype(np.int64)
    width = np.array([column.n_value_terms for column in columns])
    gap_term = np.where([column.has_missing for column in columns], first + width, -1)
    width[[column.kind == "constant" for column in columns]] = 0
    statistic, frequency = np.full(len(columns), -1), np.zeros(encoder.n_terms)
    statistic[encoder.is_profiled] = encoder.statistic_starts[:-1]
    for column, start in zip(columns, first, strict=True):
        if len(column.counts) > 1:
            shares = np.divide(column.counts[1:], sum(column.counts))
            frequency[start : start + len(shares)] = shares
    continuous = np.array([column.kind == "continuous" for column in columns])
    return Layout(first, width, continuous, gap_term, statistic, frequency, VARIANCE_FLOOR)


def make_layered_prior(
    params: Mapping[str, Any],
    encoder: Encoder,
    data: Data,
    flat: Prior,
    outcome: Outcome,
    revision: int,
) -> LayeredPrior:
    """Build the prior. What the two structures have in common comes from the flat one."""
    layout, has_profiles, terms = make_layout(encoder), len(flat.profile.continuous) > 0, data.terms
    has_gates = "profile_prior" in params if isinstance(params["rules"], str) else params["rules"]
    if params["grouping_features"] is not None and not (
        has_gates or params["interactions"] or "profile_prior" in params
    ):
        raise ValueError(
            "grouping_features would have no effect: SSP has no profiles, and its rules and "
            "interactions are off. Set one of those, or leave grouping_features=None."
        )
    treated = treatment_position(params, encoder)
    arms, column = treatment_terms(layout, treated), value_columns(layout)
    is_arm = np.isin(np.arange(encoder.n_terms), arms)
    may_act = _open_terms(params, "regression_features", encoder) | is_arm
    may_group = _open_terms(params, "grouping_features", encoder) & ~is_arm
    if revision > 2:  # Or the rows that lack a column would become a group, and take its effect.
        may_group &= column >= 0
    continuous = _known_values(terms, layout)
    means = np.bincount(terms.indices, terms.values, encoder.n_terms) / len(data.y)
    term_gain = may_act.astype(np.float64)
    term_gain[list(continuous)] /= CONTINUOUS_GAIN**2
    term_gain[0] = 1.0
    rate = component_rate(len(data.y)) if has_profiles else flat.fixed_concentration
    curved = {term: x for term, x in continuous.items() if may_act[term] and params["curves"]}

    first_price = _FIRST_PRICE + _FIRST_PRICE_PER_COLUMN * len(encoder.columns)
    parts = absent_parts(encoder.n_terms)
    has_value = may_act & (column >= 0)
    if revision > 2:
        roles = {"curved": has_value & params["curves"]}
        if params["interactions"]:
            roles |= {"acting": has_value & ~is_arm, "grouping": may_group, "treatment": is_arm}
        factors = make_factors(means, continuous, params["curves"])
        parts["products"] = make_product_prior(factors, column, roles)
        parts["gaps"] = fit_gaps(terms, layout, arms)
        if not isinstance(outcome, Classes):
            parts["shape"] = parts["shape"]._replace(
                knots=place_knots(data.lower, data.upper) if params["warp"] else np.zeros(0),
                spread_terms=np.flatnonzero(has_value & (params["noise"] != "shared")),
                wide_share=np.array(_WIDE_SHARE),
            )
    curves = make_curves(curved)
    factors = with_bends(parts["products"].factors, curves)
    parts["products"] = parts["products"]._replace(factors=factors)
    if treated is not None:
        parts["treatment"] = make_treatment(encoder, treated, terms, layout, parts["gaps"], may_act)
    return LayeredPrior(
        concentration=flat.concentration,
        fixed_concentration=flat.fixed_concentration,
        noise=flat.noise,
        cluster_noise_shape=_NOISE_SHAPE if flat.cluster_noise_shape else 0.0,
        min_variance=flat.min_variance,
        profile=flat.profile,
        regression=RegressionPrior(
            term_gain, _INTERCEPT_PRECISION, _LEVEL, _SHARED, _DEVIATION, _BEND
        ),
        components=ComponentPrior(
            # Without profiles the regressions are the clusters, and concentration_prior is theirs.
            rate=flat.concentration,
            fixed_rate=rate,
            log_evenness=_LOG_EVENNESS if has_profiles else (math.log(_EVEN), 0.0),
            gate_density=_GATE_DENSITY,
            gate_scale=_GATE_SCALE,
            first_price=min(first_price, _HIGHEST_FIRST_PRICE) * (revision > 2),
        ),
        curves=curves,
        features=make_features(may_group & has_gates, means, continuous),
        is_scale_free=isinstance(outcome, Classes) and not len(outcome.cuts),
        cuts=np.array(outcome.cuts, np.float64),
        revision=revision,
        **parts,
    )


def absent_parts(n_terms: int) -> dict[str, Any]:
    """Return the parts of the prior that revision 2 lacks, switched off."""
    none, factors = np.zeros(0), make_factors(np.zeros(n_terms), {}, False)
    return {
        "products": make_product_prior(factors, np.full(n_terms, -1), {}),
        "treatment": no_treatment(n_terms),
        "shape": ShapePrior(
            none, _TURN, none.astype(np.int64), _SPREAD_DENSITY, _SPREAD_PRECISION, none
        ),
        "gaps": no_gap_prior(),
    }


def component_rate(n_rows: int) -> float:
    """Return the rate of the Poisson prior on further components, in a model with profiles."""
    return math.exp(-min(_PRICE_PER_ROW * n_rows, _HIGHEST_PRICE))


def with_constants_of(old: LayeredPrior, new: LayeredPrior) -> LayeredPrior:
    """Return the new prior, with the old one's values of this module's constants."""
    components = old.components._replace(rate=new.components.rate)
    if not new.has_profiles:
        components = components._replace(fixed_rate=new.components.fixed_rate)
    regression = old.regression._replace(term_gain=new.regression.term_gain)
    shape = old.shape._replace(knots=new.shape.knots, spread_terms=new.shape.spread_terms)
    products, constants = new.products, ("idle_weight", "rate", "scale", "shape")
    if np.array_equal(products.shapes, old.products.shapes):
        products = products._replace(**{name: getattr(old.products, name) for name in constants})
    treatment = new.treatment._replace(precision=old.treatment.precision)
    return new._replace(
        regression=regression,
        components=components,
        shape=shape,
        products=products,
        treatment=treatment,
    )


def _open_terms(params: Mapping[str, Any], name: str, encoder: Encoder) -> Array:
    """Say which terms belong to the listed columns, and vary."""
    is_listed = np.zeros(len(encoder.columns), bool)
    is_listed[column_positions(name, params[name], [c.name for c in encoder.columns])] = True
    by_term = np.append(False, np.repeat(is_listed, np.diff(encoder.term_starts)))
    return np.asarray(by_term & np.isfinite(encoder.term_scales[1]))


def _known_values(terms: Rows, layout: Layout) -> dict[int, Array]:
    """Return each continuous term's known values, in ascending order."""
    if not layout.continuous.any():
        return {}
    table, result = terms.matrix(len(layout.frequency)).tocsc(), {}
    for term, marker in zip(
        *(a[layout.continuous] for a in (layout.first, layout.gap_term)), strict=True
    ):
        values = table[:, [term]].toarray()[:, 0]
        if marker >= 0:
            values = np.delete(
                values, table.indices[table.indptr[marker] : table.indptr[marker + 1]]
            )
        result[int(term)] = np.sort(values)
    return result
