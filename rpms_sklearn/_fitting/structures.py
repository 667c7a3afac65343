"""What the flat and the layered structure do differently, from starting chains to their clusters.

``structure_of`` is the one place that chooses between them.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.random import Generator

from .._model.layered_priors import make_layout
from .._model.problem import Problem
from .._posterior.draws import AnyDraws, Draws, LayeredDraws
from .._posterior.partitions.conditional import sample_given_partition
from .._posterior.partitions.given_layers import draws_by_cluster
from .._posterior.partitions.selection import Selection, select_own, select_shared
from .._sampler.chain import Chain, Sampler
from .._sampler.flat import start as flat_start
from .._sampler.flat.moves import choose_moves
from .._sampler.flat.sampler import FlatSampler
from .._sampler.layered import start as layered_start
from .._sampler.layered.cluster_run import run_clusters
from .._sampler.layered.clusters import are_idle
from .._sampler.layered.sampler import LayeredSampler
from .._typing import Array
from .fit import Fit

# A Dirichlet process always adds a few tiny clusters, and other ones in each draw.
_LEAST_SHARE = 0.005


class Structure(ABC):
    """The steps of a fit, and of a summary of its clusters, that depend on the structure."""

    draws: type[AnyDraws]
    burn_in_share: float  # Of an automatic run.
    select: Callable[..., Selection]  # Effects in the clusters.

    @abstractmethod
    def start_chains(self, problem: Problem, rngs: list[Generator], n_clusters: Any) -> list[Chain]:
        """Return a new chain for each generator. ``n_clusters`` is as `init_clusters`."""

    @abstractmethod
    def make_sampler(self, problem: Problem, params: Mapping[str, Any]) -> Sampler:
        """Return what advances the chains."""

    def settled(
        self, problem: Problem, sampler: Any, chains: list[Chain], n_clusters: Any, entropy: int
    ) -> list[Chain]:
        """Move new chains to where their sweeps should begin."""
        return chains

    @abstractmethod
    def with_mixed_clusters(self, fit: Fit, n_jobs: int | None) -> Fit:
        """Return a fit whose clusters can be trusted: this one, or a further run of its chains."""

    @abstractmethod
    def usual_cluster_count(self, fit: Fit) -> int:
        """Return the median number of clusters in the draws."""

    @abstractmethod
    def given_partition(
        self, fit: Fit, labels: Array, rng: Generator, n_jobs: int | None
    ) -> tuple[AnyDraws, Array | None]:
        """Return draws in which component j is cluster j, and the rows they stand for, if any."""


class _Flat(Structure):
    """Each cluster has its own regression."""

    draws, burn_in_share = Draws, 0.5  # Its chains start far from the posterior.
    select = staticmethod(select_own)

    def start_chains(self, problem: Problem, rngs: list[Generator], n_clusters: Any) -> list[Chain]:
        return flat_start.start_chains(rngs, n_clusters, problem.data, problem.flat_prior)

    def make_sampler(self, problem: Problem, params: Mapping[str, Any]) -> Sampler:
        return FlatSampler(problem.data, problem.flat_prior, choose_moves(params, len(problem.y)))

    def with_mixed_clusters(self, fit: Fit, n_jobs: int | None) -> Fit:
        return fit

    def usual_cluster_count(self, fit: Fit) -> int:
        return int(np.median(fit.trace[:, :, 0]))

    def given_partition(
        self, fit: Fit, labels: Array, rng: Generator, n_jobs: int | None
    ) -> tuple[AnyDraws, Array | None]:
        # Half as many sweeps as the fit kept, but more where they are cheap.
        n_sweeps = max(fit.trace[:, :, 0].size // 2, min(max(10**6 // len(labels), 200), 4000))
        return sample_given_partition(fit.problem, labels, n_sweeps, rng, n_jobs), None


class _Layered(Structure):
    """The clusters only describe x."""

    draws, burn_in_share = LayeredDraws, 0.1
    select = staticmethod(select_shared)

    def start_chains(self, problem: Problem, rngs: list[Generator], n_clusters: Any) -> list[Chain]:
        layout, prior = make_layout(problem.encoder), problem.layered_prior
        return layered_start.start_chains(rngs, n_clusters, problem.data, layout, prior)

    def make_sampler(self, problem: Problem, params: Mapping[str, Any]) -> LayeredSampler:
        layout = make_layout(problem.encoder)
        return LayeredSampler(problem.data, layout, problem.layered_prior, problem.unit_codes)

    def settled(
        self, problem: Problem, sampler: Any, chains: list[Chain], n_clusters: Any, entropy: int
    ) -> list[Chain]:
        # Without profiles, a given number counts the components that the search would set.
        if not isinstance(n_clusters, str) and "profile_prior" not in problem.settings:
            return chains
        rng = np.random.default_rng([entropy, 2])  # Apart from the chains' streams.
        return list(sampler.settled(chains, problem.data, problem.unit_codes, rng))

    def with_mixed_clusters(self, fit: Fit, n_jobs: int | None) -> Fit:
        problem, prior = fit.problem, fit.problem.layered_prior
        if not prior.has_profiles or prior.revision == 2:
            return fit  # A stored model keeps the answers that it gave.
        if not any(are_idle(chain.state.components) for chain in fit.chains):
            return fit
        sampler = self.make_sampler(problem, {})
        histories = run_clusters(fit.chains, sampler, fit.draws.n_draws, n_jobs)
        burn_in = histories[0].chain.n_sweeps - len(histories[0].trace)
        return Fit.gather(problem, fit.entropy, burn_in, histories, self.draws)

    def usual_cluster_count(self, fit: Fit) -> int:
        least = _LEAST_SHARE * len(fit.problem.y)
        counts = [np.sum(np.bincount(labels) > least) for labels in fit.partitions.labels]
        return max(int(np.median(counts)), 1)

    def given_partition(
        self, fit: Fit, labels: Array, rng: Generator, n_jobs: int | None
    ) -> tuple[AnyDraws, Array | None]:
        assert isinstance(fit.draws, LayeredDraws)
        return draws_by_cluster(fit.problem, fit.draws, fit.partitions, labels, rng)


_FLAT, _LAYERED = _Flat(), _Layered()


def structure_of(problem: Problem) -> Structure:
    """Return the structure that a problem's prior belongs to."""
    return _FLAT if problem.is_flat else _LAYERED
