"""The search, once for all chains, for good places to start.

The sweep removes a component more easily than it finds one, and products can imitate a mixture
well enough to keep it from forming. Components that follow the clusters seldom turn into ones
that follow gates, or back. So several kinds of mixture are sought, with the products, the warp and
the spread held off, and the best are set against a single component that has all of those.
Nothing here needs to keep the posterior.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from ..engine import Engine
from ..moves import Moves, Turns
from ..state import State
from .candidates import UNEVEN, Candidate, judge
from .mixtures import (
    ADJUSTING,
    HELD,
    HOPE,
    MOST_FOLLOWED,
    MOST_GROWN,
    by_clusters,
    by_profiles,
    by_splits,
    held,
    refine,
)
from .splits import find_hidden_splits, find_profile_groups, find_splits

_CLUSTERING, _SINGLE = 15, 30  # Sweeps: to find clusters, and to fit a single component.
_CLUSTER_TRIES = 18  # Later sweeps may leave the clusters alone for long, so spare ones go now.
# An interaction of A and B can be read as groups in A or as groups in B, and the sweep cannot turn
# one into the other. So the first split is the best of this many.
_FIRST_SPLITS = 3
_PROFILE_GROUPS = (2, 3, 4)  # The numbers of groups that are tried as profiles of x.
_EAGERNESS = 3.0  # Times as many tries: of deviations in a mixture, and of products without one.
_MOST_CHANCES = 4  # For a single component to catch up with a mixture.
_CLOSE = 3.0  # In nats. A start that is this near the best one is given out too.
_SIZE_COST = 8.0  # Of a component, among mixtures: about the noise in their evidence.


def find_starts(engine: Engine, moves: Moves) -> list[State | None]:
    """Return the starts to give to the chains in turn. None is a single component."""
    clustered = _cluster(engine, moves)
    with _evenness_held(engine):
        single, mixtures = _first_candidates(engine, moves, clustered)
        mixtures = _refine_hopeful(engine, mixtures, single)
        single = _catch_up(engine, single, mixtures)
    return _deal_out(mixtures, single)


def settle(engine: Engine, moves: Moves, start: State | None) -> None:
    """Move a new chain to a start. It finds its own clusters and products, so chains stay apart."""
    own = _cluster(engine, moves)
    if start is None:
        _fit_line(engine, moves, own)
        engine.run(_SINGLE, _for_products(moves).but(clusters__period=0))
    elif start.components.evenness[0] == UNEVEN:
        with _evenness_held(engine):
            by_clusters(engine, _for_mixtures(moves), own, -math.inf)
    else:
        engine.load(start._replace(clusters=own.clusters))
        shares = engine.state.components.log_share
        shares[:] = shares[:, :1]


def _first_candidates(
    engine: Engine, moves: Moves, clustered: State
) -> tuple[Candidate, list[Candidate]]:
    """Return a single component with all of its parts, and a mixture of each kind."""
    linear = _fit_line(engine, moves, clustered)
    gated, hidden = find_splits(engine, _FIRST_SPLITS), find_hidden_splits(engine)
    profiles = find_profile_groups(engine, _PROFILE_GROUPS)
    engine.load(linear.state)
    single = judge(engine, _for_products(moves), _SINGLE)
    mixtures = [
        by_splits(engine, linear, gated, MOST_GROWN),
        by_splits(engine, linear, hidden, 2),
        by_clusters(engine, _for_mixtures(moves), clustered, single.evidence),
        *by_profiles(engine, linear, profiles, single),
    ]
    return single, [mixture for mixture in mixtures if mixture]


def _refine_hopeful(
    engine: Engine, mixtures: list[Candidate], single: Candidate
) -> list[Candidate]:
    """Refine the best, and others only if they beat the single component as they are."""
    ranked = sorted(mixtures, key=lambda mixture: -mixture.promise(single))[:MOST_FOLLOWED]
    refined = [
        refine(engine, mixture, single)
        for place, mixture in enumerate(ranked)
        if mixture.promise(single) > (0.0 if place else -HOPE)
    ]
    return [mixture for mixture in refined if mixture.n_components > 1]


def _catch_up(engine: Engine, single: Candidate, mixtures: list[Candidate]) -> Candidate:
    """Give the single component more sweeps unless it is far behind: products are slow to find."""
    last = single
    for _ in range(_MOST_CHANCES):
        lead = max((mixture.lead(single) for mixture in mixtures), default=-math.inf)
        if not -_CLOSE < lead < 4 * HOPE:
            break
        engine.load(last.state)
        last = judge(engine, last.moves, 2 * _SINGLE)
        single = max(single, last, key=lambda candidate: candidate.fit)
    return single


def _deal_out(mixtures: list[Candidate], single: Candidate) -> list[State | None]:
    if not mixtures:
        return [None]
    # Seeds agree better if each takes the smallest of the mixtures that fit about equally well.
    best = max(mixtures, key=lambda own: own.lead(single) - _SIZE_COST * own.n_components)
    lead = best.lead(single)
    better, other = (best.state, None) if lead > 0.0 else (None, best.state)
    # One chain in four is enough to show a doubt.
    return [better] if abs(lead) > _CLOSE else [better, other, better, better]


def _cluster(engine: Engine, moves: Moves) -> State:
    if engine.prior.has_profiles:
        clustering = held(_for_mixtures(moves)).but(
            clusters__period=1,
            clusters__idle_factor=1,
            clusters__n_tries=_CLUSTER_TRIES,
            turns__period=0,
        )
        engine.run(_CLUSTERING, clustering)
    return engine.state


def _fit_line(engine: Engine, moves: Moves, state: State) -> Candidate:
    """Put all rows in one component without products, and fit it."""
    engine.load(state, MOST_GROWN)
    components = engine.state.components
    components.labels[:], components.count[0], components.log_share[:] = 0, 1, 0.0
    return judge(engine, _for_mixtures(moves).but(clusters__period=0), ADJUSTING - HELD)


def _thorough(moves: Moves) -> Moves:
    """Update nearly everything in each sweep, since the search is short."""
    return moves._replace(turns=Turns(period=1)).but(
        clusters__idle_factor=16,
        components__period=1,
        components__share_period=1,
        components__n_tries=0,
        components__n_gated=4.0,
        components__n_features=8.0,
    )


def _for_mixtures(moves: Moves) -> Moves:
    n_tries = _EAGERNESS * moves.selection.n_deviations
    return _thorough(moves).but(
        shape__period=0, selection__n_products=0.0, selection__n_deviations=n_tries
    )


def _for_products(moves: Moves) -> Moves:
    n_tries = _EAGERNESS * moves.selection.n_products
    return _thorough(moves).but(
        components__single_factor=0, selection__n_products=n_tries, selection__swap_share=1.0
    )


@contextmanager
def _evenness_held(engine: Engine) -> Iterator[None]:
    """Hold κ, or it would lead the search for one kind of components to the other kind."""
    prior = engine.prior
    engine.prior = prior._replace(components=prior.components._replace(log_evenness=(0.0, 0.0)))
    yield
    engine.prior = prior
