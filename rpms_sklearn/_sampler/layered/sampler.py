"""The layered sweep, as the runner of chains sees it."""

import copy
import itertools
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..._compiled import writable
from ..._model.arrays import Data
from ..._model.layered_arrays import MAX_CLUSTERS, LayeredPrior, Layout
from ..._model.layered_priors import component_rate
from ..._typing import Array
from ..chain import Chain
from ..row_order import working_order
from .design import Design, make_design, private_copy
from .engine import Engine
from .moves import choose_moves
from .search.stages import find_starts, settle
from .start import initial_state
from .state import State, take_rows

_PILOT_UNITS = 60  # It has at least this many units, and otherwise whole ones.
_PILOT_ROWS = 6000  # On a longer table, the start is sought on a sample of this many rows.


class LayeredSnapshot(NamedTuple):
    """A sweep's components, clusters and a new one, the rest, and products: along the last axis."""

    sizes: Array
    precision: Array
    coef: Array  # γ + δ
    rule: Array
    option: Array
    log_share: Array  # By cluster slot.
    cluster_weight: Array  # Each cluster's size, and then α.
    natural: Array
    offset: Array
    shared: Array
    bend: Array
    cuts: Array
    unshrunk: Array
    spread: Array
    wide_share: Array
    turns: Array
    unit_effect: Array  # (n_units, q): u
    unit_root: Array  # (q, q): a lower triangle L, with Σ = LL'.
    product_factors: Array
    product_coef: Array


class LayeredSampler:
    """See ``Sampler``."""

    def __init__(self, data: Data, layout: Layout, prior: LayeredPrior, unit: Array | None) -> None:
        self.order, self.design = _lay_out(data, layout, prior, unit)
        self.layout, self.prior = layout, prior
        sizes = len(data.y), len(layout.frequency), np.bincount(self.design.gaps.cells["term"])
        self.moves = choose_moves(*sizes, is_classes=prior.is_scale_free or len(prior.cuts) > 0)
        self.back = np.argsort(self.order)
        self.n_labels = len(data.y) * (2 if prior.has_profiles else 1)
        self.n_bytes = sum(array.nbytes for matrix in self.design[:3] for array in matrix)

    def stepper(self, chain: Chain, stop: Array) -> "_Stepper":
        """Take up a chain."""
        return _Stepper(self, chain, stop)

    def compile(self, chain: Chain) -> None:
        """Compile or load the kernel."""
        _Stepper(self, chain, np.zeros(1, dtype=bool)).run(0)

    def settled(
        self, chains: list[Chain], data: Data, unit: Array | None, rng: Generator
    ) -> list[Chain]:
        """Search once for good starts, and move new chains to them in turn."""
        prior, order, design = self.prior, self.order, self.design
        is_sampled = len(order) > _PILOT_ROWS
        if is_sampled:
            data, prior, unit = _pilot(data, prior, unit)
            order, design = _lay_out(data, self.layout, prior, unit)
        design, prior = writable(design), writable(prior)

        def engine_for(rng: Generator, old: State) -> Engine:
            count = int(max(old.clusters.count[0], old.components.count[0]))
            state = initial_state(rng, data, self.layout, prior, count) if is_sampled else old
            return Engine(
                rng, private_copy(design), prior, take_rows(state, order), np.zeros(1, bool)
            )

        starts, result = find_starts(engine_for(rng, chains[0].state), self.moves), []
        for chain, start in zip(chains, itertools.cycle(starts), strict=False):
            engine = engine_for(copy.deepcopy(chain.rng), chain.state)
            settle(engine, self.moves, start)
            state = (
                _widened(engine.state, chain.state)
                if is_sampled
                else take_rows(engine.state, self.back)
            )
            result.append(Chain(engine.rng, state, 0))
        return result


def _pilot(
    data: Data, prior: LayeredPrior, unit: Array | None
) -> tuple[Data, LayeredPrior, Array | None]:
    """Return a sample of a long table, with the prior that suits it."""
    rows, unit = _pilot_rows(len(data.y), unit)
    pilot = Data(data.terms.take(rows), data.statistics.take(rows), *(v[rows] for v in data[2:]))
    prior = prior._replace(
        gaps=prior.gaps._replace(table=prior.gaps.table[:0])
    )  # It has other gaps.
    if prior.has_profiles:  # The sample could not pay the table's rate.
        prior = prior._replace(
            components=prior.components._replace(fixed_rate=component_rate(len(rows)))
        )
    if unit is not None:
        kept, unit = np.unique(unit, return_inverse=True)
        prior = prior._replace(
            units=prior.units._replace(n_units=len(kept)),
            treatment=prior.treatment._replace(offsets=prior.treatment.offsets[:, kept]),
        )
    return pilot, prior, unit


