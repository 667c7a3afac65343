"""A further run of the chains that is mostly spent on the clusters.

While the clusters say nothing about y, a fit seldom moves them. Whoever asks about them pays for
this run instead. It has the same posterior.
"""

import copy
from collections.abc import Sequence

from ..chain import Chain
from ..runner import History, Schedule, run_chains
from .sampler import LayeredSampler

_ROW_SWEEPS, _FEWEST_SWEEPS, _MOST_SWEEPS = 1_000_000, 20, 400  # Rows × sweeps, for each chain.
_TRIES = 16  # Splits and merges in a sweep. Two halves of one cluster merge once in many tries.


def run_clusters(
    chains: Sequence[Chain], sampler: LayeredSampler, max_draws: int, n_jobs: int | None
) -> list[History]:
    """Continue copies of the chains, and keep the second half of that."""
    sampler, done = copy.copy(sampler), chains[0].n_sweeps
    sampler.moves = sampler.moves.but(
        clusters__period=1, clusters__idle_factor=1, clusters__n_tries=_TRIES
    )
    length = min(max(_ROW_SWEEPS // len(sampler.order), _FEWEST_SWEEPS), _MOST_SWEEPS)
    schedule = Schedule(done + length, done + length // 2, max_draws)
    histories = [History(chain) for chain in chains]
    run_chains(histories, sampler, schedule, n_jobs)
    return histories
