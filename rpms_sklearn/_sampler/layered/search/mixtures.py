"""The ways in which the search builds a mixture, and tidies one."""

import math

from ..engine import Engine
from ..moves import Moves, SelectionMoves
from ..state import State
from .candidates import FIT, FIT_GIVEN_LABELS, PRODUCT_COST, UNEVEN, Candidate, cost, judge
from .splits import Parting, Profiles, find_splits, make_components, make_split, remove_weakest

# Sweeps: to fit components with their rows held; to let them adjust to a change; and to let the
# last split settle.
HELD, ADJUSTING, _SETTLING = 3, 8, 16
MOST_GROWN = 4  # Components, by splits.
MOST_FOLLOWED = 3  # Candidates of one stage that go on to the next.
HOPE = 40.0  # In nats: about the most that tidying a mixture adds to its fit.
_MANY_TRIES = 8  # To absorb a component, while there is one for every cluster.


def held(moves: Moves) -> Moves:
    """Return moves that fit the regressions and shares to the rows' present components."""
    return moves.but(
        clusters__period=0,
        components__n_gated=0.0,
        components__redraw_shares=False,
        components__hold_rows=True,
    )


def by_splits(
    engine: Engine, linear: Candidate, splits: list[Parting], n_components: int
) -> Candidate | None:
    """Make the best of those first splits, and then part by a gate whichever fits worst."""
    if not splits:
        return None
    mixture = _take_best(engine, linear, splits)
    if mixture.fit < linear.fit:  # It does not even pay the price.
        return None
    for _ in range(n_components - 2):
        before = mixture
        if splits := find_splits(engine, 1):
            mixture = _take_best(engine, mixture, splits)
        if mixture.evidence <= before.evidence:
            break
    mixture = judge(engine, mixture.moves.but(turns__period=2), _SETTLING * (n_components > 2))
    # Unlike a profile, each split was picked by y from very many.
    return mixture._replace(optimism=engine.prior.components.first_price * n_components / 2)


def by_clusters(engine: Engine, moves: Moves, state: State, rival: float) -> Candidate | None:
    """Give each cluster a component, and let those absorb each other, unless far behind a rival."""
    has_profiles = engine.prior.has_profiles
    n_components = int((state.clusters if has_profiles else state.components).count[0])
    engine.load(state, n_components)
    clusters, components, *_ = engine.state
    if has_profiles:
        components.labels[:], components.count[0] = clusters.labels, n_components
        components.weight[:], components.precision[:] = 1.0, components.precision[0]
        components.evenness[0] = UNEVEN
    moves = moves.but(components__n_gated=0.0, selection__n_bends=0.0)
    fit = engine.run(2 * HELD, held(moves))[-1, FIT]
    # Merging takes back the components' prices, but hardly betters the fit.
    prices = -n_components * math.log(engine.state.components.rate[0])
    if has_profiles and fit - cost(engine.state) + prices < rival - HOPE:
        return None
    moves = moves.but(turns__period=2)
    engine.run(ADJUSTING, moves.but(components__redraw_shares=False))
    merging = moves.but(
        components__n_tries=_MANY_TRIES, selection__n_bends=SelectionMoves().n_bends
    )
    return judge(engine, merging, 2 * ADJUSTING)


def by_profiles(
    engine: Engine, linear: Candidate, partitions: list[Profiles], single: Candidate
) -> list[Candidate]:
    """Give each group of like rows a component. In the best, let y shape the gates."""
    moves, fitted = linear.moves, []
    fitting = held(moves).but(selection__n_deviations=2.0 * moves.selection.n_deviations)
    for groups in partitions:
        engine.load(linear.state, len(groups.gates))
        make_components(engine.state, engine.prior.features, groups)
        fit = engine.run(ADJUSTING // 2, fitting)[-1, FIT_GIVEN_LABELS]
        fitted.append((fit - cost(engine.state), engine.state))
    found: list[Candidate] = []
    for _, state in sorted(fitted, key=lambda pair: -pair[0])[:MOST_FOLLOWED]:
        if found and max(mixture.promise(single) for mixture in found) < -HOPE:
            break
        engine.load(state)
        engine.run(ADJUSTING, moves.but(turns__period=0))
        found.append(judge(engine, moves.but(turns__period=2), 2 * _SETTLING))
    return found


def refine(engine: Engine, rough: Candidate, single: Candidate) -> Candidate:
    """Give a mixture the warp and the spread, and tidy it if it may then beat the single one."""
    engine.load(rough.state)
    mixture = judge(engine, rough.moves.but(shape__period=1), ADJUSTING)
    if mixture.moves.components.n_gated and mixture.promise(single) > -HOPE:
        mixture = _tidy(engine, mixture)
        mixture = judge(engine, mixture.moves.but(turns__period=2), 2 * _SETTLING)
    return mixture._replace(optimism=rough.optimism)


def _take_best(engine: Engine, before: Candidate, splits: list[Parting]) -> Candidate:
    """Make each split in turn, sweep a little, and go on from the one that then fits best."""
    tried = []
    for split in splits:
        engine.load(before.state, MOST_GROWN)
        make_split(engine.state, engine.prior.features, split)
        engine.run(HELD, held(before.moves))
        tried.append((judge(engine, before.moves, ADJUSTING - HELD), engine.work))
    best, engine.work = max(tried, key=lambda each: each[0].evidence)
    engine.state = best.state
    return best


def _tidy(engine: Engine, mixture: Candidate) -> Candidate:
    """Take away the component that is least missed, for as long as that clearly helps."""
    while mixture.n_components > 2:
        fits = engine.work.mixture
        engine.load(mixture.state)
        remove_weakest(engine.state, fits)
        smaller = judge(engine, mixture.moves, ADJUSTING)
        if smaller.evidence < mixture.evidence + 2 * PRODUCT_COST:
            break
        mixture = smaller
    engine.load(mixture.state)
    return judge(engine, mixture.moves, ADJUSTING)
