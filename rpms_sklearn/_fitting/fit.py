"""A finished fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._model.problem import Problem
from .._posterior.diagnostics import named_traces
from .._posterior.draws import AnyDraws, Partitions
from .._posterior.stopping import Doubt, find_doubts
from .._sampler.chain import Chain
from .._sampler.runner import History
from .._typing import Array


@dataclass(frozen=True)
class Fit:
    """All that a fitted estimator knows. Nothing in it is ever changed."""

    problem: Problem
    entropy: int
    burn_in: int
    chains: list[Chain]
    trace: Array  # (n_chains, sweeps after burn-in, columns), on the model's scale.
    draws: AnyDraws
    partitions: Partitions

    @classmethod
    def gather(
        cls,
        problem: Problem,
        entropy: int,
        burn_in: int,
        histories: list[History],
        kind: type[AnyDraws],
    ) -> "Fit":
        """Join the chains' histories, whose snapshots make draws of that kind."""
        return cls(
            problem,
            entropy,
            burn_in,
            chains=[history.chain for history in histories],
            trace=np.stack([history.trace for history in histories]),
            draws=kind.stack([history.snapshots for history in histories]),
            partitions=Partitions.stack([history.partitions for history in histories]),
        )

    @property
    def doubts(self) -> list[Doubt]:
        """What fails the rule of convergence, the furthest off first."""
        return [doubt for doubt in self.close_calls if doubt.growth > 1.0]

    @cached_property
    def close_calls(self) -> list[Doubt]:
        """Those, and then what barely passes."""
        return find_doubts(self.problem, named_traces(self.problem, self.trace), self.draws)

    def histories(self) -> list[History]:
        """Undo ``gather``, so that the chains can go on."""
        return [
            History(chain, trace, self.draws.snapshots(i), self.partitions.of_chain(i))
            for i, (chain, trace) in enumerate(zip(self.chains, self.trace, strict=True))
        ]
