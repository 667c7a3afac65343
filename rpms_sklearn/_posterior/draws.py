"""The kept states of all chains, as plain arrays."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._sampler.flat.sampler import Snapshot
from .._sampler.layered.sampler import LayeredSnapshot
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
        snapshots, chain, sweep = _in_order(chains)
        return cls(*[*_join(snapshots), _starts(s.weight for s in snapshots), chain, sweep])

    def snapshots(self, chain: int) -> dict[int, Snapshot]:
        """Undo ``stack`` for one chain."""
        return {
            int(self.sweep[s]): Snapshot(
                *(field[..., self.starts[s] : self.starts[s + 1]] for field in self[:5])
            )
            for s in np.flatnonzero(self.chain == chain)
        }

    def take(self, draws: Array) -> "Draws":
        """Return some of the draws."""
        components, starts = gather(self.starts, draws)
        fields = (field.take(components, axis=-1) for field in self[:5])
        return Draws(*[*fields, starts, self.chain[draws], self.sweep[draws]])

    def thinned(self, most: int) -> "Draws":
        """Return at most so many of the draws, evenly spaced."""
        return self if self.n_draws <= most else self.take(np.arange(most) * self.n_draws // most)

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


class LayeredDraws(NamedTuple):
    """Draw s has components ``starts[s]:starts[s + 1]``.

    The fields before ``starts`` are those of ``LayeredSnapshot``, joined along the last axis.
    """

    sizes: Array
    precision: Array
    coef: Array
    rule: Array  # Of the gates.
    option: Array
    log_share: Array
    cluster_weight: Array
    natural: Array
    offset: Array
    shared: Array
    bend: Array
    cuts: Array
    unshrunk: Array
    spread: Array
    wide_share: Array
    turns: Array
    unit_effect: Array
    unit_root: Array
    product_factors: Array
    product_coef: Array
    starts: Array
    cluster_starts: Array
    product_starts: Array
    chain: Array
    sweep: Array

    @classmethod
    def stack(cls, chains: Sequence[dict[int, LayeredSnapshot]]) -> "LayeredDraws":
        """Join each chain's snapshots, which are keyed by sweep."""
        snapshots, chain, sweep = _in_order(chains)
        ragged = zip(*((s.sizes, s.offset, s.product_coef) for s in snapshots), strict=True)
        starts = [_starts(vectors) for vectors in ragged]
        return cls(*[*_join(snapshots), *starts, chain, sweep])

    def snapshots(self, chain: int) -> dict[int, LayeredSnapshot]:
        """Undo ``stack`` for one chain."""
        n_fields = len(LayeredSnapshot._fields)
        return {
            int(self.sweep[s]): LayeredSnapshot._make(self.take(np.array([s]))[:n_fields])
            for s in np.flatnonzero(self.chain == chain)
        }

    def take(self, draws: Array) -> "LayeredDraws":
        """Return some of the draws."""
        components, starts = gather(self.starts, draws)
        clusters, cluster_starts = gather(self.cluster_starts, draws)
        products, product_starts = gather(self.product_starts, draws)
        places = [components] * 6 + [clusters] * 3 + [draws] * 9 + [products] * 2
        fields = (field.take(own, axis=-1) for field, own in zip(self, places, strict=False))
        return LayeredDraws(
            *[*fields, starts, cluster_starts, product_starts, self.chain[draws], self.sweep[draws]]
        )

    def thinned(self, most: int) -> "LayeredDraws":
        """Return at most so many of the draws, evenly spaced."""
        return self if self.n_draws <= most else self.take(np.arange(most) * self.n_draws // most)

    @property
    def n_draws(self) -> int:
        """The number of draws."""
        return len(self.chain)


AnyDraws = Draws | LayeredDraws


class Partitions(NamedTuple):
    """The kept labels of the training rows, each from the sweep of a kept draw."""

    labels: Array  # (n_partitions, n_rows): clusters.
    chain: Array
    sweep: Array
    groups: Array | None = None  # The same for components, unless those are the clusters.

    @classmethod
    def stack(cls, chains: Sequence[dict[int, Array]]) -> "Partitions":
        """Join each chain's labels, which are keyed by sweep."""
        kept, chain, sweep = _in_order(chains)
        clusters, *components = (np.stack(layer) for layer in zip(*kept, strict=True))
        return cls(clusters, chain, sweep, *components)

    def of_chain(self, chain: int) -> dict[int, Array]:
        """Undo ``stack`` for one chain."""
        layers = [self.labels] if self.groups is None else [self.labels, self.groups]
        return {
            int(self.sweep[s]): np.array([layer[s] for layer in layers])
            for s in np.flatnonzero(self.chain == chain)
        }

    @property
    def components(self) -> Array:
        """Each row's regression, as its place among the components of the draw."""
        return self.labels if self.groups is None else self.groups

    def places(self, draws: AnyDraws) -> Array:
        """Return the position among the draws of each partition's own, or -1 if it has none."""
        position = {key: s for s, key in enumerate(zip(draws.chain, draws.sweep, strict=True))}
        return np.array([position.get(key, -1) for key in zip(self.chain, self.sweep, strict=True)])


def _in_order(chains: Sequence[dict[int, Any]]) -> tuple[list[Any], Array, Array]:
    keys = [(chain, sweep) for chain, kept in enumerate(chains) for sweep in sorted(kept)]
    chain, sweep = np.array(keys, dtype=np.int64).T.copy()
    return [chains[chain][sweep] for chain, sweep in keys], chain, sweep


def _join(snapshots: Sequence[tuple[Array, ...]]) -> list[Array]:
    fields = zip(*snapshots, strict=True)
    return [np.ascontiguousarray(np.concatenate(parts, axis=-1)) for parts in fields]


def _starts(vectors: Iterable[Array]) -> Array:
    return np.cumsum([0, *map(len, vectors)], dtype=np.int64)


def gather(starts: Array, draws: Array) -> tuple[Array, Array]:
    """Return the places of those draws' items, and where each draw starts among them."""
    lengths = starts[draws + 1] - starts[draws]
    new = np.append(0, np.cumsum(lengths))
    return np.repeat(starts[draws] - new[:-1], lengths) + np.arange(new[-1]), new


def owners(starts: Array) -> Array:
    """Return the draw of each item, given where each draw's begin."""
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def over_rows(draws: AnyDraws, values: Array) -> Array:
    """Return each draw's average over the training rows of a figure of each component."""
    sizes, starts = draws.sizes, draws.starts[:-1]
    return np.asarray(np.add.reduceat(sizes * values, starts) / np.add.reduceat(sizes, starts))


def by_chain(draws: AnyDraws) -> Array:
    """Return the positions of equally many draws of each chain, with a line for each."""
    own = [np.flatnonzero(draws.chain == chain) for chain in np.unique(draws.chain)]
    return np.array([places[: min(map(len, own))] for places in own])
