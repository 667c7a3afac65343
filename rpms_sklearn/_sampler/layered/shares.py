"""How each cluster shares its rows among the components: θ[:, c] ~ Dirichlet(κ w)."""

import math

from numpy.random import Generator

from ..._compiled import inline, lanes, step
from ..._compiled.lanes import WIDTH
from ..._model.layered_arrays import ComponentPrior
from ..._model.predictor import clear
from ..._typing import Array
from ..updates.rows import fill
from ..updates.variates import draw_exponential, draw_log_gamma, draw_normal, draw_stride
from .mixture import load_shares, reload_shares
from .state import Clusters, Components
from .workspace import Mixture

Weight = tuple[float, float, float, float]  # κ, w_g, the other w together, and Σ_c log θ[g, c].

_EVENNESS_STEPS = (1.0, 0.3)  # Of log κ: long where clusters differ little, short where much.


@step
def normalize_shares(log_share: Array, n_components: int, first: int, last: int) -> None:
    """Make the shares of clusters ``first:last`` sum to 1."""
    for cluster in range(first, last):
        top, total = -math.inf, 0.0
        for component in range(n_components):
            top = max(top, log_share[component, cluster])
        for component in range(n_components):
            total += math.exp(log_share[component, cluster] - top)
        top += math.log(total)
        for component in range(n_components):
            log_share[component, cluster] -= top


@step
def draw_prior_shares(
    rng: Generator, components: Components, log_share: Array, first: int, last: int
) -> None:
    """Draw the shares of clusters ``first:last`` from the prior."""
    for component in range(components.count[0]):
        shape = components.evenness[0] * components.weight[component]
        for cluster in range(first, last):
            log_share[component, cluster] = draw_log_gamma(rng, shape)
    normalize_shares(log_share, components.count[0], first, last)


@step
def prepare_shift(components: Components, component: int, n_clusters: int, share: Array) -> Weight:
    """Put a component's θ in ``share``, and return what else ``log_shifted_prior`` needs."""
    others, log_sum = 0.0, 0.0
    for other in range(components.count[0]):
        others += components.weight[other] * (other != component)
    for cluster in range(n_clusters):
        share[cluster] = math.exp(components.log_share[component, cluster])
        log_sum += components.log_share[component, cluster]
    return components.evenness[0], components.weight[component], others, log_sum


@step
def log_shifted_prior(weight: Weight, share: Array, shift: float) -> float:
    """Return the log prior, up to a constant, with w_g and every θ_g scaled by exp(shift).

    It is a density of log w and of the shares' log ratios, in which that move is a translation.
    """
    kappa, own, others, log_sum = weight
    factor, log_norm, product = math.exp(shift), 0.0, 1.0
    for cluster in range(len(share)):
        product *= 1.0 - share[cluster] + share[cluster] * factor
        if not 1e-50 < product < 1e50:  # Logs are slow, so one is taken for many.
            log_norm, product = log_norm + math.log(product), 1.0
    shape, total = kappa * own * factor, kappa * (own * factor + others)
    result = len(share) * (math.lgamma(total) - math.lgamma(shape) + shape * shift)
    return result + shape * log_sum - total * (log_norm + math.log(product)) + shift - own * factor


@inline
def shift_weight(
    components: Components, component: int, share: Array, shift: float, loaded: Array
) -> None:
    """Make that move. Its ``loaded`` shares are only scaled, so the others' still hold."""
    factor = math.exp(shift)
    components.weight[component] *= factor
    for cluster in range(len(share)):
        loaded[cluster] *= factor
        components.log_share[component, cluster] += shift
        log_norm = math.log(1.0 - share[cluster] + share[cluster] * factor)
        for other in range(components.count[0]):
            components.log_share[other, cluster] -= log_norm


@step
def redraw_shares(
    rng: Generator, clusters: Clusters, components: Components, work: Mixture
) -> None:
    """Propose every cluster's θ from the prior, with the rows' components summed out.

    That hands a whole cluster to another component, and frees θ where the gates decide anyway.
    """
    n_components, n_clusters, labels = components.count[0], clusters.count[0], clusters.labels
    ratio, trial, gains = work.ratio, work.trial.log_share, work.by_cluster
    factor, sums = work.trial.factor, work.trial.sums
    gate_sum, fits, old_gate_sum, old_fits = sums[0], sums[1], sums[2], sums[3]
    draw_prior_shares(rng, components, trial, 0, n_clusters)
    load_shares(trial, n_components, n_clusters, ratio)
    clear(factor)
    for line in range(len(sums)):
        clear(sums[line])
    for component in range(n_components):
        for cluster in range(n_clusters):
            ratio[component, cluster] /= work.share[component, cluster]
        for row in range(len(labels)):
            factor[row] = ratio[component, labels[row]]
        for row in range(0, len(labels), WIDTH):
            gate, fit = lanes.load(work.gate[component], row), lanes.load(work.fit[component], row)
            new = gate * lanes.load(factor, row)
            lanes.store(gate_sum, row, lanes.load(gate_sum, row) + new)
            lanes.store(fits, row, lanes.load(fits, row) + new * fit)
            lanes.store(old_gate_sum, row, lanes.load(old_gate_sum, row) + gate)
            lanes.store(old_fits, row, lanes.load(old_fits, row) + gate * fit)
    fill(gains[0], 0.0)
    fill(gains[1], 1.0)
    for row in range(len(labels)):
        cluster = labels[row]
        gains[1, cluster] *= fits[row] / gate_sum[row] * (old_gate_sum[row] / old_fits[row])
        if not 1e-50 < gains[1, cluster] < 1e50:  # Logs are slow, so one is taken for many rows.
            gains[0, cluster] += math.log(gains[1, cluster])
            gains[1, cluster] = 1.0
    for cluster in range(n_clusters):
        if gains[0, cluster] + math.log(gains[1, cluster]) > -draw_exponential(rng):
            for component in range(n_components):
                components.log_share[component, cluster] = trial[component, cluster]
    reload_shares(components.log_share, n_components, clusters, work)


