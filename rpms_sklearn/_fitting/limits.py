"""What a call of `fit` may ask for. All of it is checked before any kernel runs."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._model.problem import Problem, continuation_error
from .._sampler.flat.sweep import MAIN_TRACES
from .._sampler.runner import Schedule
from .fit import Fit
from .length import MAX_BYTES, Length

_TYPICAL_CLUSTERS = 20  # To reckon memory by, before any are drawn.


def check_request(
    problem: Problem, params: Mapping[str, Any], length: Length, previous: Fit | None
) -> None:
    """Refuse a run that keeps nothing, needs too much memory, or cannot continue the previous."""
    n_chains, first, given = int(params["n_chains"]), length.first, params["init_clusters"]
    if first.n_sweeps <= first.burn_in:
        raise ValueError(
            f"burn_in={first.burn_in} leaves none of the {first.n_sweeps} iterations. "
            "Raise n_iter, or max_iter with n_iter='auto', or lower burn_in."
        )
    n_start = 0 if isinstance(given, str) else int(max(np.ravel(given)))
    if n_start > len(problem.y):
        raise ValueError(f"init_clusters={n_start} is more than n_samples={len(problem.y)}.")
    n_slots = max(n_start, _TYPICAL_CLUSTERS) + int(params["n_aux"] or 0)
    # An automatic run without max_iter stops by itself when its traces grow too large.
    longest = first if params["max_iter"] is None else replace(first, n_sweeps=length.last)
    _check_memory(problem, longest, n_chains, n_slots)
    if previous and n_chains != len(previous.chains):
        raise continuation_error("n_chains")
    if previous and first.burn_in < previous.burn_in:
        raise continuation_error("burn_in, which can only grow,")


def _check_memory(problem: Problem, schedule: Schedule, n_chains: int, n_slots: int) -> None:
    n_rows, n_terms = len(problem.y), problem.encoder.n_terms
    n_kept = n_chains * (schedule.n_sweeps - schedule.burn_in)
    per_cluster = n_terms + int(problem.encoder.statistic_starts[-1]) + 6
    of_units = (
        len(problem.units.labels) * len(problem.layered_prior.units.terms) if problem.units else 0
    )
    needs = {
        "The traces": (
            8 * n_kept * (len(MAIN_TRACES) + 2 * n_terms),
            "Lower n_iter or n_chains, or raise burn_in.",
        ),
        "The kept draws": (
            4 * min(schedule.max_draws, n_kept) * (_TYPICAL_CLUSTERS * per_cluster + of_units),
            "Lower max_draws.",
        ),
        "The chains": (
            n_chains * (12 * n_rows + 16 * n_slots * per_cluster),
            "Lower n_chains, init_clusters or n_aux.",
        ),
    }
    for what, (n_bytes, advice) in needs.items():
        if n_bytes > MAX_BYTES:
            raise ValueError(
                f"{what} would need about {n_bytes / 2**30:,.1f} GiB of memory; the limit is "
                f"{MAX_BYTES / 2**30:g} GiB. {advice}"
            )
