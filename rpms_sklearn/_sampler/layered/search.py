"""The search, once for all chains, for good places to start.

The sweep removes a component more easily than it finds one, and products can imitate a mixture
well enough to keep it from forming. Components that follow the clusters seldom turn into ones
that follow gates, or back. So several kinds of mixture are sought, with the products, the warp and
the spread held off, and the best are set against a single component that has all of those.
Nothing here needs to keep the posterior.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._model.layered_arrays import LayeredPrior
from .engine import Engine
from .moves import Moves
from .record import SCALARS
from .splits import (
    Parting,
    Profiles,
    find_hidden_splits,
    find_profile_groups,
    find_splits,
    make_components,
    make_split,
    remove_weakest,
)
from .state import State

# Sweeps: to find clusters; to fit components with their rows held; to let them adjust to a
# change; to let the last split settle; and to fit a single one.
_CLUSTERING, _HELD, _ADJUSTING, _GROWN, _SINGLE = 15, 3, 8, 16, 30
_GROWN_COMPONENTS = 4
# An interaction of A and B can be read as groups in A or as groups in B, and the sweep cannot turn
# one into the other. So the first split is the best of this many.
_FIRST_SPLITS = 3
_FIT, _FIT_GIVEN_LABELS = SCALARS.index("outcome_log_likelihood"), SCALARS.index("log_likelihood")
_CLUSTER_TRIES = 18  # Later sweeps may leave the clusters alone for long, so spare ones go now.
# A κ at which each cluster keeps to one component, and about what it costs in the prior.
_UNEVEN, _UNEVEN_COST = 0.05, 20.0
_MANY_TRIES = 8  # To absorb a component, while there is one for every cluster.
# The search is short, so each of its sweeps updates nearly everything.
_THOROUGH: dict[str, Any] = {
    "idle_factor": 16,
    "effect_period": 1,
    "many_components": 10**6,
    "jump_period": 1,
    "share_period": 1,
    "n_component_tries": 0,
    "n_gated": 4.0,
    "n_features": 8.0,
}
# In nats, when starts are compared: of a coefficient, and of a product, which is one of very many.
# A faint product costs only what it gains. Gates learn to be dense, which makes their terms cheap.
_COST, _PRODUCT_COST, _GATE_COST = 2.0, 6.0, 0.5
_THRIFT = 0.2  # The share of a mixture's lower costs that counts towards its lead.
_EAGERNESS = 3.0  # Times as many tries: of deviations in a mixture, and of products without one.
_PROFILE_GROUPS = (2, 3, 4)  # The numbers of groups that are tried as profiles of x.
_MOST_FOLLOWED = 3  # Of those partitions. After one, only while some look hopeful.
_MOST_CHANCES = 4  # For a single component to catch up with a mixture.
_CLOSE = 3.0  # Starts whose evidence is this near the best one's are given out too.
_SIZE_COST = 8.0  # Of a component, among mixtures: about the noise in their evidence.
_HOPE = 40.0  # About the most that tidying a mixture adds to its fit.


class _Start(NamedTuple):
    fit: float  # The log-likelihood, less the price of being a mixture.
    evidence: float  # That, less what its coefficients and components cost in the prior.
    state: State
    moves: Moves  # That suit it.
    optimism: float = 0.0  # What picking it from many has added to both.

    def lead(self, single: "_Start", is_tidy: bool = True) -> float:
        """Return by how much this mixture is the better start, or would be without spare parts.

        Thrift counts for little: one that fits no better only stands in for the single one's
        products, and each chain would draw it otherwise.
        """
        components = self.state.components
        n_spare = 0 if is_tidy else max(int(components.count[0]) - 2, 0)
        evidence = self.evidence + n_spare * (_COST - math.log(components.rate[0]))
        evidence, fit = evidence - single.evidence, self.fit - single.fit
        return min(evidence, fit + _THRIFT * (evidence - fit)) - self.optimism


def find_starts(engine: Engine, moves: Moves) -> list[State | None]:
    """Return the starts to give to the chains in turn. None is a single component."""
    prior, (plain, eager) = engine.prior, _search_moves(moves)
    clustered = _cluster(engine, plain)
    engine.prior = _with_evenness_held(prior)
    linear = _one_component(engine, plain._replace(cluster_period=0), clustered)
    gated, hidden = find_splits(engine, _FIRST_SPLITS), find_hidden_splits(engine)
    profiles = find_profile_groups(engine, _PROFILE_GROUPS)
    engine.load(linear.state, 1)
    single = _judge(engine, eager, _SINGLE)
    mixtures = [
        _grow(engine, linear, gated, _GROWN_COMPONENTS),
        _grow(engine, linear, hidden, 2),
        _prune(engine, plain, clustered, single.evidence),
        *_follow_profiles(engine, linear, profiles, single),
    ]
    found = sorted(filter(None, mixtures), key=lambda start: -start.lead(single, is_tidy=False))
    # Only the best is refined, unless others beat the single component as they are.
    hopeful = [start for start in found[:1] if start.lead(single, False) > -_HOPE]
    hopeful += [start for start in found[1:_MOST_FOLLOWED] if start.lead(single, False) > 0.0]
    found = [_refine(engine, start, single)._replace(optimism=start.optimism) for start in hopeful]
    found = [start for start in found if start.state.components.count[0] > 1]
    # Products are slow to find, so they get more chances unless they are far behind.
    last = single
    for _ in range(_MOST_CHANCES):
        lead = max((start.lead(single) for start in found), default=-math.inf)
        if not -_CLOSE < lead < 4 * _HOPE:
            break
        engine.load(last.state, 1)
        last = _judge(engine, eager, 2 * _SINGLE)
        single = max(single, last, key=lambda start: start.fit)
    engine.prior = prior
    # Seeds agree better if each takes the smallest of the mixtures that fit about equally well.
    best = max(
        found,
        key=lambda start: start.lead(single) - _SIZE_COST * start.state.components.count[0],
        default=single,
    )
    if best is single or best.lead(single) < -_CLOSE:
        return [None]
    if best.lead(single) > _CLOSE:
        return [best.state]
    better, other = [best.state, None][:: 1 if best.lead(single) > 0.0 else -1]
    return [better, other, better, better]  # One chain in four is enough to show the doubt.


def settle(engine: Engine, moves: Moves, start: State | None) -> None:
    """Move a new chain to a start. It finds its own clusters and products, so chains stay apart."""
    plain, eager = _search_moves(moves)
    own, prior = _cluster(engine, plain), engine.prior
    if start is not None and start.components.evenness[0] == _UNEVEN:
        engine.prior = _with_evenness_held(prior)
        _prune(engine, plain, own, -math.inf)
        engine.prior = prior
        return
    if start is None:
        _one_component(engine, plain._replace(cluster_period=0), own)
        engine.run(_SINGLE, eager._replace(cluster_period=0))
        return
    engine.load(start._replace(clusters=own.clusters), int(start.components.count[0]))
    shares = engine.state.components.log_share
    shares[:] = shares[:, :1]


def _search_moves(moves: Moves) -> tuple[Moves, Moves]:
    """Return those for a mixture without products, and for products without a mixture."""
    whole = moves._replace(**_THOROUGH)
    plain = whole._replace(
        n_products=0.0, shape_period=0, n_deviations=_EAGERNESS * whole.n_deviations
    )
    return plain, whole._replace(
        single_factor=0, n_products=_EAGERNESS * whole.n_products, swap_share=1.0
    )


def _with_evenness_held(prior: LayeredPrior) -> LayeredPrior:
    """Hold κ, or it would lead the search for one kind of components to the other kind."""
    return prior._replace(components=prior.components._replace(log_evenness=(0.0, 0.0)))


def _cluster(engine: Engine, moves: Moves) -> State:
    if engine.prior.has_profiles:
        clustering = _held(moves)._replace(cluster_period=1, idle_factor=1, effect_period=0)
        engine.run(_CLUSTERING, clustering._replace(n_cluster_tries=_CLUSTER_TRIES))
    return engine.state


def _follow_profiles(
    engine: Engine, linear: _Start, partitions: list[Profiles], single: _Start
) -> list[_Start]:
    """Give each group of like rows a component. In the best, let y shape the gates."""
    fitted = []
    held = _held(linear.moves)._replace(n_deviations=2.0 * linear.moves.n_deviations)
    for groups in partitions:
        engine.load(linear.state, len(groups.gates))
        make_components(engine.state, engine.prior.features, groups)
        fit = engine.run(_ADJUSTING // 2, held)[-1, _FIT_GIVEN_LABELS]
        fitted.append((fit - _cost(engine.state, 0.0), engine.state))
    found: list[_Start] = []
    for _, state in sorted(fitted, key=lambda pair: -pair[0])[:_MOST_FOLLOWED]:
        if found and max(start.lead(single, False) for start in found) < -_HOPE:
            break
        engine.load(state, int(state.components.count[0]))
        engine.run(_ADJUSTING, linear.moves._replace(effect_period=0))
        found.append(_judge(engine, linear.moves._replace(effect_period=2), 2 * _GROWN))
    return found


def _one_component(engine: Engine, moves: Moves, state: State) -> _Start:
    """Put all rows in one component, and fit it."""
    engine.load(state, _GROWN_COMPONENTS)
    components = engine.state.components
    components.labels[:], components.count[0], components.log_share[:] = 0, 1, 0.0
    return _judge(engine, moves, _ADJUSTING - _HELD)


def _prune(engine: Engine, moves: Moves, state: State, rival: float) -> _Start | None:
    """Give each cluster a component of its own, and let those absorb each other."""
    n_components = int((state.clusters if engine.prior.has_profiles else state.components).count[0])
    engine.load(state, n_components)
    if engine.prior.has_profiles:
        clusters, components, *_ = engine.state
        components.labels[:], components.count[0], components.evenness[0] = (
            clusters.labels,
            n_components,
            _UNEVEN,
        )
        components.weight[:], components.precision[:] = 1.0, components.precision[0]
    moves = moves._replace(n_gated=0.0, n_bends=0.0)
    fit = engine.run(2 * _HELD, _held(moves))[-1, _FIT]
    if engine.prior.has_profiles:
        # Merging takes back the components' prices, but hardly betters the fit.
        prices = -n_components * math.log(engine.state.components.rate[0])
        if fit - _cost(engine.state, 0.0) + prices < rival - _HOPE:
            return None
    engine.run(_ADJUSTING, moves._replace(redraw_shares=False, effect_period=2))
    moves = moves._replace(n_component_tries=_MANY_TRIES, n_bends=Moves().n_bends)
    return _judge(engine, moves._replace(effect_period=2), 2 * _ADJUSTING)


def _grow(
    engine: Engine, linear: _Start, splits: list[Parting], n_components: int
) -> _Start | None:
    """Make the best of those first splits, and then part by a gate whichever fits worst."""
    if not splits:
        return None
    start = _take_best(engine, linear, splits)
    if start.fit < linear.fit:  # It does not even pay the price.
        return None
    for _ in range(n_components - 2):
        before = start
        if splits := find_splits(engine, 1):
            start = _take_best(engine, start, splits)
        if start.evidence <= before.evidence:
            break
    start = _judge(engine, start.moves._replace(effect_period=2), _GROWN * (n_components > 2))
    # Unlike a profile, each split was picked by y from very many.
    return start._replace(optimism=engine.prior.components.first_price * n_components / 2)


def _take_best(engine: Engine, before: _Start, splits: list[Parting]) -> _Start:
    """Make each split in turn, sweep a little, and go on from the one that then fits best."""
    tried = []
    for split in splits:
        engine.load(before.state, _GROWN_COMPONENTS)
        make_split(engine.state, engine.prior.features, split)
        engine.run(_HELD, _held(before.moves))
        tried.append((_judge(engine, before.moves, _ADJUSTING - _HELD), engine.work))
    best, engine.work = max(tried, key=lambda each: each[0].evidence)
    engine.state = best.state
    return best


def _refine(engine: Engine, mixture: _Start, single: _Start) -> _Start:
    """Give a mixture the warp and the spread, and tidy it if it may then beat the single one."""
    engine.load(mixture.state, int(mixture.state.components.count[0]))
    mixture = _judge(engine, mixture.moves._replace(shape_period=1), _ADJUSTING)
    is_hopeful = mixture.moves.n_gated and mixture.lead(single, is_tidy=False) > -_HOPE
    if not is_hopeful:
        return mixture
    mixture = _tidy(engine, mixture)
    return _judge(engine, mixture.moves._replace(effect_period=2), 2 * _GROWN)


def _tidy(engine: Engine, start: _Start) -> _Start:
    """Take away the component that is least missed, for as long as that clearly helps."""
    while start.state.components.count[0] > 2:
        fits = engine.work.mixture
        engine.load(start.state, int(start.state.components.count[0]))
        remove_weakest(engine.state, fits)
        smaller = _judge(engine, start.moves, _ADJUSTING)
        if smaller.evidence < start.evidence + 2 * _PRODUCT_COST:
            break
        start = smaller
    engine.load(start.state, int(start.state.components.count[0]))
    return _judge(engine, start.moves, _ADJUSTING)


def _held(moves: Moves) -> Moves:
    """Return moves that fit the regressions and shares to the rows' present components."""
    return moves._replace(cluster_period=0, n_gated=0.0, redraw_shares=False, hold_components=True)


