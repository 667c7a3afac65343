"""The layered structure's components, and their weights at given rows."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._compiled import inline, lane_kernel, lanes, special, step, writable
from ..._compiled.lanes import WIDTH, padded
from ..._model.layered_arrays import (
    LEAST_LOG_SHARE,
    MAX_SCORE,
    Factors,
    Features,
)
from ..._model.predictor import FIRST, Summands, add_column, add_summand, load_summands
from ..._model.prior_predictive import log_prior_predictive
from ..._sampler.updates.rows import fill
from ..._tables.rows import Rows
from ..._typing import Array
from ..draws import LayeredDraws, owners
from ..regressions import LayeredRegressions
from .mixture import Completed, Filled, Warps

_PLACES = np.arange(float(WIDTH))


class _Bases(NamedTuple):
    """What turns a draw's coefficients into functions of x."""

    factors: Factors
    summands: Summands
    features: Features
    spread_terms: Array


class _Batch(NamedTuple):
    """The rows, and scratch space for them. Rows are padded to whole lanes."""

    columns: Rows  # By term, with an entry for every row.
    statistics: Rows
    log_p0: Array
    curve: Array  # (rows,): the bends and the products.
    line: Array  # (rows,)
    dense: Array  # (2, rows)
    tilts: Array  # (components, rows)
    natural: Array  # (n_statistics + 1, cluster slots)
    shares: Array  # (components + 1, cluster slots)
    chances: Array  # (rows, cluster slots)


class LayeredComponents:
    """Within a draw, component g has weight Σ_c P(c | x) P(g | c, x).

    P(c | x) ∝ n_c p(x | profile_c), or α p0(x) for a new cluster.
    """

    def __init__(self, regressions: LayeredRegressions) -> None:
        prior, draws, summands = regressions.prior, regressions.draws, regressions.summands
        self._draws = writable(draws._replace(coef=regressions.coef))
        self._profile, self._starting_cuts = prior.profile, prior.cuts
        bases = _Bases(prior.products.factors, summands, prior.features, prior.shape.spread_terms)
        self._bases, draw = writable(bases), owners(draws.starts)
        self.starts, self.precision = self._draws.starts, draws.precision
        self.wide_share, self.has_spread = draws.wide_share[draw], bool(draws.spread.any())
        self._unit_terms, self.has_units = prior.units.terms, prior.units.n_units > 0
        self.warps = Warps.of(writable(prior.shape.knots), draws.turns[:, draw])

    def cuts(self, bounds: Array) -> Array:
        """Warp the bounds, or replace each starting cut point between classes by the draw's own."""
        if not len(self._starting_cuts):
            return self.warps.apply(bounds)[0]
        own = self._draws.cuts[np.searchsorted(self._starting_cuts[:-1], bounds)]
        return np.where(np.isinf(bounds)[:, None], bounds[:, None], own)[:, owners(self.starts)]

    def fill(self, rows: Completed, draws: range, out: Filled) -> None:
        """Write those draws' columns; see ``DrawnComponents``."""
        terms, statistics, unit = rows
        n_terms, n_statistics = len(self._draws.coef), len(self._draws.natural)
        n_rows = len(out.mean)
        n_slots = padded(len(self._draws.log_share)) + WIDTH  # Clusters go two lanes at a time.
        if len(statistics.indices) and statistics.indices.max() >= n_statistics:
            raise ValueError("Rows with gaps must be completed before they meet a layered fit.")
        most = int(np.diff(self.starts[draws.start : draws.stop + 1]).max())
        columns = np.zeros((n_terms, padded(n_rows)))
        columns[:, :n_rows] = terms.dense(n_terms).T
        starts = np.arange(n_terms + 1, dtype=np.uint64) * np.uint64(padded(n_rows))
        batch = _Batch(
            Rows(starts, np.zeros(0, np.uint32), columns.ravel()),
            statistics,
            log_p0=log_prior_predictive(statistics, self._profile) if most > 1 else np.zeros(0),
            curve=np.zeros(padded(n_rows)),
            line=np.zeros(padded(n_rows)),
            dense=np.zeros((2, padded(n_rows))),
            tilts=np.zeros((most, padded(n_rows))),
            natural=np.zeros((n_statistics + 1, n_slots)),
            shares=np.zeros((most + 1, n_slots)),
            chances=np.zeros((n_rows, n_slots)),
        )
        _fill(self._draws, draws.start, draws.stop, self._bases, batch, out)
        if self.has_units:
            self._add_units(columns[self._unit_terms, :n_rows].T, unit, draws, out)

    def _add_units(self, z: Array, unit: Array, draws: range, out: Filled) -> None:
        """Give a known unit's rows its effects, and a new one's their variance z'Σz."""
        own, starts = slice(draws.start, draws.stop), self.starts[draws.start : draws.stop + 1]
        components, draw = slice(starts[0], starts[-1]), owners(starts)
        is_known = unit[:, None] >= 0
        effects = self._draws.unit_effect[np.maximum(unit, 0), :, own]
        out.mean[:, components] += np.einsum("rk,rkd->rd", z * is_known, effects)[:, draw]
        parts = np.einsum("rk,kmd->rmd", z * ~is_known, self._draws.unit_root[..., own])
        out.added[:, components] = (parts**2).sum(axis=1)[:, draw]


