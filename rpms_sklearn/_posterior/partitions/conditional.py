"""Sample again with the partition held fixed, as the paper does for its summaries."""

import numpy as np
from numpy.random import Generator
from scipy import sparse

from ..._model.problem import Problem
from ..._sampler.chain import Chain
from ..._sampler.flat.moves import Moves
from ..._sampler.flat.sampler import FlatSampler
from ..._sampler.flat.state import initial_state
from ..._sampler.runner import History, Schedule, run_chains
from ..._typing import Array
from ..draws import AnyDraws, Draws
from ..picking import affordable_draws

_N_CHAINS = 2
_BURN_IN = 100  # Short, since only the regressions move.


def sample_given_partition(
    problem: Problem, labels: Array, n_sweeps: int, rng: Generator, n_jobs: int | None
) -> Draws:
    """Return draws in which component j is always cluster j of ``labels``."""
    data, prior, encoder = problem.data, problem.flat_prior, problem.encoder
    per_draw = (int(labels.max()) + 2) * (encoder.n_terms + int(encoder.statistic_starts[-1]))
    max_draws = min(n_sweeps, affordable_draws(per_draw))
    schedule = Schedule(_BURN_IN + n_sweeps // _N_CHAINS, _BURN_IN, max_draws, False)
    histories = [
        History(Chain(child, initial_state(data, prior, labels), 0))
        for child in rng.spawn(_N_CHAINS)
    ]
    run_chains(histories, FlatSampler(data, prior, Moves()), schedule, n_jobs)
    return Draws.stack([history.snapshots for history in histories])


def by_cluster(draws: AnyDraws, values: Array) -> Array:
    """Reshape (..., n_components) to (n_clusters, ..., n_draws), without the new cluster."""
    split = values.reshape(*values.shape[:-1], draws.n_draws, draws.starts[1])
    return np.moveaxis(split, -1, 0)[:-1]


def cluster_of_components(draws: AnyDraws) -> sparse.csr_array:
    """Return each component's share in each cluster. The new one of each draw is in none."""
    own = sparse.eye_array(draws.starts[1], draws.starts[1] - 1, dtype=np.float32)
    return sparse.csr_array(sparse.kron(np.ones((draws.n_draws, 1), np.float32), own))
