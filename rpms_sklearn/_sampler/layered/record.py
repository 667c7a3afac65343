"""What a layered sweep leaves in the trace."""

import math

from ..._compiled import inline, lanes, step
from ..._compiled.lanes import WIDTH
from ..._model.layered_arrays import WIDE_RATIO, LayeredPrior
from ..._model.warp import warp_one
from ..._typing import Array
from ..updates.profiles import LOG_2PI
from ..updates.rows import copy, dot
from .design import Design
from .mixture import log_of, multiply
from .slabs import SHARED, shared_precision
from .state import State
from .surface import load_shared
from .units import load_root
from .warp import count_pieces
from .workspace import RegressionWork, Workspace

# A row of a trace holds these, the predictions, the root of the units' Σ, each term's slab
# precision, and each term's effect, averaged over the rows.
SCALARS = (
    "n_clusters",
    "concentration",
    "noise_precision",
    "log_likelihood",
    "n_regressions",
    "outcome_log_likelihood",
    "evenness",
    "sparsity",
)
N_WATCHED = 8  # Rows whose predictions are traced.
_NEGLIGIBLE = 20.0  # Nats by which a cluster must fit a row worse than the best, to be left out.
_FIRST_WATCHED = len(SCALARS)
FIRST_UNIT = _FIRST_WATCHED + N_WATCHED


def trace_width(prior: LayeredPrior) -> int:
    """Return the length of a row of the trace."""
    return FIRST_UNIT + len(prior.units.terms) ** 2 + 2 * len(prior.regression.term_gain)


@step
def record_predictions(
    design: Design,
    prior: LayeredPrior,
    state: State,
    work: Workspace,
    given_clusters: float,
    record: Array,
) -> None:
    """Note log p(y | x), and P(y > its centre | x) at a few rows, spread evenly over the table."""
    knots, wide_share, y = prior.shape.knots, state.shape.wide_share[0], state.latent.y
    log_jacobian = count_pieces(knots, design.outcome, y, work.regression)
    record[5] = given_clusters + state.latent.log_likelihood[0] + log_jacobian
    centre = warp_one(knots, work.regression.slopes, 0.0)
    clusters, components, mixture = state.clusters, state.components, work.mixture
    n_rows, chances = len(components.labels), work.clusters.tile[0]
    above = mixture.by_component[0]
    for index in range(N_WATCHED):
        row, top = (2 * index + 1) * n_rows // (2 * N_WATCHED), -math.inf
        for component in range(components.count[0]):
            mean = mixture.curve[row] + dot(design.terms, row, work.regression.coef[component])
            z = (
                (centre - mean)
                * math.sqrt(0.5 * components.precision[component])
                * mixture.sharpness[row]
            )
            above[component] = 0.5 * (1.0 - wide_share) * math.erfc(z)
            above[component] += 0.5 * wide_share * math.erfc(z / WIDE_RATIO)
        if components.count[0] == 1:
            record[_FIRST_WATCHED + index] = above[0]
            continue
        for cluster in range(clusters.count[0]):
            log_x = dot(design.statistics, row, clusters.natural[:, cluster])
            chances[cluster] = clusters.offset[cluster] + log_x
            top = max(top, chances[cluster])
        result, total = 0.0, 0.0
        for cluster in range(clusters.count[0]):
            if chances[cluster] < top - _NEGLIGIBLE:
                continue
            gate_sum, tails = 0.0, 0.0
            for component in range(components.count[0]):
                share = mixture.share[component]
                gate = mixture.gate[component, row] * (share[cluster] / share[clusters.labels[row]])
                gate_sum, tails = gate_sum + gate, tails + gate * above[component]
            weight = clusters.size[cluster] * math.exp(chances[cluster] - top)
            result, total = result + weight * tails / gate_sum, total + weight
        record[_FIRST_WATCHED + index] = result / total


@step
def note_fit(state: State, work: RegressionWork, log_jacobian: float) -> None:
    """Keep in the state what the trace needs of the rows' residuals and weights."""
    components, one = state.components, lanes.full(1.0)
    product, variance = (one, lanes.full(0.0)), lanes.full(0.0)
    for row in range(0, len(work.weight), WIDTH):
        weight = lanes.load(work.weight, row)
        product = multiply(product, lanes.where_positive(weight, weight, one))
        variance = variance + lanes.where_positive(weight, 1.0 / weight, lanes.full(0.0))
    log_likelihood = log_jacobian + 0.5 * log_of(product)
    for component in range(components.count[0]):
        precision = components.precision[component]
        log_likelihood += 0.5 * work.size[component] * (math.log(precision) - LOG_2PI)
        log_likelihood -= 0.5 * precision * work.squared_error[component]
    widening = lanes.total(variance) / len(components.labels) * _mean_stretch(work, 2.0)
    fit = state.latent.fit
    fit[0], fit[1], fit[2] = log_likelihood, widening, _mean_stretch(work, 1.0)


@step
def record_parameters(
    prior: LayeredPrior, state: State, work: RegressionWork, root: Array, record: Array
) -> None:
    """Note the rest. Without profiles, the clusters of the trace are the components."""
    clusters, components, latent, n_occupied = state.clusters, state.components, state.latent, 0
    for component in range(components.count[0]):
        n_occupied += work.size[component] > 0
    has_profiles = len(prior.profile.continuous) > 0
    record[0] = clusters.count[0] if has_profiles else n_occupied
    record[1] = clusters.concentration[0] if has_profiles else components.rate[0]
    record[2] = components.noise_precision[0] / latent.fit[1]
    record[3] = latent.log_likelihood[1] + latent.fit[0]
    record[4], record[6] = n_occupied, components.evenness[0]
    record[7] = 1.0 - state.effects.density[SHARED]
    _record_effects(prior, state, work, record)
    load_root(state.units, root)
    for k in range(len(root)):
        copy(root[k], record[FIRST_UNIT + k * len(root) :])


@inline
def _record_effects(prior: LayeredPrior, state: State, work: RegressionWork, record: Array) -> None:
    """Note each term's slab, and its trend in y, averaged over the rows."""
    effects, products, factors = state.effects, state.products, prior.products.factors
    n_terms, n_rows = len(effects.shared), len(state.components.labels)
    slabs, trends = record[len(record) - 2 * n_terms :], record[len(record) - n_terms :]
    load_shared(prior, state, trends[:n_terms])
    for index in range(products.count[0]):  # A centred partner leaves no trend on average.
        a, b = products.factors[index, 0], products.factors[index, 1]
        trends[factors.term[a]] += products.coef[index] * factors.trend[a] * (b == 0)
    for term in range(n_terms):
        slabs[term] = shared_precision(prior.regression, prior.treatment, effects, term)
        for component in range(state.components.count[0]):
            trends[term] += effects.deviation[component, term] * work.size[component] / n_rows
        trends[term] *= state.latent.fit[2]


@inline
def _mean_stretch(work: RegressionWork, power: float) -> float:
    """Return the rows' mean of a power of dy / dh."""
    total, count = 0.0, 0.0
    for piece in range(len(work.slopes)):
        total += work.piece_counts[piece] / work.slopes[piece] ** power
        count += work.piece_counts[piece]
    return total / count if count else 1.0