def _widened(found: State, old: State) -> State:
    """Keep all that a sample gave but its rows, which the first sweep deals anew."""
    state = take_rows(found, np.arange(len(old.latent.y)) % len(found.latent.y))
    state.components.rate[0] = old.components.rate[0]
    state.clusters.size[:] = np.bincount(state.clusters.labels, minlength=len(state.clusters.size))
    return state._replace(
        latent=state.latent._replace(y=old.latent.y, gaps=old.latent.gaps, cuts=old.latent.cuts),
        units=state.units._replace(effect=old.units.effect),
    )


def _pilot_rows(n_rows: int, unit: Array | None) -> tuple[Array, Array | None]:
    """Return a sample of the rows, and their units."""
    rows = np.random.RandomState(0).permutation(n_rows)
    if unit is None:
        return rows[:_PILOT_ROWS], None
    rank = np.random.RandomState(0).permutation(unit.max() + 1)[unit[rows]]
    rows = rows[rank <= max(np.sort(rank)[_PILOT_ROWS], _PILOT_UNITS)][:_PILOT_ROWS]
    return rows, unit[rows]


def _lay_out(
    data: Data, layout: Layout, prior: LayeredPrior, unit: Array | None
) -> tuple[Array, Design]:
    is_open = np.isinf(data.upper - data.lower)
    order = working_order(np.diff(data.terms.starts).astype(np.int64) + 2**16 * is_open)
    if unit is not None:
        order = order[np.argsort(unit[order], kind="stable")]
    return order, make_design(data, layout, prior, order, unit)


class _Stepper:
    def __init__(self, sampler: LayeredSampler, chain: Chain, stop: Array) -> None:
        design = private_copy(writable(sampler.design))
        state = take_rows(chain.state, sampler.order)
        self.engine = Engine(copy.deepcopy(chain.rng), design, writable(sampler.prior), state, stop)
        self.moves, self.back, self.n_sweeps = sampler.moves, sampler.back, chain.n_sweeps

    def run(self, n_sweeps: int) -> Array:
        self.n_sweeps += n_sweeps
        return self.engine.run(n_sweeps, self.moves, self.n_sweeps - n_sweeps)

    def snapshot(self) -> LayeredSnapshot:
        clusters, components, gates, effects, latent, products, shape, units = self.engine.state
        prior, n_components, n_clusters = self.engine.prior, components.count[0], clusters.count[0]
        kept, single = slice(n_clusters + 1), np.float32
        weight, offset = clusters.size[kept].astype(np.float64), clusters.offset[kept].copy()
        natural = clusters.natural[: prior.profile.starts[-1], kept].astype(single)
        may_open = prior.has_profiles and n_clusters < MAX_CLUSTERS
        weight[-1], offset[-1], natural[:, -1] = clusters.concentration[0] * may_open, 0.0, 0.0
        log_share = np.zeros((MAX_CLUSTERS + 1, n_components), single)
        log_share[kept] = components.log_share[:n_components, kept].T
        gate = gates.coef[:n_components].T
        effect, root = units.effect, self.engine.work.block.units.root.copy()
        if prior.treatment.offsets.any():  # To a new row, an offset is part of its unit's effect.
            offsets = (
                np.tensordot(effects.unshrunk, prior.treatment.offsets, 1) * np.eye(len(root))[0]
            )
            effect = effect + offsets
            root = np.linalg.qr(np.vstack([root.T, offsets.std(axis=0)]), "r").T
        return LayeredSnapshot(
            self.engine.work.regression.size[:n_components].astype(np.float64),
            components.precision[:n_components].copy(),
            (effects.shared + effects.deviation[:n_components]).T.astype(single),
            gate.astype(single),
            (gates.option[:n_components].T * (gate != 0.0)).astype(np.int32),
            log_share,
            weight,
            natural,
            offset,
            effects.shared[:, None].astype(single),
            effects.bend[:, None].astype(single),
            latent.cuts[:, None].copy(),
            effects.unshrunk[:, None].copy(),
            shape.spread[prior.shape.spread_terms, None].astype(single),
            shape.wide_share.copy(),
            shape.turns[:, None].copy(),
            effect[..., None].astype(single),
            root[..., None],
            products.factors[: products.count[0]].T.astype(np.int32),
            products.coef[: products.count[0]].copy(),
        )

    def labels(self) -> Array:
        clusters, components, *_ = self.engine.state
        parts = (clusters, components) if self.engine.prior.has_profiles else (components,)
        narrow = np.min_scalar_type(max(part.count[0] for part in parts) - 1)
        return np.array([part.labels for part in parts], narrow).take(self.back, axis=1)

    def chain(self) -> Chain:
        return Chain(self.engine.rng, take_rows(self.engine.state, self.back), self.n_sweeps)
