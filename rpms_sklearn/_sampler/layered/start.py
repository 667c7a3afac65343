"""Where layered chains start."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from ..._model.arrays import Data
from ..._model.layered_arrays import MAX_CLUSTERS, MAX_PRODUCTS, LayeredPrior, Layout, UnitPrior
from ..._tables.notices import warn
from ..chain import Chain
from .state import (
    CLUSTER_SLOTS,
    Clusters,
    Components,
    Effects,
    Gates,
    Latent,
    Products,
    Shape,
    State,
    UnitEffects,
)

_ROWS_PER_CLUSTER = 20  # At least, at the start.
# Spare clusters and components go more easily than missing ones come. Chains span these counts.
_FIRST_CLUSTERS, _FIRST_COMPONENTS = (MAX_CLUSTERS, 20), (8, 4)


def start_chains(
    generators: list[Generator], setting: Any, data: Data, layout: Layout, prior: LayeredPrior
) -> list[Chain]:
    """Deal each chain's rows at random into clusters, as many as ``init_clusters`` says."""
    if isinstance(setting, str):
        span = _FIRST_CLUSTERS if prior.has_profiles else _FIRST_COMPONENTS
        most = max(len(data.y) // _ROWS_PER_CLUSTER, 1)
        setting = np.minimum(np.linspace(*span, len(generators)), most)
    counts = np.broadcast_to(setting, len(generators)).astype(int)
    if prior.has_profiles and counts.max() > MAX_CLUSTERS:
        warn(
            f"A layered model has at most {MAX_CLUSTERS} clusters, so its chains start from that "
            f"many, and not from init_clusters={counts.max()}. structure='flat' has no limit."
        )
    return [
        Chain(rng, initial_state(rng, data, layout, prior, int(count)), 0)
        for rng, count in zip(generators, counts, strict=True)
    ]


def initial_state(
    rng: Generator, data: Data, layout: Layout, prior: LayeredPrior, count: int
) -> State:
    """Return a state with no effects, and ``count`` clusters or, without profiles, components."""
    n_rows, n_terms, profile = len(data.y), len(layout.frequency), prior.profile
    n_clusters, n_components = (min(count, MAX_CLUSTERS), 1) if prior.has_profiles else (1, count)
    labels = rng.permutation(n_rows).astype(np.uint32)
    n_curves, n_features = len(prior.curves.term), len(prior.features.term)
    slabs = prior.regression.shared, prior.regression.deviation, prior.regression.bend
    densities = [slab.density[0] / sum(slab.density) for slab in slabs]
    scales = np.array([slab.scale[0] / slab.scale[1] for slab in slabs])
    n_missing = np.bincount(data.terms.indices, minlength=n_terms)[layout.gap_term]
    n_gaps = int((n_missing * layout.width)[layout.gap_term >= 0].sum())
    shared = np.zeros(n_terms)
    shared[prior.treatment.first : prior.treatment.stop] = 1e-9  # These are never zero.
    return State(
        Clusters(
            labels=labels % np.uint32(n_clusters),
            count=np.array([n_clusters]),
            concentration=np.array([prior.fixed_concentration or 1.0]),
            size=np.bincount(labels % n_clusters, minlength=CLUSTER_SLOTS),
            natural=np.zeros((profile.starts[-1] + len(profile.continuous), CLUSTER_SLOTS)),
            offset=np.zeros(CLUSTER_SLOTS),
        ),
        Components(
            labels=labels % np.uint32(n_components),
            count=np.array([n_components]),
            rate=np.array([prior.components.fixed_rate or 1.0]),
            evenness=np.array([math.exp(prior.components.log_evenness[0])]),
            weight=np.ones(n_components),
            log_share=np.full((n_components, CLUSTER_SLOTS), -math.log(n_components)),
            precision=np.ones(n_components),
            noise_precision=np.ones(1),
        ),
        Gates(
            coef=np.zeros((n_components, n_features)),
            option=np.zeros((n_components, n_features), np.int64),
            density=prior.components.gate_density[:, 0] / prior.components.gate_density.sum(axis=1),
        ),
        Effects(
            shared=shared,
            deviation=np.zeros((n_components, n_terms)),
            bend=np.zeros(len(prior.curves.knot)),
            density=np.repeat(densities, [1, 1, n_curves]),
            shared_precision=np.full(n_terms, 1.0 / scales[0]),
            deviation_precision=np.full(n_terms, 1.0 / scales[1]),
            bend_precision=np.full(n_curves, 1.0 / scales[2]),
            scale=scales,
            unshrunk=np.zeros(len(prior.treatment.slopes)),
        ),
        Latent(
            data.y.copy(),
            np.zeros(n_gaps),
            prior.cuts.copy(),
            np.zeros(2),
            np.array([0.0, 1.0, 1.0]),
            np.divide(*prior.gaps.precision.T),
        ),
        *_plain_parts(prior),
        _initial_units(prior.units),
    )


def _plain_parts(prior: LayeredPrior) -> tuple[Products, Shape]:
    """Return no products, and noise that is Normal on the scale of y and the same for all."""
    kinds, shape = prior.products, prior.shape
    room = MAX_PRODUCTS * (len(kinds.shapes) > 0)
    products = Products(
        count=np.zeros(1, np.int64),
        kind=np.zeros(room, np.int64),
        factors=np.zeros((room, 2), np.int64),
        coef=np.zeros(room),
        precision=np.zeros(room),
        rate=np.divide(*kinds.rate.T),
        scale=np.divide(*kinds.scale.T),
    )
    return products, Shape(
        turns=np.zeros(len(shape.knots)),
        turn_precision=np.array([shape.turn[0] / shape.turn[1]]),
        spread=np.zeros(len(kinds.column)),
        spread_density=np.array([shape.spread_density[0] / sum(shape.spread_density)]),
        wide_share=np.zeros(1),
    )


def _initial_units(prior: UnitPrior) -> UnitEffects:
    """Return units without effects, whose Σ is diagonal and of a typical size."""
    size = len(prior.terms)
    return UnitEffects(np.zeros((prior.n_units, size)), prior.scale / 2, np.eye(size))
