"""From a problem to a finished fit: limits, starting or continuing the chains, progress."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from tqdm import tqdm

from .._model.priors import make_prior
from .._model.problem import Problem
from .._posterior.draws import Draws, Partitions
from .._sampler.chain import Chain
from .._sampler.flat.moves import choose_moves
from .._sampler.flat.setup import compile_sweep, is_sweep_ready, start_chains
from .._sampler.flat.sweep import MAIN_TRACES
from .._sampler.runner import History, Schedule, run_chains
from .._typing import Array
from .parameters import draw_entropy

MAX_BYTES = 4 * 2**30  # For each of the traces, the kept draws and the chains' own arrays.
_TYPICAL_CLUSTERS = 20


@dataclass(frozen=True)
class Fit:
    """All that a fitted estimator knows. Nothing in it is ever changed."""

    problem: Problem
    entropy: int
    burn_in: int
    chains: list[Chain]
    trace: Array  # (n_chains, sweeps after burn-in, columns), on the model's scale.
    draws: Draws
    partitions: Partitions


def fit_chains(problem: Problem, params: Mapping[str, Any], previous: Fit | None) -> Fit:
    """Run ``n_iter`` sweeps of new chains, or that many more of a previous fit's."""
    if previous:
        problem = _keep_weak_prior(problem, params, previous.problem)
    data, prior, n_iter = problem.data, problem.prior, int(params["n_iter"])
    done, burn_in = (
        (previous.chains[0].n_sweeps, previous.burn_in) if previous else (0, n_iter // 2)
    )
    if params["burn_in"] is not None:
        burn_in = int(params["burn_in"])
    schedule = Schedule(done + n_iter, burn_in, int(params["max_draws"]))
    _check_request(problem, params, schedule)
    if previous:
        _check_continuation(problem, params, schedule, previous)
        entropy = previous.entropy
        histories = [
            History(chain, trace, previous.draws.snapshots(i), previous.partitions.of_chain(i))
            for i, (chain, trace) in enumerate(zip(previous.chains, previous.trace, strict=True))
        ]
    else:
        entropy = draw_entropy(params["random_state"])
        histories = [History(chain) for chain in start_chains(params, data, prior, entropy)]

    if params["verbose"] and not is_sweep_ready():
        print("Compiling the sampler, or loading it; only the first time is slow.", file=sys.stderr)
    compile_sweep(histories[0].chain, data, prior)
    moves, total = choose_moves(params, len(data.y)), n_iter * len(histories)
    with tqdm(total=total, desc="Sampling", unit="sweep", disable=not params["verbose"]) as bar:
        histories = run_chains(
            histories, data, prior, moves, schedule, params["n_jobs"], bar.update
        )
    return Fit(
        problem,
        entropy,
        burn_in,
        chains=[history.chain for history in histories],
        trace=np.stack([history.trace for history in histories]),
        draws=Draws.stack([history.snapshots for history in histories]),
        partitions=Partitions.stack([history.partitions for history in histories]),
    )


def _check_request(problem: Problem, params: Mapping[str, Any], schedule: Schedule) -> None:
    n_rows, n_chains = len(problem.y), int(params["n_chains"])
    n_kept = n_chains * (schedule.n_sweeps - schedule.burn_in)
    if n_kept <= 0:
        raise ValueError(
            f"burn_in={schedule.burn_in} leaves none of the {schedule.n_sweeps} sweeps. "
            "Raise n_iter, lower burn_in, or set burn_in=None to discard half."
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
    needs = {
        "The traces": (
            8 * n_kept * (len(MAIN_TRACES) + 2 * n_terms),
            "Lower n_iter or n_chains, or raise burn_in.",
        ),
        "The kept draws": (
            4 * min(schedule.max_draws, n_kept) * _TYPICAL_CLUSTERS * per_cluster,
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


def _keep_weak_prior(problem: Problem, params: Mapping[str, Any], old: Problem) -> Problem:
    """Continue a stored fit whose "auto" profile prior was not strengthened, under that prior.

    The data serve for both, since p0(x) depends on the prior's centre and not on its strength.
    """
    weak = make_prior(params, problem.encoder, problem.data.y)
    return replace(problem, prior=weak) if _same(weak, old.prior) else problem


def _check_continuation(
    problem: Problem, params: Mapping[str, Any], schedule: Schedule, previous: Fit
) -> None:
    old = previous.problem
    has_changed = {
        "X or y, or how they are encoded": problem.encoder != old.encoder
        or not _same((problem.y, problem.data), (old.y, old.data)),
        "the prior": not _same(problem.prior, old.prior),
        "n_chains": params["n_chains"] != len(previous.chains),
        "burn_in, which can only grow,": schedule.burn_in < previous.burn_in,
    }
    for what, changed in has_changed.items():
        if changed:
            raise ValueError(
                f"warm_start=True continues the previous chains, but {what} changed. "
                "Set warm_start=False to start again."
            )


def _same(a: Any, b: Any) -> bool:
    """Compare nested tuples of arrays, allowing for another machine's rounding."""
    if isinstance(a, tuple):
        return all(map(_same, a, b))
    return np.shape(a) == np.shape(b) and bool(
        np.array_equal(a, b) or np.allclose(a, b, 1e-10, 1e-12)
    )
