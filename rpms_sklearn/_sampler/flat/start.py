"""Where flat chains start."""

from typing import Any

import numpy as np
from numpy.random import Generator

from ..._model.arrays import Data, Prior
from ..chain import Chain
from .state import initial_state

_MANY_TERMS = 200


def start_chains(
    generators: list[Generator], setting: Any, data: Data, prior: Prior
) -> list[Chain]:
    """Deal each chain's rows at random into clusters, as many as ``init_clusters`` says."""
    n_rows, n_chains = len(data.y), len(generators)
    if isinstance(setting, str):
        # Without profiles, many clusters would explain y by its level and be slow to go. With
        # very many terms, spare clusters are slow to merge.
        first = 16 if len(prior.profile.continuous) and len(prior.slab.shape) <= _MANY_TERMS else 1
        counts = np.minimum(np.linspace(first, 4, n_chains).astype(int), n_rows)
    else:
        counts = np.broadcast_to(setting, n_chains)
    return [
        Chain(rng, initial_state(data, prior, rng.permutation(n_rows) % int(count)), 0)
        for rng, count in zip(generators, counts, strict=True)
    ]
