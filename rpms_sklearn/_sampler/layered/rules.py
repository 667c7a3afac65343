"""The groups' rules, by Metropolis-Hastings with the rows' groups summed out.

Against all the others together, a group has odds t_i = base_i exp(a · x_i), and row i has
likelihood (rest_i + t_i fit_i) / (1 + t_i). Given the labels a sharp rule could hardly move.
"""

import math

from numpy.random import Generator

from ..._compiled import inline, lanes, step
from ..._compiled.lanes import WIDTH
from ..._model.layered_arrays import RULE_DEGREES, Features, GroupPrior
from ..._tables.rows import Rows
from ..._typing import Array
from ..updates.rows import fill
from ..updates.variates import (
    draw_beta,
    draw_exponential,
    draw_gamma,
    draw_index,
    draw_normal,
    draw_stride,
)
from .mixture import (
    add_feature,
    load_gate,
    load_score,
    log_of,
    multiply,
    reload_shares,
    spread,
    tilt,
)
from .moves import Moves
from .shares import log_dirichlet, normalize_shares
from .state import Clusters, Groups, Rules
from .workspace import Mixture

# Lines of ``Mixture.vectors``. A proposal has its own score and gradient.
_BASE, _REST, _SCORE, _GRADIENT, _NEW_SCORE, _NEW_GRADIENT, _FEATURE = range(7)
_DROP_SHARE = 0.5  # How often a feature in use is proposed for removal.
_CUT_REACH = 0.2  # Of a move of a step, as a share of its places.
_LOG_STUDENT = (
    math.lgamma(0.5 * RULE_DEGREES + 0.5)
    - math.lgamma(0.5 * RULE_DEGREES)
    - 0.5 * math.log(RULE_DEGREES * math.pi)
)


@step
def update_rules(
    rng: Generator,
    columns: Rows,
    features: Features,
    prior: GroupPrior,
    clusters: Clusters,
    groups: Groups,
    rules: Rules,
    work: Mixture,
    moves: Moves,
) -> None:
    """For some groups, add, drop and nudge the features of the rule, and nudge the weight."""
    n_groups, n_rows, vectors = groups.count[0], len(clusters.labels), work.vectors
    visit = min(moves.n_features / max(len(features.term), 1), 1.0)
    for group in range(n_groups):
        if rng.random() * n_groups >= moves.n_ruled:
            continue
        _load_others(clusters.labels, work, group, n_groups)
        load_score(columns, features, rules, group, vectors[_NEW_SCORE])
        fit, coef, options = work.fit[group], rules.coef[group], rules.option[group]
        current = _evaluate(vectors, fit, n_rows)
        _accept(vectors)
        for feature in range(len(features.term)):
            first, n_options = features.starts[feature], features.starts[feature + 1]
            n_options -= first
            # Add or drop, with a first stage that rests on a quadratic fit and costs little.
            old = coef[feature]
            if rng.random() < (visit if old == 0.0 else _DROP_SHARE):
                option = first + draw_index(rng, n_options) if old == 0.0 else options[feature]
                fill(vectors[_FEATURE], 0.0)
                add_feature(columns, features, feature, option, 1.0, vectors[_FEATURE])
                proposed, gradient, sign = current, vectors[_GRADIENT], 1.0
                if old != 0.0:
                    _shift(vectors, -old)
                    proposed = _evaluate(vectors, fit, n_rows)
                    gradient, sign = vectors[_NEW_GRADIENT], -1.0
                mean, precision = _newton(vectors[_FEATURE], gradient, n_rows, prior.rule_scale)
                density = rules.density[_kind(features, feature)]
                log_odds = math.log(density / (1.0 - density) * _DROP_SHARE / visit)
                log_peak = 0.5 * math.log(precision / (2.0 * math.pi))
                guess = log_odds + _log_slab(prior, mean) + 0.5 * precision * mean**2 - log_peak
                if sign * guess > -draw_exponential(rng):
                    value = old
                    if old == 0.0:
                        value = mean + draw_normal(rng) / math.sqrt(precision)
                        _shift(vectors, value)
                        proposed = _evaluate(vectors, fit, n_rows)
                    log_chance = log_peak - 0.5 * precision * (value - mean) ** 2
                    gain = log_odds + _log_slab(prior, value) - log_chance - guess
                    if proposed - current + sign * gain > -draw_exponential(rng):
                        coef[feature], options[feature], current = value - old, option, proposed
                        _accept(vectors)
            # Nudge the size, on a log scale, or the place of a step.
            old = coef[feature]
            if old != 0.0:
                value, option = old, options[feature]
                stride = draw_stride(rng)
                if n_options > 1 and rng.random() < 0.5:
                    reach = _CUT_REACH * n_options * rng.random() ** 2
                    option += int(math.copysign(1.0 + abs(stride) * reach, stride))
                else:
                    value *= math.exp(stride)
                if first <= option < first + n_options:
                    _shift(vectors, 0.0)
                    score = vectors[_NEW_SCORE]
                    add_feature(columns, features, feature, options[feature], -old, score)
                    add_feature(columns, features, feature, option, value, score)
                    proposed = _evaluate(vectors, fit, n_rows)
                    gain = _log_slab(prior, value) - _log_slab(prior, old) + math.log(value / old)
                    if proposed - current + gain > -draw_exponential(rng):
                        coef[feature], options[feature], current = value, option, proposed
                        _accept(vectors)
        _nudge_weight(rng, clusters, groups, work, group, current)
        load_gate(vectors[_SCORE], work.share[group], clusters.labels, work.gate[group])