def _judge(engine: Engine, moves: Moves, n_sweeps: int) -> _Start:
    """Sweep, and then score the state by a few more sweeps."""
    engine.run(n_sweeps, moves)
    is_uneven = engine.state.components.evenness[0] == _UNEVEN
    # Only an update of the clusters gives the likelihood with those summed out.
    engine.state.latent.log_likelihood[0] = 0.0
    last = moves._replace(
        cluster_period=int(is_uneven), idle_factor=1, effect_period=0, n_component_tries=0
    )
    fit = engine.run(_HELD, last if is_uneven else last._replace(effect_period=1))[:, _FIT].mean()
    clusters, components, *_ = engine.state
    cost = (_UNEVEN_COST + clusters.count[0] * math.log(components.count[0])) * is_uneven
    fit -= engine.prior.components.first_price * (components.count[0] > 1)
    return _Start(
        float(fit), float(fit - cost - _cost(engine.state, _GATE_COST)), engine.state, moves
    )


def _cost(state: State, gate_cost: float) -> float:
    _, components, gates, effects, _, products, shape, _ = state
    n_components = int(components.count[0])
    parts = effects.deviation[:n_components], effects.shared, effects.bend, shape.spread
    n_used = sum(map(np.count_nonzero, parts))
    n_gating = np.count_nonzero(gates.coef[:n_components])
    precision = components.precision[components.labels].sum()
    gains = 0.5 * precision * products.coef[: products.count[0]] ** 2
    result = (
        _COST * n_used
        + gate_cost * n_gating * (n_components > 1)
        + np.minimum(gains, _PRODUCT_COST).sum()
    )
    return float(result - n_components * math.log(components.rate[0]))
