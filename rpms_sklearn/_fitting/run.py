"""From a problem to a finished fit: start the chains, run them, and judge them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arguments import draw_entropy
from .._model.problem import Problem
from .._sampler.chain import Chain, Sampler
from .._sampler.runner import History, run_chains
from .fit import Fit
from .length import Length
from .limits import check_request
from .progress import compile_note, progress_bar
from .structures import structure_of


def fit_chains(
    problem: Problem, params: Mapping[str, Any], previous: Fit | None
) -> tuple[Fit, str]:
    """Run new chains, or continue a previous fit's. Also return a warning, if one is due."""
    structure = structure_of(problem)
    length = Length.of(params, previous, structure.burn_in_share)
    check_request(problem, params, length, previous)
    entropy = previous.entropy if previous else draw_entropy(params["random_state"])
    sampler, histories = _start(problem, params, previous, entropy)

    schedule = length.first
    with progress_bar(bool(params["verbose"])) as progress:
        while True:
            progress.expect(sum(schedule.n_sweeps - h.chain.n_sweeps for h in histories))
            run_chains(histories, sampler, schedule, params["n_jobs"], progress.update)
            fit = Fit.gather(problem, entropy, schedule.burn_in, histories, structure.draws)
            if (longer := length.longer(schedule, fit)) is None:
                break
            progress.show(f"{len(fit.doubts)} figure(s) in doubt")
            schedule = longer
            del fit  # It holds a copy of all that is kept.
    return fit, length.warning(fit)


def _start(
    problem: Problem, params: Mapping[str, Any], previous: Fit | None, entropy: int
) -> tuple[Sampler, list[History]]:
    """Return the compiled sampler, and the chains where their sweeps are to begin."""
    structure = structure_of(problem)
    chains = previous.chains if previous else _start_chains(problem, params, entropy)
    sampler = structure.make_sampler(problem, params)
    with compile_note(bool(params["verbose"])):
        sampler.compile(chains[0])
    if previous:
        return sampler, previous.histories()
    chains = structure.settled(problem, sampler, chains, params["init_clusters"], entropy)
    return sampler, [History(chain) for chain in chains]


def _start_chains(problem: Problem, params: Mapping[str, Any], entropy: int) -> list[Chain]:
    seeds = np.random.SeedSequence(entropy).spawn(int(params["n_chains"]))
    rngs = [np.random.default_rng(seed) for seed in seeds]
    return structure_of(problem).start_chains(problem, rngs, params["init_clusters"])
