"""Every row's likelihood and weight under every component, eight rows at a time."""

import math

from numpy.random import Generator

from ..._compiled import inline, lanes, special, step
from ..._compiled.lanes import WIDTH, Lanes
from ..._model.layered_arrays import LEAST_LOG_SHARE, MAX_SCORE, WIDE_RATIO, Features
from ..._model.predictor import add_column, clear, len_of
from ..._tables.rows import Rows
from ..._typing import Array
from ..updates.rows import fill
from .design import Design
from .state import Clusters, Gates, State
from .workspace import Mixture

LEAST_FIT = math.exp(-400.0)  # Rows over 28 standard deviations out count as that far.


@inline
def noise_parts(z: Lanes, sign: Lanes, root: Lanes, wide_share: float) -> tuple[Lanes, Lanes]:
    """Return what the narrow and the wide Normal add to the density at z, or to a tail from z.

    ``sign`` is 1 for the upper tail, -1 for the lower, and 0 for the density.
    """
    is_open, wide = sign * sign, lanes.full(0.0)
    if lanes.largest(is_open) > 0.0:
        z = z * (sign + 1.0 - is_open)
        tail, density = special.normal_tail(z)
        narrow = lanes.where_positive(is_open, tail, density * root)
        if wide_share > 0.0:
            tail, density = special.normal_tail(z * (1.0 / WIDE_RATIO))
            wide = lanes.where_positive(is_open, tail, density * root * (1.0 / WIDE_RATIO))
    else:
        height, exponent = root * (1.0 / math.sqrt(2.0 * math.pi)), -0.5 * z * z
        narrow = special.exp(exponent) * height
        if wide_share > 0.0:
            wide = special.exp(exponent * (1.0 / WIDE_RATIO**2)) * height * (1.0 / WIDE_RATIO)
    return narrow * (1.0 - wide_share), wide * wide_share


@step
def load_fit(design: Design, state: State, work: Mixture, component: int) -> None:
    """Set one component's ``error`` and ``fit``. A value in an open interval is integrated out."""
    deviation = state.effects.deviation[component]
    root = math.sqrt(state.components.precision[component])
    target, error = work.target, work.error[component]
    fit, side = work.fit[component], design.outcome.side
    for row in range(0, len(target), WIDTH):
        lanes.store(error, row, lanes.load(target, row) - deviation[0])
    for term in range(1, len(deviation)):
        if deviation[term] != 0.0:
            add_column(design.columns, term, -deviation[term], error)
    for row in range(0, len(target), WIDTH):
        own = lanes.load(work.sharpness, row) * root
        z = (lanes.load(error, row) + lanes.load(work.bound, row)) * own
        narrow, wide = noise_parts(z, lanes.load(side, row), own, state.shape.wide_share[0])
        lanes.store(fit, row, lanes.maximum(narrow + wide, lanes.full(LEAST_FIT)))


@step
def add_feature(
    columns: Rows, features: Features, feature: int, option: int, factor: float, result: Array
) -> None:
    """Add ``factor`` times a gate's feature to a vector over the rows."""
    term, n_rows = features.term[feature], len_of(columns)
    cut, gain = features.cut[option], factor * features.gain[feature]
    below = lanes.full(-gain * features.centre[option])
    if cut < math.inf:
        values, above = columns.values[columns.starts[term] :], below + gain
        for row in range(0, n_rows, WIDTH):
            value = lanes.where_positive(lanes.load(values, row) - cut, above, below)
            lanes.store(result, row, lanes.load(result, row) + value)
    else:
        for row in range(0, n_rows, WIDTH):
            lanes.store(result, row, lanes.load(result, row) + below)
        add_column(columns, term, gain, result)


@step
def load_score(
    columns: Rows, features: Features, gates: Gates, component: int, score: Array
) -> None:
    """Set a vector to one component's a · x."""
    clear(score)
    for feature in range(len(features.term)):
        coef = gates.coef[component, feature]
        if coef != 0.0:
            add_feature(columns, features, feature, gates.option[component, feature], coef, score)


