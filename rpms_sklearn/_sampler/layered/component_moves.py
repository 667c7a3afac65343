"""Change the number of components, by reversible jumps with the rows' components summed out.

A new component takes part of another's weight, and a regression and a gate from the prior. In
reverse, one component absorbs another's weight and keeps its own regression and gate.
"""

import math

from numpy.random import Generator

from ..._compiled import inline, step
from ..._model.layered_arrays import LayeredPrior
from ..._typing import Array
from ..updates.rows import copy
from ..updates.variates import draw_exponential, draw_gamma, draw_index, draw_log_gamma
from .clusters import are_idle
from .design import Design
from .gates import draw_prior_gate, update_gate_density, update_gates
from .mixture import (
    draw_components,
    load_fit,
    load_gate,
    load_score,
    load_shares,
    log_likelihood,
    reload_shares,
    to_rows,
)
from .moves import ComponentMoves, is_due
from .shares import log_add, redraw_shares
from .slabs import draw_prior_deviation
from .state import Components, State
from .workspace import Mixture


@inline
def update_components(
    rng: Generator,
    design: Design,
    prior: LayeredPrior,
    state: State,
    work: Mixture,
    moves: ComponentMoves,
    clock: int,
) -> None:
    """Move θ, the gates, w and K with the rows' components g summed out, and then draw g."""
    components, is_jump = state.components, is_due(clock, moves.period)
    if is_jump and moves.redraw_shares and not are_idle(components):
        redraw_shares(rng, state.clusters, components, work)
    if components.count[0] > 1 or is_due(clock, moves.period * moves.single_factor):
        update_gates(rng, design.columns, prior, state, work, moves)
        update_gate_density(rng, prior.features, prior.components, state.gates, components.count[0])
    if is_jump:
        _split_or_absorb(rng, design, prior, state, work, moves.n_tries)
    if not moves.hold_rows:
        draw_components(rng, work, components.count[0], components.labels)


@inline
def slowing(moves: ComponentMoves, components: Components) -> int:
    """Return how many times less often than usual the shares move."""
    return moves.single_factor if components.count[0] == 1 else 1


@step
def _split_or_absorb(
    rng: Generator, design: Design, prior: LayeredPrior, state: State, work: Mixture, n_tries: int
) -> None:
    """Try to add or remove components, and then draw the rate of their Poisson prior.

    With K components, w_g ~ Exponential(1), and the new one's part u of w drawn with density q,
    the ratio of a split is (rate / K) (w / q(u)) times that of the likelihoods. The shares are
    split as the Dirichlet prior would split them, and so drop out. The second component also pays
    the first price.
    """
    components, clusters = state.components, state.clusters
    n_clusters, labels = clusters.count[0], clusters.labels
    # Line 0 holds the keeper's new log shares, and line 1 the new component's.
    trial, trial_share, factor = work.trial.log_share, work.trial.share, work.trial.factor
    current = log_likelihood(work, factor, -1, -1, components.count[0])
    for _ in range(n_tries):
        n_components, splitting = components.count[0], rng.random() < 0.5
        if n_components == 1 and not splitting:
            continue
        keeper = draw_index(rng, n_components)
        if splitting:
            other, whole, part = n_components, components.weight[keeper], (1.0 - rng.random()) ** 2
            for cluster in range(n_clusters):
                kept = draw_log_gamma(rng, components.evenness[0] * whole * (1.0 - part))
                given = draw_log_gamma(rng, components.evenness[0] * whole * part)
                offset = components.log_share[keeper, cluster] - log_add(kept, given)
                trial[0, cluster], trial[1, cluster] = offset + kept, offset + given
        else:
            other = (keeper + 1 + draw_index(rng, n_components - 1)) % n_components
            whole = components.weight[keeper] + components.weight[other]
            part = components.weight[other] / whole
            for cluster in range(n_clusters):
                shares = components.log_share[:, cluster]
                trial[0, cluster] = log_add(shares[keeper], shares[other])
        load_shares(trial, 1 + splitting, n_clusters, trial_share)
        if splitting:
            _propose_component(rng, design, prior, state, work, trial_share[1])
        for cluster in range(n_clusters):
            trial_share[0, cluster] /= work.share[keeper, cluster]
        to_rows(trial_share[0], labels, factor)
        skipped = -1 if splitting else other
        proposed = log_likelihood(work, factor, keeper, skipped, n_components + splitting)

        n_merged = n_components - 1 + splitting
        gain = math.log(components.rate[0] / n_merged * whole * 2.0 * math.sqrt(part))
        gain -= prior.components.first_price * (n_merged == 1)
        if proposed - current + (gain if splitting else -gain) > -draw_exponential(rng):
            current = proposed
            copy(trial[0], components.log_share[keeper])
            if splitting:
                components.weight[keeper], components.weight[other] = (
                    whole * (1.0 - part),
                    whole * part,
                )
                copy(trial[1], components.log_share[other])
                # Updates take the components in turn, so a slot must say nothing about it.
                slot, spare = draw_index(rng, n_components + 1), n_components + 1
                for source, target in ((other, spare), (slot, other), (spare, slot)):
                    _move_component(state, work, source, target)
            else:
                components.weight[keeper] = whole
                _move_component(state, work, n_merged, other)
            components.count[0] = n_merged + splitting
            reload_shares(components.log_share, components.count[0], clusters, work)
    if prior.components.fixed_rate == 0.0:
        shape, rate = prior.components.rate
        components.rate[0] = draw_gamma(rng, shape + (components.count[0] - 1), rate + 1.0)


@inline
def _propose_component(
    rng: Generator, design: Design, prior: LayeredPrior, state: State, work: Mixture, share: Array
) -> None:
    """Fill the first spare slot from the prior."""
    components, slot, nu = state.components, state.components.count[0], prior.cluster_noise_shape
    precision = components.noise_precision[0]
    components.precision[slot] = draw_gamma(rng, nu, nu / precision) if nu > 0.0 else precision
    draw_prior_deviation(rng, prior.regression, state.effects, slot)
    draw_prior_gate(rng, prior.features, prior.components, state.gates, slot)
    score = work.score[slot]
    load_fit(design, state, work, slot)
    load_score(design.columns, prior.features, state.gates, slot, score)
    copy(share, work.share[slot])
    load_gate(score, share, state.clusters.labels, work.gate[slot])


@inline
def _move_component(state: State, work: Mixture, source: int, target: int) -> None:
    components, gates = state.components, state.gates
    components.weight[target], components.precision[target] = (
        components.weight[source],
        components.precision[source],
    )
    copy(gates.option[source], gates.option[target])
    for table in (components.log_share, gates.coef, state.effects.deviation):
        copy(table[source], table[target])
    for table in (work.fit, work.error, work.score, work.gate, work.share):
        copy(table[source], table[target])
