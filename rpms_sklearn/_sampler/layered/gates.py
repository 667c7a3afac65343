"""The components' gates, by Metropolis-Hastings with the rows' components summed out.

Given the labels a sharp gate could hardly move. Each coefficient moves together with its
component's weight, which is the gate's intercept, to a draw from a quadratic fit.
"""

import math
from typing import NamedTuple

from numpy.random import Generator

from ..._compiled import inline, lanes, step
from ..._compiled.lanes import WIDTH
from ..._model.layered_arrays import (
    GATE_DEGREES,
    TREATMENT_GATE,
    ComponentPrior,
    Features,
    LayeredPrior,
)
from ..._model.predictor import clear
from ..._tables.rows import Rows
from ..._typing import Array
from ..updates.variates import (
    draw_beta,
    draw_exponential,
    draw_gamma,
    draw_index,
    draw_normal,
    draw_stride,
    log_sigmoid,
)
from .mixture import add_feature, load_gate, load_score, reload_shares
from .moves import ComponentMoves
from .odds import Moments, evaluate, load_others, measure
from .shares import Weight, log_shifted_prior, prepare_shift, shift_weight
from .state import Gates, State
from .workspace import Mixture, Odds

# However sure the fit is of a feature, its removal is proposed at these log odds against.
# Otherwise a strong feature could not be added, for want of a way back.
_SUREST = 3.0
# How often each kind of feature instead takes a random walk, which needs no fit.
_WALK_SHARE = (0.1, 0.5, 0.1)
_CUT_REACH = 0.2  # Of a move of a step, as a share of its places.


class _Target(NamedTuple):
    """All that the posterior of one component's gate and weight depends on."""

    odds: Odds
    fit: Array
    n_rows: int
    weight: Weight
    share: Array


# Where a component's update stands: its log posterior, its present line of ``Odds``, and the shift
# of its log weight so far.
Point = tuple[float, int, float]


@step
def update_gates(
    rng: Generator,
    columns: Rows,
    prior: LayeredPrior,
    state: State,
    work: Mixture,
    moves: ComponentMoves,
) -> None:
    """For some components, redraw w with each feature in use, and with a random few others."""
    features, clusters = prior.features, state.clusters
    components, gates = state.components, state.gates
    n_components, n_rows, n_features = components.count[0], len(clusters.labels), len(features.term)
    visit, share = min(moves.n_features / max(n_features, 1), 1.0), work.by_cluster[0]
    share, is_stale = share[: clusters.count[0]], False
    for component in range(n_components):
        if rng.random() * n_components >= moves.n_gated:
            continue
        if n_components == 1:
            draw_prior_gate(rng, features, prior.components, gates, component)
            load_score(columns, features, gates, component, work.score[component])
            load_gate(
                work.score[component], work.share[component], clusters.labels, work.gate[component]
            )
            return
        load_others(clusters.labels, work, component, n_components)
        weight = prepare_shift(components, component, len(share), share)
        target = _Target(work.odds, work.fit[component], n_rows, weight, share)
        clear(work.odds.feature)
        point = _log_target(target, 1, 0.0, 0.0), 0, 0.0
        for feature in range(n_features):
            chance = 1.0 if features.kind[feature] == TREATMENT_GATE else visit
            if gates.coef[component, feature] != 0.0 or rng.random() < chance:
                place = component, feature
                point = _move_feature(rng, columns, prior, gates, place, chance, target, point)
        current, side, shift = point
        stride = draw_stride(rng)
        if _log_target(target, side, 0.0, shift + stride) - current > -draw_exponential(rng):
            shift += stride
        shift_weight(components, component, share, shift, work.share[component])
        for row in range(0, n_rows, WIDTH):
            lanes.store(work.score[component], row, lanes.load(work.odds.score[side], row))
        load_gate(
            work.score[component], work.share[component], clusters.labels, work.gate[component]
        )
        is_stale = True
    if is_stale:
        reload_shares(components.log_share, n_components, clusters, work)


@inline
def _log_target(target: _Target, side: int, change: float, shift: float) -> float:
    """Return the log posterior with the feature's coefficient changed, and the weight shifted."""
    result = evaluate(target.odds, target.fit, side, change, shift, target.n_rows)
    return result + log_shifted_prior(target.weight, target.share, shift)