@inline
def tilt(score: Lanes) -> Lanes:
    """Return the factor by which a gate multiplies its component's weight."""
    held = lanes.maximum(score, lanes.full(-MAX_SCORE))
    return special.exp(lanes.minimum(held, lanes.full(MAX_SCORE)))


@step
def load_gate(score: Array, share: Array, clusters: Array, gate: Array) -> None:
    """Set one component's ``gate`` from its score. The padding has a share of 1."""
    to_rows(share, clusters, gate)
    for row in range(0, len(clusters), WIDTH):
        lanes.store(gate, row, lanes.load(gate, row) * tilt(lanes.load(score, row)))


@step
def to_rows(by_cluster: Array, clusters: Array, by_row: Array) -> None:
    """Give each row its cluster's value, and the padding 1."""
    for row in range(len(clusters)):
        by_row[row] = by_cluster[clusters[row]]
    fill(by_row[len(clusters) :], 1.0)


@step
def load_shares(log_share: Array, n_components: int, n_clusters: int, share: Array) -> None:
    """Set θ from its logarithm, with ones in the clusters' spare slots."""
    for component in range(n_components):
        for cluster in range(0, n_clusters, WIDTH):
            value = lanes.maximum(
                lanes.load(log_share[component], cluster), lanes.full(LEAST_LOG_SHARE)
            )
            lanes.store(share[component], cluster, special.exp(value))
        fill(share[component, n_clusters:], 1.0)


@step
def reload_shares(log_share: Array, n_components: int, clusters: Clusters, work: Mixture) -> None:
    """Bring ``work.share`` and ``work.gate`` up to date with new shares."""
    ratio, labels = work.ratio, clusters.labels
    load_shares(log_share, n_components, clusters.count[0], ratio)
    for component in range(n_components):
        gate, factor, share = work.gate[component], ratio[component], work.share[component]
        for cluster in range(len(share)):
            share[cluster], factor[cluster] = factor[cluster], factor[cluster] / share[cluster]
        for row in range(len(labels)):
            gate[row] *= factor[labels[row]]


@inline
def multiply(product: tuple[Lanes, Lanes], factor: Lanes) -> tuple[Lanes, Lanes]:
    """Extend a product that is kept as mantissas and exponents, so that it needs no logs."""
    mantissa, exponent = lanes.split_exponent(product[0] * factor)
    return mantissa, product[1] + exponent


@inline
def log_of(product: tuple[Lanes, Lanes]) -> float:
    """Return the logarithm of such a product, over all lanes."""
    return float(math.log(lanes.product(product[0])) + math.log(2.0) * lanes.total(product[1]))


@step
def log_likelihood(work: Mixture, factor: Array, scaled: int, skipped: int, n: int) -> float:
    """Return Σ log p(y_i | x_i, c_i), perhaps with one gate scaled, and one left out."""
    product = lanes.full(1.0), lanes.full(0.0)
    for row in range(0, len(work.target), WIDTH):
        gate_sum = fits = lanes.full(0.0)
        for component in range(n):
            if component != skipped:
                gate = lanes.load(work.gate[component], row)
                if component == scaled:
                    gate = gate * lanes.load(factor, row)
                gate_sum, fits = gate_sum + gate, fits + gate * lanes.load(work.fit[component], row)
        product = multiply(product, fits / gate_sum)
    return log_of(product)


@step
def draw_components(rng: Generator, work: Mixture, n_components: int, labels: Array) -> None:
    """Draw each g_i with probability ∝ θ[g, c_i] exp(a_g · x_i) p(y_i | g)."""
    points = work.variates
    if n_components == 1:
        fill(labels, 0)
        return
    for row in range(len(labels)):
        points[row] = rng.random()
    for row in range(0, len(labels), WIDTH):
        total = chosen = lanes.full(0.0)
        for component in range(n_components):
            total = total + lanes.load(work.gate[component], row) * lanes.load(
                work.fit[component], row
            )
        point = lanes.load(points, row) * total
        for component in range(n_components - 1):
            point = point - lanes.load(work.gate[component], row) * lanes.load(
                work.fit[component], row
            )
            chosen = lanes.where_positive(point, chosen + 1.0, chosen)
        lanes.store(points, row, chosen)
    for row in range(len(labels)):
        labels[row] = int(points[row])
