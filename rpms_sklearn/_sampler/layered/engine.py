"""A layered state with its scratch space, which gets more slots as the components need them."""

import numpy as np
from numpy.random import Generator

from ..._compiled import unchecked
from ..._model.layered_arrays import LayeredPrior
from ..._typing import Array
from .design import Design
from .moves import Moves
from .record import trace_width
from .state import State, with_slots
from .sweep import run_sweeps
from .workspace import make_workspace

_SPARE_SLOTS = 8


class Engine:
    """It copies the state, and changes the generator and the design's gaps in place."""

    def __init__(
        self, rng: Generator, design: Design, prior: LayeredPrior, state: State, stop: Array
    ) -> None:
        self.rng, self.design, self.prior, self.stop = rng, design, prior, stop
        self._sweep = run_sweeps
        self.load(state)

    def load(self, state: State, n_components: int = 0) -> None:
        """Take a copy of a state, with room for more than so many components, or than its own."""
        n_components = n_components or int(state.components.count[0])
        self.state = with_slots(state, n_components + _SPARE_SLOTS)
        self.work = make_workspace(self.state, self.prior.treatment, self.stop)

    def run(self, n_sweeps: int, moves: Moves, first_sweep: int = 0) -> Array:
        """Sweep, and return the trace."""
        trace, done = np.zeros((n_sweeps, trace_width(self.prior))), 0
        while True:
            problem = self.design, self.prior, self.state, self.work
            done += self._sweep(self.rng, *problem, moves, first_sweep + done, trace[done:])
            if self._sweep is run_sweeps:  # Later arguments have the same types.
                self._sweep = unchecked(run_sweeps)
            if done == n_sweeps or self.stop[0]:
                return trace
            self.load(self.state, int(self.state.components.count[0]) + moves.components.n_tries)
