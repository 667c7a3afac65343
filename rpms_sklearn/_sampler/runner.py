"""Several chains in parallel, and what is kept of them."""

import math
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from .._typing import Array
from .chain import Chain, Plan, Sampler, Stretch, advance

# Partitions are kept for fewer draws where they would hold more labels than this.
MAX_LABELS = 100_000_000
_ROUND_SECONDS = 0.4  # Between rounds, progress is shown and Ctrl-C is heard.
_WAKE_SECONDS = 0.05  # A signal that comes just before a wait begins does not end that wait.
_BYTES_PER_SECOND = 2e7  # Rounds are longer where sending the data to a worker takes long.


@dataclass
class History:
    """A chain, its trace after burn-in, and the states kept from it, by sweep."""

    chain: Chain
    trace: Array = field(default_factory=lambda: np.empty((0, 0)))
    snapshots: dict[int, Any] = field(default_factory=dict)
    partitions: dict[int, Array] = field(default_factory=dict)


@dataclass(frozen=True)
class Schedule:
    """Sweeps count from the start of the chain; draws over all chains."""

    n_sweeps: int
    burn_in: int
    max_draws: int
    keep_partitions: bool = True


def run_chains(
    histories: Sequence[History],
    sampler: Sampler,
    schedule: Schedule,
    n_jobs: int | None,
    on_progress: Callable[[int], object] = lambda n_sweeps: None,
) -> None:
    """Extend the histories to the end of the schedule, in place, which frees their old states.

    Work goes out in short rounds. On any joblib backend, that lets progress be shown and
    leaves little running after an interrupt.
    """
    n_partitions = min(schedule.max_draws, max(MAX_LABELS // sampler.n_labels, len(histories)))
    n_partitions *= schedule.keep_partitions
    plans = []
    for index, history in enumerate(histories):
        shares = (len(range(index, n, len(histories))) for n in (schedule.max_draws, n_partitions))
        plans.append(_make_room(history, schedule, *shares))
    traces = [[history.trace] if len(history.trace) else [] for history in histories]

    seconds, stop = _ROUND_SECONDS + sampler.n_bytes / _BYTES_PER_SECOND, np.zeros(1, dtype=bool)
    task = delayed(_advance_interruptibly)
    with _workers(n_jobs) as parallel:
        try:
            while todo := [
                i for i, h in enumerate(histories) if h.chain.n_sweeps < schedule.n_sweeps
            ]:
                outcomes = parallel(
                    task(histories[i].chain, sampler, plans[i], seconds, stop) for i in todo
                )
                for i, (chain, stretch) in zip(todo, outcomes, strict=True):
                    n_burnt = max(schedule.burn_in - histories[i].chain.n_sweeps, 0)
                    traces[i].append(stretch.trace[n_burnt:].copy())
                    histories[i].chain = chain
                    histories[i].snapshots |= stretch.snapshots
                    histories[i].partitions |= stretch.partitions
                    on_progress(len(stretch.trace))
        finally:
            stop[0] = True
    for history, pieces in zip(histories, traces, strict=True):
        history.trace = np.concatenate(pieces)[schedule.burn_in - schedule.n_sweeps :]


def _make_room(history: History, schedule: Schedule, n_draws: int, n_partitions: int) -> Plan:
    """Thin what a history has kept, and plan the rest of its share of draws and partitions."""
    snapshots, coming = _thin(history.snapshots, history.chain.n_sweeps, schedule, n_draws)
    # Partitions go with snapshots, the last of which always has one.
    labelled = sorted(snapshots.keys() & history.partitions.keys()) + coming.tolist()
    labelled = labelled[:: -max(math.ceil(len(labelled) / n_partitions), 1)] if n_partitions else []
    history.snapshots = snapshots
    history.partitions = {s: history.partitions[s] for s in labelled if s in snapshots}
    return Plan(schedule.n_sweeps, coming, np.intersect1d(labelled, coming).astype(np.int64))


@contextmanager
def _workers(n_jobs: int | None) -> Iterator[Callable[[Iterable[Any]], Iterable[Any]]]:
    """Use joblib only for several: merely making a Parallel fixes how processes are started."""
    if n_jobs in (None, 1) and effective_n_jobs(n_jobs) == 1:
        yield lambda tasks: (function(*args, **named) for function, args, named in tasks)
        return
    with Parallel(n_jobs, prefer="threads", batch_size=1, max_nbytes=None) as parallel:
        yield parallel


def _thin(
    kept: dict[int, Any], done: int, schedule: Schedule, quota: int
) -> tuple[dict[int, Any], Array]:
    """Space ``quota`` sweeps evenly. Return the old states to keep, and the sweeps to come."""
    length = schedule.n_sweeps - schedule.burn_in
    quota = min(quota, length)
    wanted = schedule.burn_in + np.arange(1, quota + 1) * length // max(quota, 1)
    old = np.array(sorted(sweep for sweep in kept if sweep > schedule.burn_in), dtype=np.int64)
    past = wanted[wanted <= done][: len(old)]
    # Each takes the next old state that no other has, leaving enough for those after it.
    steps = np.arange(len(past))
    nearest = np.maximum.accumulate(np.searchsorted(old, past) - steps)
    nearest = np.minimum(nearest, len(old) - len(past)) + steps
    return {int(sweep): kept[sweep] for sweep in old[nearest]}, wanted[wanted > done]


def _advance_interruptibly(
    chain: Chain, sampler: Sampler, plan: Plan, seconds: float, stop: Array
) -> tuple[Chain, Stretch]:
    """Keep the main thread out of kernels, since only it can see Ctrl-C."""
    stop = stop if stop.flags.writeable else stop.copy()
    # Allocators keep a pool for each thread. Scratch space that is made here reuses what laying
    # out the table has freed, which is a twelfth of the peak on a long table.
    stepper = sampler.stepper(chain, stop)
    if threading.current_thread() is not threading.main_thread():
        stretch = advance(stepper, plan, seconds, stop)
        return stepper.chain(), stretch
    with ThreadPoolExecutor(1) as pool:
        try:
            future = pool.submit(advance, stepper, plan, seconds, stop)
            while not future.done():
                wait([future], _WAKE_SECONDS)
            stretch = future.result()
        except BaseException:
            stop[0] = True
            raise
    return stepper.chain(), stretch