@inline
def _move_feature(
    rng: Generator,
    columns: Rows,
    prior: LayeredPrior,
    gates: Gates,
    place: tuple[int, int],
    visit: float,
    target: _Target,
    point: Point,
) -> Point:
    """Try a birth, a death or a new value of one component's feature, or move its cut."""
    (component, feature), (current, side, shift), features = place, point, prior.features
    old, option = gates.coef[component, feature], gates.option[component, feature]
    first, last = features.starts[feature], features.starts[feature + 1]
    kind, line = features.kind[feature], target.odds.feature
    # Student's t is a Normal whose precision is drawn.
    rate = 0.5 * (GATE_DEGREES * prior.components.gate_scale**2 + old * old)
    slab = draw_gamma(rng, 0.5 * (GATE_DEGREES + (old != 0.0)), rate)
    odds = math.log(gates.density[kind] / (1.0 - gates.density[kind]) / visit)
    is_walk = rng.random() < _WALK_SHARE[kind]
    if old == 0.0:
        if is_walk:
            return point
        option = first + draw_index(rng, last - first)
    clear(line)
    add_feature(columns, features, feature, option, 1.0, line)
    value, stride, gain = old, 0.0, 0.0
    if not is_walk:
        moments = measure(target.odds, side, target.n_rows)
        value, stride = _propose(rng, moments, old, slab, odds)
        if value == old:
            return point
        gain -= _log_proposal(moments, old, value, stride, slab, odds)
    elif last - first == 1 or rng.random() < 0.25:
        gain = draw_stride(rng)
        value *= math.exp(gain)
    else:
        reach = _CUT_REACH * (last - first) * rng.random() ** 2 * draw_stride(rng)
        option += int(math.copysign(1.0 + abs(reach), reach))
        if not first <= option < last:
            return point
        add_feature(columns, features, feature, option, -1.0, line)
    proposed = _log_target(target, side, -old if value == old else value - old, shift + stride)
    gain += _log_prior(value, slab, odds) - _log_prior(old, slab, odds)
    if not is_walk:
        moments = measure(target.odds, 1 - side, target.n_rows)
        gain += _log_proposal(moments, value, old, -stride, slab, odds)
    if proposed - current + gain > -draw_exponential(rng):
        gates.coef[component, feature], gates.option[component, feature] = value, option
        return proposed, 1 - side, shift + stride
    return point


@step
def _quadratic(moments: Moments, old: float, slab: float, odds: float) -> tuple[float, ...]:
    """With the weight integrated out: a coefficient's log odds of being used, mean and precision.

    The weight's own prior adds about 1 to its precision.
    """
    a, s, aa, sa, ss = moments
    curvature = max(aa - sa * sa / (ss + 1.0), 0.0)
    linear, precision = a - sa * s / (ss + 1.0) + curvature * old, curvature + slab
    odds += 0.5 * (math.log(slab / precision) + linear * linear / precision)
    return min(odds, _SUREST), linear / precision, precision


@inline
def _propose(
    rng: Generator, moments: Moments, old: float, slab: float, odds: float
) -> tuple[float, float]:
    """Draw a coefficient, and a step of the log weight."""
    odds, mean, precision = _quadratic(moments, old, slab, odds)
    value, (_, s, _, sa, ss) = 0.0, moments
    if rng.random() * (1.0 + math.exp(-odds)) < 1.0:
        value = mean + draw_normal(rng) / math.sqrt(precision)
    return value, (s - sa * (value - old) + draw_normal(rng) * math.sqrt(ss + 1.0)) / (ss + 1.0)


@step
def _log_proposal(
    moments: Moments, old: float, value: float, stride: float, slab: float, odds: float
) -> float:
    """Return the log density of such a draw, but for the factors of 2π that cancel."""
    odds, mean, precision = _quadratic(moments, old, slab, odds)
    _, s, _, sa, ss = moments
    result = _log_normal(stride - (s - sa * (value - old)) / (ss + 1.0), ss + 1.0)
    if value == 0.0:
        return result + log_sigmoid(-odds)
    return result + log_sigmoid(odds) + _log_normal(value - mean, precision)


@inline
def _log_prior(value: float, slab: float, odds: float) -> float:
    return 0.0 if value == 0.0 else odds + _log_normal(value, slab)


@inline
def _log_normal(x: float, precision: float) -> float:
    return 0.5 * (math.log(precision) - precision * x * x)


@step
def draw_prior_gate(
    rng: Generator, features: Features, prior: ComponentPrior, gates: Gates, component: int
) -> None:
    """Fill a slot with a gate from the prior."""
    for feature in range(len(features.term)):
        gates.coef[component, feature] = 0.0
        if rng.random() < gates.density[features.kind[feature]]:
            precision = draw_gamma(rng, 0.5 * GATE_DEGREES, 0.5 * GATE_DEGREES)
            gates.coef[component, feature] = (
                prior.gate_scale * draw_normal(rng) / math.sqrt(precision)
            )
            first, last = features.starts[feature], features.starts[feature + 1]
            gates.option[component, feature] = first + draw_index(rng, last - first)


@step
def update_gate_density(
    rng: Generator, features: Features, prior: ComponentPrior, gates: Gates, n_components: int
) -> None:
    """Draw the chance that a gate uses a feature of each kind, from its Beta posterior."""
    for kind in range(len(gates.density)):
        a, b = prior.gate_density[kind, 0], prior.gate_density[kind, 1]
        for feature in range(len(features.term)):
            for component in range(n_components if features.kind[feature] == kind else 0):
                is_used = gates.coef[component, feature] != 0.0
                a, b = a + is_used, b + (not is_used)
        gates.density[kind] = min(draw_beta(rng, a, b), 1 - 1e-9)
