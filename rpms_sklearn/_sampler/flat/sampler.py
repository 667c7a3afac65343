"""The flat sweep, as the runner of chains sees it."""

import copy
from typing import NamedTuple

import numpy as np

from ..._compiled import writable
from ..._model.arrays import Data, Prior
from ..._typing import Array
from ..chain import Chain
from ..row_order import working_order
from .moves import Moves
from .state import State, with_slots
from .sweep import MAIN_TRACES, run_sweeps
from .workspace import make_workspace

_SPARE_SLOTS = 16
# Small clusters are the last to settle after a random start, so a chain's
# first sweeps make this many times as many tries among small clusters.
_EARLY_SWEEPS, _EARLY_EFFORT = 300, 8
_FIRST_UPDATES = 5  # Give the first partition its parameters.


class Snapshot(NamedTuple):
    """The clusters at one sweep, along the last axis, and then a new one from the prior."""

    weight: Array  # Each cluster's size, and then α.
    precision: Array
    coef: Array
    natural: Array  # Without the statistics for missing values, which follow from the others.
    offset: Array


class FlatSampler:
    """See ``Sampler``."""

    def __init__(self, data: Data, prior: Prior, moves: Moves) -> None:
        self.order = order = working_order(np.diff(data.terms.starts))
        terms, statistics, *vectors = data
        self.data = Data(terms.take(order), statistics.take(order), *(v[order] for v in vectors))
        self.prior, self.moves, self.back = prior, moves, np.argsort(order)
        self.n_labels = len(order)
        self.n_bytes = sum(array.nbytes for array in (*terms, *statistics))

    def stepper(self, chain: Chain, stop: Array) -> "_Stepper":
        """Take up a chain."""
        return _Stepper(self, chain, stop)

    def compile(self, chain: Chain) -> None:
        """Compile or load the kernel."""
        _Stepper(self, chain, np.zeros(1, dtype=bool)).sweep(0, Moves())


class _Stepper:
    """It gets more slots whenever it runs out."""

    def __init__(self, sampler: FlatSampler, chain: Chain, stop: Array) -> None:
        self.rng, self.n_sweeps = copy.deepcopy(chain.rng), chain.n_sweeps
        self.data, self.prior = writable(sampler.data), writable(sampler.prior)
        self.moves, self.back = sampler.moves, sampler.back
        n_slots = int(chain.state.n_clusters[0]) + self.moves.n_aux + _SPARE_SLOTS
        self.state = with_slots(_take_rows(chain.state, sampler.order), n_slots)
        self.work = make_workspace(self.state, stop)

    def run(self, n_sweeps: int) -> Array:
        if self.n_sweeps == 0:
            self.sweep(_FIRST_UPDATES, Moves())
        n_early = min(max(_EARLY_SWEEPS - self.n_sweeps, 0), n_sweeps)
        early = self.moves._replace(n_small=_EARLY_EFFORT * self.moves.n_small)
        self.n_sweeps += n_sweeps
        parts = (n_early, early), (n_sweeps - n_early, self.moves)
        return np.concatenate([self.sweep(count, moves) for count, moves in parts if count])

    def sweep(self, n_sweeps: int, moves: Moves) -> Array:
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

    def snapshot(self) -> Snapshot:
        state = self.state
        kept = slice(state.n_clusters[0] + 1)
        weight, offset = state.size[kept].astype(np.float64), state.offset[kept].copy()
        natural = state.natural[: self.prior.profile.starts[-1], kept].astype(np.float32)
        weight[-1], offset[-1], natural[:, -1] = state.concentration[0], 0.0, 0.0
        coef = state.coef[:, kept].astype(np.float32)
        return Snapshot(weight, state.precision[kept].copy(), coef, natural, offset)

    def labels(self) -> Array:
        labels = self.state.labels
        return labels.astype(np.min_scalar_type(labels.max()))[self.back][None]

    def chain(self) -> Chain:
        return Chain(self.rng, _take_rows(self.state, self.back), self.n_sweeps)


def _take_rows(state: State, rows: Array) -> State:
    return state._replace(labels=state.labels[rows], y=state.y[rows])