@lane_kernel
def _fill(
    draws: LayeredDraws, first: int, last: int, bases: _Bases, batch: _Batch, out: Filled
) -> None:
    has_chances = False
    for draw in range(first, last):
        _fill_regressions(draws, draw, bases, batch, out)
        # Clusters move less often than the rest, so that a draw's are often those of the last.
        has_chances = has_chances and _has_same_clusters(draws, draw)
        low, high = draws.starts[draw], draws.starts[draw + 1]
        if high - low == 1:
            fill(out.weight[:, low], 1.0 / len(draws.chain))
            continue
        if not has_chances:
            _load_chances(draws, draw, batch)
        has_chances = True
        _fill_weights(draws, draw, bases.features, batch, out.weight)


@step
def _fill_regressions(
    draws: LayeredDraws, draw: int, bases: _Bases, batch: _Batch, out: Filled
) -> None:
    """Write the means and the sharpness of one draw's components."""
    factors, columns, curve, line = bases.factors, batch.columns, batch.curve, batch.line
    load_summands(columns, factors, bases.summands, draw, batch.dense, curve)
    for component in range(draws.starts[draw], draws.starts[draw + 1]):
        for start in range(0, len(line), WIDTH):
            lanes.store(line, start, lanes.load(curve, start))
        for term in range(len(draws.coef)):
            if draws.coef[term, component] != 0.0:
                add_column(columns, term, np.float64(draws.coef[term, component]), line)
        for row in range(len(out.mean)):
            out.mean[row, component] = line[row]
    if len(out.sharpness):
        fill(line, 0.0)
        for index, term in enumerate(bases.spread_terms):
            coef = np.float64(draws.spread[index, draw])
            if coef != 0.0:
                add_summand(columns, factors, term, FIRST, -coef, batch.dense, line)
        for start in range(0, len(line), WIDTH):
            lanes.store(line, start, special.exp(lanes.load(line, start)))
        for row in range(len(out.sharpness)):
            for component in range(draws.starts[draw], draws.starts[draw + 1]):
                out.sharpness[row, component] = line[row]


@step
def _load_chances(draws: LayeredDraws, draw: int, batch: _Batch) -> None:
    """Set each row's P(c | x)."""
    start, natural = draws.cluster_starts[draw], batch.natural
    count = draws.cluster_starts[draw + 1] - start
    fill(natural[-1], -math.inf)
    for slot in range(count):
        natural[-1, slot] = (
            math.log(draws.cluster_weight[start + slot]) + draws.offset[start + slot]
        )
    for statistic in range(len(draws.natural)):
        for slot in range(count):
            natural[statistic, slot] = draws.natural[statistic, start + slot]
    for row in range(len(batch.chances)):
        _weigh_clusters(
            batch.statistics, row, batch.log_p0[row], natural, count, batch.chances[row]
        )


@step
def _fill_weights(
    draws: LayeredDraws, draw: int, features: Features, batch: _Batch, weight: Array
) -> None:
    """Write the weights of one draw's components, given ``batch.chances``."""
    low, high, shares = draws.starts[draw], draws.starts[draw + 1], batch.shares
    for own in range(high - low):
        gate, options = draws.rule[:, low + own], draws.option[:, low + own]
        _load_tilt(features, gate, options, batch.columns, batch.tilts[own])
        for slot in range(len(draws.log_share)):
            shares[own, slot] = draws.log_share[slot, low + own]
        for slot in range(0, shares.shape[1], WIDTH):
            logs = lanes.maximum(lanes.load(shares[own], slot), lanes.full(LEAST_LOG_SHARE))
            lanes.store(shares[own], slot, special.exp(logs))
    count = draws.cluster_starts[draw + 1] - draws.cluster_starts[draw]
    factor = 1.0 / len(draws.chain)
    for row in range(len(weight)):
        _weigh_components(
            batch.chances[row], shares, count, batch.tilts[:, row], factor, weight[row, low:high]
        )


