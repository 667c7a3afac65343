"""One chain of either structure, driven from Python in short stretches."""

import time
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.random import Generator

from .._typing import Array

_CALL_SECONDS = 0.05  # Long enough that the cost of calling a kernel does not show.


class Chain(NamedTuple):
    """All that is needed to go on. Functions here return a new one, and change none."""

    rng: Generator
    state: Any
    n_sweeps: int


class Stepper(Protocol):
    """A private, running copy of a chain. What it gives out has rows in their original order."""

    n_sweeps: int

    def run(self, n_sweeps: int) -> Array:
        """Sweep, and return the trace."""

    def snapshot(self) -> Any:
        """Return what prediction needs of the present state."""

    def labels(self) -> Array:
        """Return the rows' clusters and, on a second line if they are not the same, groups.

        Many are kept, so their type is the narrowest that will do.
        """

    def chain(self) -> Chain:
        """Return the chain as it now stands."""


class Sampler(Protocol):
    """A posterior, with its data laid out for kernels and its choice of moves."""

    n_labels: int  # In what ``Stepper.labels`` returns.
    n_bytes: int  # Of what a worker must be sent.

    def stepper(self, chain: Chain, stop: Array) -> Stepper:
        """Take up a chain, without a kernel. Setting ``stop[0]`` abandons its later sweeps."""

    def compile(self, chain: Chain) -> None:
        """Compile or load the kernel here, where Ctrl-C works, before any worker needs it."""


class Plan(NamedTuple):
    """How far a chain is to run, and after which sweeps to keep what. Sweeps count from 1."""

    n_sweeps: int
    snapshots: Array
    partitions: Array


class Stretch(NamedTuple):
    """What a run of sweeps gave, by sweep."""

    trace: Array
    snapshots: dict[int, Any]
    partitions: dict[int, Array]


def advance(stepper: Stepper, plan: Plan, seconds: float, stop: Array) -> Stretch:
    """Follow the plan for about ``seconds``. Where a stretch ends has no effect on the draws."""
    began, traces, snapshots, partitions = time.perf_counter(), [], {}, {}
    to_snapshot, to_label = set(plan.snapshots.tolist()), set(plan.partitions.tolist())
    stops = np.union1d(np.append(plan.snapshots, plan.n_sweeps), plan.partitions)
    first, done, batch = stepper.n_sweeps, stepper.n_sweeps, 1
    while done < plan.n_sweeps and not stop[0]:
        n_sweeps = min(batch, int(stops[stops.searchsorted(done, side="right")]) - done)
        traces.append(stepper.run(n_sweeps))
        done += n_sweeps
        if done in to_snapshot:
            snapshots[done] = stepper.snapshot()
        if done in to_label:
            partitions[done] = stepper.labels()
        elapsed = time.perf_counter() - began
        pace = max(elapsed, 1e-6) / (done - first)
        # A chain that is nearly done goes on, so that other workers need not wait for its stub.
        if elapsed > seconds and pace * (plan.n_sweeps - done) > seconds / 3:
            break
        batch = max(1, int(_CALL_SECONDS / pace))
    trace = np.concatenate(traces) if traces else np.empty((0, 0))
    return Stretch(trace, snapshots, partitions)