@step
def _nudge_weight(
    rng: Generator, clusters: Clusters, groups: Groups, work: Mixture, group: int, current: float
) -> None:
    """Scale w_g and, in every cluster, θ_g: the move of a rule's intercept."""
    n_groups, n_clusters, n_rows = groups.count[0], clusters.count[0], len(clusters.labels)
    stride = draw_stride(rng)
    old, trial, base = groups.weight[group], work.tables[0], work.vectors[_BASE]
    for other in range(n_groups):
        for cluster in range(n_clusters):
            trial[other, cluster] = groups.log_share[other, cluster] + stride * (other == group)
    normalize_shares(trial, n_groups, 0, n_clusters)
    gain = stride - old * math.expm1(stride) - log_dirichlet(groups, groups.log_share, n_clusters)
    groups.weight[group] = old * math.exp(stride)
    gain += log_dirichlet(groups, trial, n_clusters)
    factor = math.exp(stride)
    for row in range(0, n_rows, WIDTH):
        lanes.store(base, row, lanes.load(base, row) * factor)
    _shift(work.vectors, 0.0)
    if _evaluate(work.vectors, work.fit[group], n_rows) - current + gain <= -draw_exponential(rng):
        groups.weight[group] = old
        return
    for other in range(n_groups):
        for cluster in range(n_clusters):
            groups.log_share[other, cluster] = trial[other, cluster]
    reload_shares(groups.log_share, n_groups, clusters, work)


@step
def draw_prior_rule(
    rng: Generator, features: Features, prior: GroupPrior, rules: Rules, group: int
) -> None:
    """Fill a slot with a rule from the prior."""
    for feature in range(len(features.term)):
        rules.coef[group, feature] = 0.0
        if rng.random() < rules.density[_kind(features, feature)]:
            precision = draw_gamma(rng, 0.5 * RULE_DEGREES, 0.5 * RULE_DEGREES)
            rules.coef[group, feature] = prior.rule_scale * draw_normal(rng) / math.sqrt(precision)
            first, last = features.starts[feature], features.starts[feature + 1]
            rules.option[group, feature] = first + draw_index(rng, last - first)


@step
def update_rule_density(
    rng: Generator, features: Features, prior: GroupPrior, rules: Rules, n_groups: int
) -> None:
    """Draw the chance that a rule uses a feature of each kind, from its Beta posterior."""
    for kind in range(2):
        a, b = prior.rule_density[kind]
        for feature in range(len(features.term)):
            for group in range(n_groups if _kind(features, feature) == kind else 0):
                is_used = rules.coef[group, feature] != 0.0
                a, b = a + is_used, b + (not is_used)
        rules.density[kind] = min(draw_beta(rng, a, b), 1 - 1e-9)


@inline
def _kind(features: Features, feature: int) -> int:
    """Return 0 for a linear feature, and 1 for a step."""
    return int(features.cut[features.starts[feature]] < math.inf)


@inline
def _log_slab(prior: GroupPrior, value: float) -> float:
    spread = 1.0 + (value / prior.rule_scale) ** 2 / RULE_DEGREES
    return _LOG_STUDENT - math.log(prior.rule_scale) - 0.5 * (RULE_DEGREES + 1.0) * math.log(spread)


@step
def _load_others(clusters: Array, work: Mixture, group: int, n_groups: int) -> None:
    base, rest = work.vectors[_BASE], work.vectors[_REST]
    spread(work.share[group], clusters, base)
    for row in range(0, len(clusters), WIDTH):
        gates, fits = lanes.full(1e-100), lanes.full(0.0)  # A group may have no others.
        for other in range(n_groups):
            if other != group:
                gate = lanes.load(work.gate[other], row)
                gates, fits = gates + gate, fits + gate * lanes.load(work.fit[other], row)
        inverse = 1.0 / gates
        lanes.store(base, row, lanes.load(base, row) * inverse)
        lanes.store(rest, row, fits * inverse)


@step
def _evaluate(vectors: Array, fit: Array, n_rows: int) -> float:
    """Return the log-likelihood at the proposed score, and set each row's derivative there."""
    above = below = lanes.full(1.0), lanes.full(0.0)
    for row in range(0, n_rows, WIDTH):
        odds = lanes.load(vectors[_BASE], row) * tilt(lanes.load(vectors[_NEW_SCORE], row))
        rest, own, gates = lanes.load(vectors[_REST], row), lanes.load(fit, row), 1.0 + odds
        fits = rest + odds * own
        lanes.store(vectors[_NEW_GRADIENT], row, odds * (own - rest) / (fits * gates))
        above, below = multiply(above, fits), multiply(below, gates)
    return log_of(above) - log_of(below)


@step
def _newton(feature: Array, gradient: Array, n_rows: int, scale: float) -> tuple[float, float]:
    """Return the mean and precision of a Normal fit to a new coefficient's posterior."""
    slope = curvature = lanes.full(0.0)
    for row in range(0, n_rows, WIDTH):
        part = lanes.load(feature, row) * lanes.load(gradient, row)
        slope, curvature = slope + part, curvature + part * part
    precision = lanes.total(curvature) + 0.5 / scale**2
    return lanes.total(slope) / precision, precision


@step
def _shift(vectors: Array, factor: float) -> None:
    """Propose the present score plus a multiple of the feature."""
    for row in range(0, vectors.shape[1], WIDTH):
        shifted = lanes.load(vectors[_SCORE], row) + factor * lanes.load(vectors[_FEATURE], row)
        lanes.store(vectors[_NEW_SCORE], row, shifted)


@step
def _accept(vectors: Array) -> None:
    for row in range(0, vectors.shape[1], WIDTH):
        lanes.store(vectors[_SCORE], row, lanes.load(vectors[_NEW_SCORE], row))
        lanes.store(vectors[_GRADIENT], row, lanes.load(vectors[_NEW_GRADIENT], row))