@inline
def _has_same_clusters(draws: LayeredDraws, draw: int) -> bool:
    """Compare a draw with the one before. An offset changes whenever its profile does."""
    starts = draws.cluster_starts
    count = starts[draw + 1] - starts[draw]
    is_same = starts[draw] - starts[draw - 1] == count
    for place in range(starts[draw], starts[draw + 1] if is_same else 0):
        is_same &= draws.offset[place] == draws.offset[place - count]
        is_same &= draws.cluster_weight[place] == draws.cluster_weight[place - count]
    return bool(is_same)


@inline
def _load_tilt(features: Features, gate: Array, options: Array, columns: Rows, out: Array) -> None:
    for start in range(0, len(out), WIDTH):
        lanes.store(out, start, lanes.full(0.0))
    for feature in range(len(gate)):
        if gate[feature] != 0.0:
            cut, centre = features.cut[options[feature]], features.centre[options[feature]]
            gain = gate[feature] * features.gain[feature]
            values = columns.values[columns.starts[features.term[feature]] :]
            for start in range(0, len(out), WIDTH):
                x: Any = lanes.load(values, start)
                if cut < math.inf:
                    x = lanes.where_positive(x - cut, lanes.full(1.0), lanes.full(0.0))
                lanes.store(out, start, lanes.load(out, start) + gain * (x - centre))
    for start in range(0, len(out), WIDTH):
        score = lanes.maximum(lanes.load(out, start), lanes.full(-MAX_SCORE))
        lanes.store(out, start, special.exp(lanes.minimum(score, lanes.full(MAX_SCORE))))


@inline
def _weigh_clusters(
    statistics: Rows, row: int, log_p0: float, natural: Array, count: int, result: Array
) -> None:
    """Set ``result`` to P(c | x)."""
    top = lanes.full(-math.inf)
    for slot in range(0, count, 2 * WIDTH):
        a, b = lanes.load(natural[-1], slot), lanes.load(natural[-1], slot + WIDTH)
        for entry in range(statistics.starts[row], statistics.starts[row + 1]):
            value, line = statistics.values[entry], natural[statistics.indices[entry]]
            a, b = a + value * lanes.load(line, slot), b + value * lanes.load(line, slot + WIDTH)
        place = lanes.load(_PLACES, 0) + float(slot + 2 - count)  # The new cluster comes last.
        a = lanes.where_positive(place, a + log_p0, a)
        b = lanes.where_positive(place + float(WIDTH), b + log_p0, b)
        lanes.store(result, slot, a)
        lanes.store(result, slot + WIDTH, b)
        top = lanes.maximum(top, lanes.maximum(a, b))
    largest, total = lanes.largest(top), lanes.full(0.0)
    for slot in range(0, count, WIDTH):
        value = special.exp(lanes.maximum(lanes.load(result, slot) - largest, lanes.full(-300.0)))
        lanes.store(result, slot, value)
        total = total + value
    factor = 1.0 / lanes.total(total)
    for slot in range(0, count, WIDTH):
        lanes.store(result, slot, lanes.load(result, slot) * factor)


@inline
def _weigh_components(
    clusters: Array, shares: Array, count: int, tilts: Array, factor: float, result: Array
) -> None:
    """Set each component's weight, given the clusters'. The last line of ``shares`` is scratch."""
    chances = shares[-1]
    for slot in range(0, count, WIDTH):
        gates = lanes.full(0.0)
        for component in range(len(result)):
            gates = gates + lanes.load(shares[component], slot) * tilts[component]
        lanes.store(chances, slot, lanes.load(clusters, slot) / gates)
    for component in range(len(result)):
        total = lanes.full(0.0)
        for slot in range(0, count, WIDTH):
            total = total + lanes.load(chances, slot) * lanes.load(shares[component], slot)
        result[component] = max(lanes.total(total) * tilts[component] * factor, 1e-300)
