"""One chain, driven from Python in short stretches."""

import copy
import time
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from .._compiled import writable
from .._model.arrays import Data, Prior
from .._typing import Array
from .flat.moves import Moves
from .flat.state import State, initial_state, with_slots
from .flat.sweep import MAIN_TRACES, run_sweeps
from .flat.workspace import make_workspace

_SPARE_SLOTS = 16
# Small clusters are the last to settle after a random start, so a chain's
# first sweeps make this many times as many tries among small clusters.
_EARLY_SWEEPS, _EARLY_EFFORT = 300, 8
_CALL_SECONDS = 0.05  # Long enough that the cost of calling a kernel does not show.


class Chain(NamedTuple):
    """All that is needed to go on. Functions here return a new one, and change none."""

    rng: Generator
    state: State
    n_sweeps: int


class Snapshot(NamedTuple):
    """The clusters at one sweep, along the last axis, and then a new one from the prior."""

    weight: Array  # Each cluster's size, and then α.
    precision: Array
    coef: Array
    natural: Array  # Without the statistics for missing values, which follow from the others.
    offset: Array


class Plan(NamedTuple):
    """How far a chain is to run, and after which sweeps to keep what. Sweeps count from 1."""

    n_sweeps: int
    snapshots: Array
    partitions: Array


class Stretch(NamedTuple):
    """What a run of sweeps gave, by sweep."""

    trace: Array
    snapshots: dict[int, Snapshot]
    partitions: dict[int, Array]


def start_chain(rng: Generator, data: Data, prior: Prior, labels: Array) -> Chain:
    """Start a chain at a partition."""
    return Chain(rng, initial_state(data, prior, labels), 0)


def advance(
    chain: Chain, data: Data, prior: Prior, moves: Moves, plan: Plan, seconds: float, stop: Array
) -> tuple[Chain, Stretch]:
    """Follow the plan for about ``seconds``. Where a stretch ends has no effect on the draws."""
    began = time.perf_counter()
    stepper = Stepper(chain, data, prior, moves, stop)
    if chain.n_sweeps == 0:
        stepper.run(5, Moves())  # Gives the first partition its parameters.
    traces, snapshots, partitions = [], {}, {}
    stops = np.union1d(np.append(plan.snapshots, [plan.n_sweeps, _EARLY_SWEEPS]), plan.partitions)
    done, batch = chain.n_sweeps, 1
    while done < plan.n_sweeps and not stop[0]:
        n_sweeps = min(batch, int(stops[np.searchsorted(stops, done, side="right")]) - done)
        effort = _EARLY_EFFORT if done < _EARLY_SWEEPS else 1
        traces.append(stepper.run(n_sweeps, moves._replace(n_small=effort * moves.n_small)))
        done += n_sweeps
        if _contains(plan.snapshots, done):
            snapshots[done] = _snapshot(stepper.state, prior)
        if _contains(plan.partitions, done):
            smallest_type = np.min_scalar_type(stepper.state.n_clusters[0])
            partitions[done] = stepper.state.labels.astype(smallest_type)
        elapsed = time.perf_counter() - began
        pace = max(elapsed, 1e-6) / (done - chain.n_sweeps)
        # A chain that is nearly done goes on, so that other workers need not wait for its stub.
        if elapsed > seconds and pace * (plan.n_sweeps - done) > seconds / 3:
            break
        batch = max(1, int(_CALL_SECONDS / pace))
    trace = np.concatenate(traces) if traces else np.empty((0, 0))
    return Chain(stepper.rng, stepper.state, done), Stretch(trace, snapshots, partitions)


class Stepper:
    """A private copy of a chain, which gets more slots whenever it runs out."""

    def __init__(self, chain: Chain, data: Data, prior: Prior, moves: Moves, stop: Array) -> None:
        self.rng, self.data, self.prior = copy.deepcopy(chain.rng), writable(data), writable(prior)
        n_slots = int(chain.state.n_clusters[0]) + moves.n_aux + _SPARE_SLOTS
        self.state = with_slots(chain.state, n_slots)
        self.work = make_workspace(self.state, stop)

    def run(self, n_sweeps: int, moves: Moves) -> Array:
        """Sweep, and return the trace."""
        trace = np.empty((n_sweeps, len(MAIN_TRACES) + 2 * len(self.state.coef)))
        before = State(*(array.copy() for array in self.state))
        rng_before = self.rng.bit_generator.state
        while not run_sweeps(self.rng, self.data, self.prior, self.state, self.work, moves, trace):
            if self.work.stop[0]:
                break
            # Replaying the same random numbers with more room leaves no mark on the chain.
            self.rng.bit_generator.state = rng_before
            self.state = with_slots(before, 2 * len(self.state.size))
            self.work = make_workspace(self.state, self.work.stop)
        return trace


def _contains(ascending: Array, value: int) -> bool:
    index = ascending.searchsorted(value)
    return bool(index < len(ascending) and ascending[index] == value)


def _snapshot(state: State, prior: Prior) -> Snapshot:
    n_clusters = state.n_clusters[0]
    kept = slice(n_clusters + 1)
    weight, offset = state.size[kept].astype(np.float64), state.offset[kept].copy()
    natural = state.natural[: prior.profile.starts[-1], kept].astype(np.float32)
    weight[-1], offset[-1], natural[:, -1] = state.concentration[0], 0.0, 0.0
    coef = state.coef[:, kept].astype(np.float32)
    return Snapshot(weight, state.precision[kept].copy(), coef, natural, offset)
