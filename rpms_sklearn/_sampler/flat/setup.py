"""From the estimator's parameters to chains that are ready to run."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._model.arrays import Data, Prior
from ..chain import Chain, Stepper, start_chain
from .moves import Moves
from .state import random_partition
from .sweep import run_sweeps

_MANY_TERMS = 200


def start_chains(params: Mapping[str, Any], data: Data, prior: Prior, entropy: int) -> list[Chain]:
    """Give each chain its own random numbers and its own random partition."""
    n_rows, n_chains, setting = len(data.y), params["n_chains"], params["init_clusters"]
    if isinstance(setting, str):
        # Without profiles, many clusters would explain y by its level and be slow to go. With
        # very many terms, spare clusters are slow to merge.
        first = 16 if len(prior.profile.continuous) and len(prior.slab.shape) <= _MANY_TERMS else 1
        counts = np.minimum(np.linspace(first, 4, n_chains).astype(int), n_rows)
    else:
        counts = np.broadcast_to(setting, n_chains)
    generators = map(np.random.default_rng, np.random.SeedSequence(entropy).spawn(n_chains))
    return [
        start_chain(rng, data, prior, random_partition(rng, n_rows, int(count)))
        for rng, count in zip(generators, counts, strict=True)
    ]


def is_sweep_ready() -> bool:
    """Say whether this process already has the kernel."""
    return bool(getattr(run_sweeps, "signatures", True))


def compile_sweep(chain: Chain, data: Data, prior: Prior) -> None:
    """Compile or load the kernel here, where Ctrl-C works, before any worker needs it."""
    Stepper(chain, data, prior, Moves(), np.zeros(1, dtype=bool)).run(0, Moves())
