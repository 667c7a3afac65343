"""The kept states of all chains, as plain arrays."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._sampler.chain import Snapshot
from .._typing import Array


class Draws(NamedTuple):
    """Draw s has components ``starts[s]:starts[s + 1]``: its clusters, and then a new one.

    The first five fields are those of ``Snapshot``, joined along the last axis.
    """

    weight: Array
    precision: Array
    coef: Array
    natural: Array
    offset: Array
    starts: Array
    chain: Array
    sweep: Array

    @classmethod
    def stack(cls, chains: Sequence[dict[int, Snapshot]]) -> "Draws":
        """Join each chain's snapshots, which are keyed by sweep."""
        keys = [(chain, sweep) for chain, kept in enumerate(chains) for sweep in sorted(kept)]
        snapshots = [chains[chain][sweep] for chain, sweep in keys]
        weight, precision, coef, natural, offset = (
            np.ascontiguousarray(np.concatenate(parts, axis=-1))
            for parts in zip(*snapshots, strict=True)
        )
        starts = np.cumsum([0, *(len(s.weight) for s in snapshots)], dtype=np.int64)
        chain, sweep = np.array(keys, dtype=np.int64).T.copy()
        return cls(weight, precision, coef, natural, offset, starts, chain, sweep)

    def snapshots(self, chain: int) -> dict[int, Snapshot]:
        """Undo ``stack`` for one chain."""
        return {
            int(self.sweep[s]): Snapshot(
                *(field[..., self.starts[s] : self.starts[s + 1]] for field in self[:5])
            )
            for s in np.flatnonzero(self.chain == chain)
        }

    @property
    def n_draws(self) -> int:
        """The number of draws."""
        return len(self.chain)

    @property
    def sizes(self) -> Array:
        """Each component's number of training rows: 0 for a new cluster."""
        sizes = np.array(self.weight)
        sizes[self.starts[1:] - 1] = 0.0
        return sizes


class Partitions(NamedTuple):
    """The kept labels of the training rows."""

    labels: Array  # (n_partitions, n_rows)
    chain: Array
    sweep: Array

    @classmethod
    def stack(cls, chains: Sequence[dict[int, Array]]) -> "Partitions":
        """Join each chain's labels, which are keyed by sweep."""
        keys = [(chain, sweep) for chain, kept in enumerate(chains) for sweep in sorted(kept)]
        chain, sweep = np.array(keys, dtype=np.int64).T.copy()
        return cls(np.stack([chains[chain][sweep] for chain, sweep in keys]), chain, sweep)

    def of_chain(self, chain: int) -> dict[int, Array]:
        """Undo ``stack`` for one chain."""
        return {int(self.sweep[s]): self.labels[s] for s in np.flatnonzero(self.chain == chain)}
