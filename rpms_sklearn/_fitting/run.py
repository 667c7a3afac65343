"""From a problem to a finished fit: limits, starting or continuing the chains, progress."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._arguments import draw_entropy
from .._model.problem import Problem, continuation_error
from .._posterior.diagnostics import named_traces
from .._posterior.stopping import LEAST_ESS, MOST_RHAT, measure_shortfall
from .._sampler.chain import Chain
from .._sampler.flat.sweep import MAIN_TRACES
from .._sampler.runner import History, Schedule, run_chains
from .fit import Fit
from .progress import Progress, compile_note, progress_bar
from .structures import structure_of

MAX_BYTES = 4 * 2**30  # For each of the traces, the kept draws and the chains' own arrays.
_TYPICAL_CLUSTERS = 20


# For n_iter="auto": the sweeps to discard and to keep at first, and the most in one call.
_FIRST_BURN_IN, _FIRST_KEPT, AUTOMATIC_CAP = 200, 800, 5000
_BURN_IN_SHARE = 0.1  # Of a run that grows.
_GROWTH = (1.3, 2.0)  # The least and the most by which a run grows at a time.


def fit_chains(problem: Problem, params: Mapping[str, Any], previous: Fit | None) -> Fit:
    """Run new chains, or continue a previous fit's, for as long as the parameters say."""
    structure = structure_of(problem)
    n_iter, is_automatic = _first_length(problem, params, previous)
    done, burn_in = 0, min(_FIRST_BURN_IN, n_iter // 2) if is_automatic else n_iter // 2
    if previous:
        done, burn_in = previous.chains[0].n_sweeps, previous.burn_in
    if params["burn_in"] is not None:
        burn_in = int(params["burn_in"])
    schedule = Schedule(done + n_iter, burn_in, int(params["max_draws"]))
    last = done + int(params["max_iter"] or max(n_iter, AUTOMATIC_CAP * is_automatic))
    for n_sweeps in (schedule.n_sweeps, last)[: 1 + (params["max_iter"] is not None)]:
        _check_request(problem, params, replace(schedule, n_sweeps=n_sweeps))
    if previous:
        _check_continuation(params, schedule, previous)
        entropy, histories = previous.entropy, previous.histories()
    else:
        entropy = draw_entropy(params["random_state"])
        histories = [History(chain) for chain in _start_chains(problem, params, entropy)]

    sampler = structure.make_sampler(problem, params)
    with compile_note(bool(params["verbose"])):
        sampler.compile(histories[0].chain)
    with progress_bar(n_iter * len(histories), bool(params["verbose"])) as progress:
        # Without profiles, a given init_clusters counts the components that the search would set.
        if not previous and (isinstance(params["init_clusters"], str) or "profile_prior" in params):
            chains = structure.settled(problem, sampler, [h.chain for h in histories], entropy)
            histories = [History(chain) for chain in chains]
        while True:
            histories = run_chains(histories, sampler, schedule, params["n_jobs"], progress.update)
            gather = partial(
                Fit.gather, problem, entropy, schedule.burn_in, histories, structure.draws
            )
            length = schedule.n_sweeps - done
            if is_automatic:
                growth = _needed_growth(problem, histories, progress)
            else:
                growth = 1.0 if schedule.n_sweeps == last or structure.is_settled(gather()) else 1.5
            if growth == 1.0 or schedule.n_sweeps == last:
                return replace(gather(), is_automatic=is_automatic)
            n_sweeps = min(done + math.ceil(length * growth), last)
            progress.expect((n_sweeps - schedule.n_sweeps) * len(histories))
            if params["burn_in"] is None:
                burn_in = max(burn_in, int(n_sweeps * (_BURN_IN_SHARE if is_automatic else 0.5)))
            schedule = replace(schedule, n_sweeps=n_sweeps, burn_in=burn_in)


def _first_length(
    problem: Problem, params: Mapping[str, Any], previous: Fit | None
) -> tuple[int, bool]:
    """Return the sweeps to run before the chains are first judged, and whether the rule judges."""
    if not isinstance(params["n_iter"], str):
        return int(params["n_iter"]), False
    length = structure_of(problem).fixed_length
    done = previous.chains[0].n_sweeps if previous else 0
    burn_in = _FIRST_BURN_IN if params["burn_in"] is None else int(params["burn_in"])
    n_iter = length or max(burn_in - done, 0) + _FIRST_KEPT
    return min(n_iter, int(params["max_iter"] or AUTOMATIC_CAP)), length is None


def _needed_growth(problem: Problem, histories: list[History], progress: Progress) -> float:
    """Return by what factor to lengthen the run: 1 if it has converged, or never will."""
    trace = np.stack([history.trace for history in histories])
    shortfall = measure_shortfall(named_traces(problem, trace))
    progress.show(
        f"R-hat {shortfall.rhat:.2f} for {MOST_RHAT}, ESS {shortfall.ess:.0f} for {LEAST_ESS:.0f}"
    )
    if shortfall.growth <= 1.0 or shortfall.has_modes or 2 * trace.nbytes > MAX_BYTES:
        return 1.0
    return float(np.clip(shortfall.growth, *_GROWTH))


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
