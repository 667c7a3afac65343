"""Where flat chains start."""

from typing import Any

import numpy as np
from numpy.random import Generator

from ..._model.arrays import Data, Prior
from ..chain import Chain
from .state import initial_state

_MANY_TERMS = 200
# A spare cluster soon goes, but a missing one of middling size may never come. So the first and the
# last chain start with plenty, unless the table is so long that merging them would be dear.
_FEWEST_CLUSTERS, _MOST_CLUSTERS = (16, 4), (80, 40)
_ROWS_PER_CLUSTER, _LONG_ROWS = 20, 10_000


def start_chains(
    generators: list[Generator], setting: Any, data: Data, prior: Prior
) -> list[Chain]:
    """Deal each chain's rows at random into clusters, as many as ``init_clusters`` says."""
    n_rows, n_chains = len(data.y), len(generators)
    if isinstance(setting, str):
        # Without profiles, many clusters would explain y by its level and be slow to go. With
        # very many terms, spare clusters are slow to merge.
        span = np.array([1, 4])
        if len(prior.profile.continuous) and len(prior.slab.shape) <= _MANY_TERMS:
            spare = n_rows // _ROWS_PER_CLUSTER * (n_rows <= _LONG_ROWS)
            span = np.clip([spare, spare // 2], _FEWEST_CLUSTERS, _MOST_CLUSTERS)
        counts = np.minimum(np.linspace(span[0], span[1], n_chains).astype(int), n_rows)
    else:
        counts = np.broadcast_to(setting, n_chains)
    return [
        Chain(rng, initial_state(data, prior, rng.permutation(n_rows) % int(count)), 0)
        for rng, count in zip(generators, counts, strict=True)
    ]
