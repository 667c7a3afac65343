"""From a problem to a finished fit: limits, starting or continuing the chains, progress."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._arguments import draw_entropy
from .._model.problem import Problem, continuation_error
from .._sampler.chain import Chain
from .._sampler.flat.sweep import MAIN_TRACES
from .._sampler.runner import History, Schedule, run_chains
from .fit import Fit
from .length import Length
from .progress import compile_note, progress_bar
from .structures import structure_of

MAX_BYTES = 4 * 2**30  # For each of the traces, the kept draws and the chains' own arrays.
_TYPICAL_CLUSTERS = 20


def fit_chains(
    problem: Problem, params: Mapping[str, Any], previous: Fit | None
) -> tuple[Fit, str]:
    """Run new chains, or continue a previous fit's. Also return a warning, if one is due."""
    structure = structure_of(problem)
    length = Length.of(params, previous, structure.burn_in_share)
    schedule, is_verbose = length.first, bool(params["verbose"])
    for n_sweeps in (schedule.n_sweeps, length.last)[: 1 + (params["max_iter"] is not None)]:
        _check_request(problem, params, replace(schedule, n_sweeps=n_sweeps))
    if previous:
        _check_continuation(params, schedule, previous)
        entropy, histories = previous.entropy, previous.histories()
    else:
        entropy = draw_entropy(params["random_state"])
        histories = [History(chain) for chain in _start_chains(problem, params, entropy)]

    sampler = structure.make_sampler(problem, params)
    with compile_note(is_verbose):
        sampler.compile(histories[0].chain)
    with progress_bar((schedule.n_sweeps - length.done) * len(histories), is_verbose) as progress:
        # Without profiles, a given init_clusters counts the components that the search would set.
        if not previous and (isinstance(params["init_clusters"], str) or "profile_prior" in params):
            chains = structure.settled(problem, sampler, [h.chain for h in histories], entropy)
            histories = [History(chain) for chain in chains]
            del chains  # Each holds a state for every row.
        while True:
            run_chains(histories, sampler, schedule, params["n_jobs"], progress.update)
            fit = Fit.gather(problem, entropy, schedule.burn_in, histories, structure.draws)
            fit = replace(fit, is_automatic=length.is_automatic)
            longer = length.longer(schedule, fit.close_calls)
            if longer is None or (length.is_automatic and 2 * fit.trace.nbytes > MAX_BYTES):
                return fit, length.warning(fit) if fit.doubts else ""
            progress.show(f"{len(fit.doubts)} figure(s) in doubt")
            progress.expect((longer.n_sweeps - schedule.n_sweeps) * len(histories))
            schedule = longer
            del fit  # It holds a copy of all that is kept.


def _start_chains(problem: Problem, params: Mapping[str, Any], entropy: int) -> list[Chain]:
    seeds = np.random.SeedSequence(entropy).spawn(int(params["n_chains"]))
    rngs = [np.random.default_rng(seed) for seed in seeds]
    return structure_of(problem).start_chains(problem, rngs, params["init_clusters"])


def _check_request(problem: Problem, params: Mapping[str, Any], schedule: Schedule) -> None:
    n_rows, n_chains = len(problem.y), int(params["n_chains"])
    n_kept = n_chains * (schedule.n_sweeps - schedule.burn_in)
    if n_kept <= 0:
        raise ValueError(
            f"burn_in={schedule.burn_in} leaves none of the {schedule.n_sweeps} iterations. "
            "Raise n_iter, or max_iter with n_iter='auto', or lower burn_in."
        )
    n_start = (
        0
        if isinstance(params["init_clusters"], str)
        else int(max(np.ravel(params["init_clusters"])))
    )
    if n_start > n_rows:
        raise ValueError(f"init_clusters={n_start} is more than n_samples={n_rows}.")

    n_terms = problem.encoder.n_terms
    per_cluster = n_terms + int(problem.encoder.statistic_starts[-1]) + 6
    n_slots = max(n_start, _TYPICAL_CLUSTERS) + int(params["n_aux"] or 0)
    of_units = (
        0
        if problem.units is None
        else len(problem.units.labels) * len(problem.layered_prior.units.terms)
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


def _check_continuation(params: Mapping[str, Any], schedule: Schedule, previous: Fit) -> None:
    if params["n_chains"] != len(previous.chains):
        raise continuation_error("n_chains")
    if schedule.burn_in < previous.burn_in:
        raise continuation_error("burn_in, which can only grow,")
