"""Where layered chains start: from many groups, since one is easier to remove than to find."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from ..._model.arrays import Data
from ..._model.layered_arrays import MAX_CLUSTERS, LayeredPrior, Layout
from ..chain import Chain
from .engine import Engine
from .initial import initial_state
from .moves import Moves
from .record import SCALARS
from .splits import split_group
from .state import State

T = dict(
    cl=15, hold=3, free=10, prune=20, tries=8, k0=0.05, grow=8, most=5, last=30, cost=2.0, seed=0
)
_ROWS_PER_CLUSTER = 20


def start_chains(
    generators: list[Generator], setting: Any, data: Data, layout: Layout, prior: LayeredPrior
) -> list[Chain]:
    """Deal each chain's rows at random into clusters, as many as ``init_clusters`` says."""
    n_rows, has_profiles = len(data.y), len(prior.profile.continuous) > 0
    if isinstance(setting, str):
        setting = np.linspace(*((MAX_CLUSTERS, 20) if has_profiles else (8, 4)), len(generators))
        setting = np.clip(setting, 1, max(n_rows // _ROWS_PER_CLUSTER, 1))
    counts = np.broadcast_to(setting, len(generators)).astype(int)
    return [
        Chain(rng, initial_state(rng, data, layout, prior, int(count)), 0)
        for rng, count in zip(generators, counts, strict=True)
    ]


def settle(engine: Engine, moves: Moves) -> None:
    """Find clusters in x, and then groups.

    Groups that follow the clusters and groups that follow rules seldom turn into each other.
    So both are sought, and the chain starts from the better.
    """
    has_profiles = len(engine.prior.profile.continuous) > 0
    if has_profiles:
        engine.run(T["cl"], _held(moves)._replace(cluster_period=1, idle_factor=1, n_passes=1))
    clustered, prior = engine.state, engine.prior
    # κ is held meanwhile, or it would lead either search to the other's kind of groups.
    engine.prior = prior._replace(groups=prior.groups._replace(log_evenness=(0.0, 0.0)))
    found = [_prune(engine, moves, clustered, has_profiles)]
    if len(prior.features.term):
        found.append(_grow(engine, moves, clustered))
    engine.prior = prior
    if T.get("v"):
        print([(round(a), int(s.groups.count[0])) for a, s in found])
    best = max(found, key=lambda pair: pair[0])[1]
    engine.load(best, int(best.groups.count[0]))


def _prune(engine: Engine, moves: Moves, state: State, by_cluster: bool) -> tuple[float, State]:
    """Give each cluster a group of its own, and let those absorb each other."""
    n_groups = int((state.clusters if by_cluster else state.groups).count[0])
    engine.load(state, n_groups)
    cost = 0.0
    if by_cluster:
        clusters, groups, _, effects, _ = engine.state
        groups.labels[:], groups.count[0], groups.evenness[0] = clusters.labels, n_groups, T["k0"]
        groups.weight[:], groups.precision[:] = 1.0, groups.precision[0]
        effects.deviation[:] = effects.deviation[0]
    engine.run(T["hold"], _held(moves))
    moves = moves._replace(n_ruled=0.0)
    engine.run(T["free"], moves._replace(n_group_tries=0))
    evidence = _log_evidence(engine, T["prune"], moves._replace(n_group_tries=T["tries"]))
    if by_cluster:
        cost = engine.state.clusters.count[0] * math.log(engine.state.groups.count[0])
    return evidence - cost, engine.state


def _grow(engine: Engine, moves: Moves, state: State) -> tuple[float, State]:
    """From one group, split by a rule whichever fits worst, until there are some to spare."""
    engine.load(state, T["most"])
    clusters, groups, _, effects, _ = engine.state
    groups.labels[:], groups.count[0] = 0, 1
    free = moves._replace(n_group_tries=0, n_passes=1)
    while engine.state.groups.count[0] < T["most"]:
        engine.run(T["grow"], free)
        if not split_group(engine, set()):
            break
        engine.run(T["hold"], _held(moves))
    engine.run(T["last"], moves._replace(n_group_tries=0))
    return _log_evidence(engine, T["prune"], moves), engine.state


def _held(moves: Moves) -> Moves:
    return moves._replace(
        n_passes=1,
        cluster_period=0,
        n_group_tries=0,
        n_ruled=0.0,
        redraw_shares=False,
        hold_groups=True,
    )


def _log_evidence(engine: Engine, n_sweeps: int, moves: Moves) -> float:
    """Sweep, and return the log-likelihood of the last few sweeps, less the cost of the state."""
    engine.run(n_sweeps - 3, moves)
    trace = engine.run(3, moves._replace(cluster_period=1, idle_factor=1, n_passes=1))
    _, groups, rules, effects, _ = engine.state
    n_groups = int(groups.count[0])
    n_used = np.count_nonzero(rules.coef[:n_groups]) + np.count_nonzero(
        effects.deviation[:n_groups]
    )
    cost = T["cost"] * n_used - n_groups * math.log(groups.rate[0])
    return float(trace[:, SCALARS.index("outcome_log_likelihood")].mean() - cost)
