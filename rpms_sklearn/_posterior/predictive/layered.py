"""The layered structure's components: one for each group."""

import math
from typing import Any

import numpy as np

from ..._compiled import inline, lane_kernel, lanes, special, writable
from ..._compiled.lanes import WIDTH, padded
from ..._model.layered_arrays import (
    LEAST_LOG_SHARE,
    MAX_SCORE,
    Curves,
    Features,
    LayeredPrior,
)
from ..._model.prior_predictive import log_prior_predictive
from ..._tables.rows import Rows
from ..._typing import Array
from ..draws import LayeredDraws

_PLACES = np.arange(float(WIDTH))


class LayeredComponents:
    """Within a draw, group g has weight Σ_c P(c | x) P(g | c, x).

    P(c | x) ∝ n_c p(x | profile_c), or α p0(x) for a new cluster.
    """

    def __init__(self, draws: LayeredDraws, prior: LayeredPrior) -> None:
        self._draws, self._prior = writable(draws), writable(prior)
        self.starts, self.precision = self._draws.starts, draws.precision
        self._most_groups = int(np.diff(self.starts).max())

    def fill(self, terms: Rows, statistics: Rows, draws: range, weight: Array, mean: Array) -> None:
        """Write those draws' columns of ``weight`` and ``mean``; see ``Components``."""
        prior, n_terms, length = self._prior, len(self._draws.coef), padded(len(weight))
        n_slots = padded(len(self._draws.log_share)) + WIDTH  # Clusters go two lanes at a time.
        if len(statistics.indices) and statistics.indices.max() >= len(self._draws.natural):
            raise ValueError("Rows with gaps must be completed before they meet a layered fit.")
        columns = np.zeros((n_terms, length))
        columns[:, : len(weight)] = terms.dense(n_terms).T
        scratch: tuple[Array, Array, Array, Array] = (
            np.zeros((self._most_groups + 2, length)),
            np.zeros((len(self._draws.natural) + 1, n_slots)),
            np.zeros((self._most_groups + 1, n_slots)),
            np.zeros((len(weight), n_slots)),
        )
        rows = columns, statistics, log_prior_predictive(statistics, prior.profile)
        _fill(
            self._draws,
            draws.start,
            draws.stop,
            prior.curves,
            prior.features,
            *rows,
            *scratch,
            weight,
            mean,
        )


@lane_kernel
def _fill(
    draws: LayeredDraws,
    first: int,
    last: int,
    curves: Curves,
    features: Features,
    columns: Array,
    statistics: Rows,
    log_p0: Array,
    tilts: Array,
    natural: Array,
    shares: Array,
    chances: Array,
    weight: Array,
    mean: Array,
) -> None:
    curve, line, n_slots = tilts[-1], tilts[-2], shares.shape[1]
    for draw in range(first, last):
        low, high = draws.starts[draw], draws.starts[draw + 1]
        _load_curves(curves, draws.bend[:, draw], columns, curve)
        for component in range(low, high):
            for start in range(0, len(line), WIDTH):
                lanes.store(line, start, lanes.load(curve, start))
            for term in range(len(columns)):
                coef = np.float64(draws.coef[term, component])
                if coef != 0.0:
                    for start in range(0, len(line), WIDTH):
                        total = lanes.load(line, start) + coef * lanes.load(columns[term], start)
                        lanes.store(line, start, total)
            for row in range(len(mean)):
                mean[row, component] = line[row]
            rule, options = draws.rule[:, component], draws.option[:, component]
            _load_tilt(features, rule, options, columns, tilts[component - low])

        start, stop = draws.cluster_starts[draw], draws.cluster_starts[draw + 1]
        # Clusters move less often than the rest, so that a draw's are often those of the last.
        if draw == first or not _has_same_clusters(draws, draw):
            for slot in range(n_slots):
                natural[-1, slot] = -math.inf
            for slot in range(stop - start):
                log_weight = math.log(draws.cluster_weight[start + slot])
                natural[-1, slot] = log_weight + draws.offset[start + slot]
            for statistic in range(len(draws.natural)):
                for slot in range(stop - start):
                    natural[statistic, slot] = draws.natural[statistic, start + slot]
            for row in range(len(weight)):
                _weigh_clusters(statistics, row, log_p0[row], natural, stop - start, chances[row])
        for group in range(high - low):
            for slot in range(len(draws.log_share)):
                shares[group, slot] = draws.log_share[slot, low + group]
            for slot in range(0, n_slots, WIDTH):
                lanes.store(
                    shares[group],
                    slot,
                    special.exp(
                        lanes.maximum(lanes.load(shares[group], slot), lanes.full(LEAST_LOG_SHARE))
                    ),
                )
        for row in range(len(weight)):
            own, factor = weight[row, low:high], 1.0 / len(draws.chain)
            _weigh_groups(chances[row], shares, stop - start, tilts[:, row], factor, own)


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
def _load_curves(curves: Curves, bend: Array, columns: Array, result: Array) -> None:
    for start in range(0, len(result), WIDTH):
        lanes.store(result, start, lanes.full(0.0))
    for curve in range(len(curves.term)):
        for k in range(curves.starts[curve], curves.starts[curve + 1]):
            if bend[k] != 0.0:
                for start in range(0, len(result), WIDTH):
                    x = lanes.load(columns[curves.term[curve]], start)
                    hinge = lanes.maximum(x - curves.knot[k], lanes.full(0.0))
                    hinge = (hinge - curves.level[k] - curves.slope[k] * x) * (
                        bend[k] * curves.gain[k]
                    )
                    lanes.store(result, start, lanes.load(result, start) + hinge)


@inline
def _load_tilt(features: Features, rule: Array, options: Array, columns: Array, out: Array) -> None:
    for start in range(0, len(out), WIDTH):
        lanes.store(out, start, lanes.full(0.0))
    for feature in range(len(rule)):
        if rule[feature] != 0.0:
            cut, centre = features.cut[options[feature]], features.centre[options[feature]]
            gain = rule[feature] * features.gain[feature]
            for start in range(0, len(out), WIDTH):
                x: Any = lanes.load(columns[features.term[feature]], start)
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
def _weigh_groups(
    clusters: Array, shares: Array, count: int, tilts: Array, factor: float, result: Array
) -> None:
    """Set each group's weight, given the clusters'. The last line of ``shares`` is scratch."""
    chances = shares[-1]
    for slot in range(0, count, WIDTH):
        gates = lanes.full(0.0)
        for group in range(len(result)):
            gates = gates + lanes.load(shares[group], slot) * tilts[group]
        lanes.store(chances, slot, lanes.load(clusters, slot) / gates)
    for group in range(len(result)):
        total = lanes.full(0.0)
        for slot in range(0, count, WIDTH):
            total = total + lanes.load(chances, slot) * lanes.load(shares[group], slot)
        result[group] = max(lanes.total(total) * tilts[group] * factor, 1e-300)