@step
def update_shares(
    rng: Generator, prior: ComponentPrior, clusters: Clusters, components: Components, work: Mixture
) -> None:
    """Given the labels, draw κ and w with θ integrated out, and then θ.

    Unnormalised, θ ~ Gamma(κ w, κ). With u_i ~ Exponential(Σ_g θ e^(a · x_i)), and U and N the
    sum of u e^(a · x) and the count in each cluster and component, θ ~ Gamma(κ w + N, κ + U).
    """
    n_components, n_clusters, labels = components.count[0], clusters.count[0], clusters.labels
    log_u, counts, u = work.log_exposure, work.counts, work.variates
    _rescale(rng, prior, components)
    for row in range(len(labels)):
        u[row] = draw_exponential(rng)
    for row in range(0, len(labels), WIDTH):
        gate_sum = lanes.full(0.0)
        for component in range(n_components):
            gate_sum = gate_sum + lanes.load(work.gate[component], row)
        lanes.store(u, row, lanes.load(u, row) / gate_sum)
    total = 0.0
    for component in range(n_components):
        total += components.weight[component]
        fill(log_u[component], 0.0)
        fill(counts[component], 0.0)
    for row in range(len(labels)):
        counts[components.labels[row], labels[row]] += 1.0
        for component in range(n_components):
            log_u[component, labels[row]] += u[row] * work.gate[component, row]
    kappa = components.evenness[0]
    for cluster in range(n_clusters):
        log_sum = draw_log_gamma(rng, kappa * total) - math.log(kappa)  # Of the unnormalised θ.
        for component in range(n_components):
            log_u[component, cluster] = math.log(
                log_u[component, cluster] / work.share[component, cluster]
            )
            log_u[component, cluster] -= log_sum

    evidence, trial = work.by_component[0], work.by_component[1]
    for component in range(n_components):
        old = components.weight[component]
        stride = draw_stride(rng)
        new = old * math.exp(stride)
        evidence[component] = _log_evidence(
            kappa, old, counts[component], log_u[component], n_clusters
        )
        proposed = _log_evidence(kappa, new, counts[component], log_u[component], n_clusters)
        if proposed - evidence[component] + stride - (new - old) > -draw_exponential(rng):
            components.weight[component], evidence[component] = new, proposed
    for stride in _EVENNESS_STEPS:
        if prior.log_evenness[1] == 0.0:
            break
        new = kappa * math.exp(stride * draw_normal(rng))
        gain = _log_evenness_prior(prior, new) - _log_evenness_prior(prior, kappa)
        for component in range(n_components):
            weight = components.weight[component]
            trial[component] = _log_evidence(
                new, weight, counts[component], log_u[component], n_clusters
            )
            gain += trial[component] - evidence[component]
        if gain > -draw_exponential(rng):
            kappa = components.evenness[0] = new
            for component in range(n_components):
                evidence[component] = trial[component]

    for component in range(n_components):
        for cluster in range(n_clusters):
            value = draw_log_gamma(
                rng, kappa * components.weight[component] + counts[component, cluster]
            )
            log_rate = log_add(0.0, log_u[component, cluster] - math.log(kappa))
            components.log_share[component, cluster] = value - log_rate
    normalize_shares(components.log_share, n_components, 0, n_clusters)


@inline
def log_add(a: float, b: float) -> float:
    """Return log(exp(a) + exp(b))."""
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))


@step
def _rescale(rng: Generator, prior: ComponentPrior, components: Components) -> None:
    """Trade Σ w against κ, which θ cannot tell apart, by proposing the sum from its prior."""
    if prior.log_evenness[1] == 0.0:
        return
    n_components, total, kappa = components.count[0], 0.0, components.evenness[0]
    for component in range(n_components):
        total += components.weight[component]
    factor = math.exp(draw_log_gamma(rng, float(n_components))) / total
    gain = _log_evenness_prior(prior, kappa / factor) - _log_evenness_prior(prior, kappa)
    if gain > -draw_exponential(rng):
        components.evenness[0] /= factor
        for component in range(n_components):
            components.weight[component] *= factor


@inline
def _log_evenness_prior(prior: ComponentPrior, kappa: float) -> float:
    return -0.5 * ((math.log(kappa) - prior.log_evenness[0]) / prior.log_evenness[1]) ** 2


@step
def _log_evidence(kappa: float, weight: float, counts: Array, log_u: Array, n: int) -> float:
    """Return log Π_c E[θ^N exp(-θ U)], for one component."""
    shape, log_kappa = kappa * weight, math.log(kappa)
    log_gamma, result = math.lgamma(shape), 0.0
    for cluster in range(n):
        count = counts[cluster]
        result -= (shape + count) * log_add(0.0, log_u[cluster] - log_kappa)
        if count > 0.0:
            result += math.lgamma(shape + count) - log_gamma - count * log_kappa
    return result
