"""The one rule of convergence, for both structures and any way of setting a run's length.

It covers what does not depend on the partition. A trace passes if it has mixed, or if its Monte
Carlo error is too small to matter.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from .._model.problem import Problem
from .._typing import Array
from .._wording import NAME_WIDTH, shorten
from .convergence import diagnose, monte_carlo_error
from .diagnostics import trace_labels
from .draws import AnyDraws
from .picking import shuffled
from .predictive.own_rows import filled_rows
from .regressions import regressions_of

MOST_RHAT, LEAST_ESS = 1.05, 100.0  # A mean is then known to a tenth of a standard deviation.
# Errors that nobody would see: of a probability, and of what a standard deviation of a term adds to
# y, in standard deviations of y.
PROBABILITY_ERROR, EFFECT_ERROR = 0.01, 0.02
_PRECISION_ERROR = 0.02  # As a share of the noise's precision. It moves no probability by 0.003.
# Chains whose mean log-likelihoods lie this many standard deviations apart are in different modes.
_APART = 4.0
_CLEAR = 0.5  # Stopping on a noisy error flatters it, so only one under this share is surely small.
_MOST_ROWS, _LEVELS = 96, (0.25, 0.5, 0.75)  # Of the typical prediction.
_NEW_ROWS = 1.15  # On real tables, seeds differ this much more in new rows than in training ones.
_POSSIBLE = 0.1  # The share of the draws in which a column must interact with the treatment.
_FEWEST_DRAWS = 8
_OF_A_FLAT_FIT = {"concentration": "the concentration", "noise_precision": "the noise precision"}
TYPICAL, MODES = "typical_prediction", "outcome_log_likelihood"


class Doubt(NamedTuple):
    """One figure that fails the rule, if its growth is over 1, or that barely passes it."""

    name: str  # Of its trace.
    growth: float  # About how many times as many draws it needs. Infinite if no run will do.
    words: str  # What is uncertain, and by how much.
    is_averaged: bool = False  # More chains mend it, even if each stays where it is.
    lacks_draws: bool = False  # Too few are kept, however well the chains mix.


def ruled(names: Mapping[str, object]) -> list[str]:
    """Return the traces that the rule covers."""
    if MODES not in names:
        return list(_OF_A_FLAT_FIT)
    return [name for name in names if name.startswith(("prediction[", "effect[", "unit_sd["))]


def find_doubts(problem: Problem, traces: Mapping[str, Array], draws: AnyDraws) -> list[Doubt]:
    """Return what fails the rule or barely passes, the furthest off first."""
    if traces["concentration"].shape[1] < _FEWEST_DRAWS:
        words = "too few follow the burn-in to judge convergence"
        return [Doubt(name, 2.0, words) for name in ruled(traces)]
    found = [*_of_modes(traces), *_of_typical(problem, draws), *_of_traces(problem, traces)]
    found += _of_modifiers(problem, draws)
    return sorted(found, key=lambda doubt: -doubt.growth)


def _of_traces(problem: Problem, traces: Mapping[str, Array]) -> Iterator[Doubt]:
    names, allowed = ruled(traces), _allowances(problem, traces)
    rough = monte_carlo_error(np.stack([traces[name] for name in names]))
    for name, error in zip(names, rough.tolist(), strict=True):
        if error < _CLEAR * (limit := allowed.get(name, 0.0)):
            continue
        rhat, ess = diagnose(traces[name][None])[:, 0].tolist()
        error = error if math.isnan(ess) else float(traces[name].std() / math.sqrt(ess))
        # R-hat's excess over 1, the inverse of the size and the squared error fall with the length.
        growth = float(np.fmax((rhat - 1.0) / (MOST_RHAT - 1.0), LEAST_ESS / ess))
        if (growth := min(growth, (error / limit) ** 2) if limit else growth) > 1.0:
            words = (
                f"with another seed, {_subject(name)} would move by about "
                f"{math.sqrt(2.0) * error:.2g} (R-hat {rhat:.2f}, effective sample size {ess:.0f})"
            )
            yield Doubt(name, growth, words, is_averaged=bool(limit))


def _of_typical(problem: Problem, draws: AnyDraws) -> Iterator[Doubt]:
    """Judge the kept draws by P(y > t) at many rows, of which the traces have only a few."""
    if draws.n_draws < _FEWEST_DRAWS:
        yield Doubt(TYPICAL, 2.0, "too few draws are kept to judge convergence", lacks_draws=True)
        return
    values = _probabilities(problem, draws)
    if (error := _NEW_ROWS * typical_error(values, draws.chain)) > _CLEAR * PROBABILITY_ERROR:
        words = (
            "with another seed, a typical predicted probability would move by about "
            f"{math.sqrt(2.0) * error:.2g}"
        )
        is_thin = _NEW_ROWS**2 * values.var(axis=1).mean() / draws.n_draws > PROBABILITY_ERROR**2
        yield Doubt(TYPICAL, (error / PROBABILITY_ERROR) ** 2, words, True, bool(is_thin))


def _of_modifiers(problem: Problem, draws: AnyDraws) -> Iterator[Doubt]:
    """Let a fit only barely pass if some column possibly interacts with the treatment.

    The chance of a modifier settles more slowly than any trace, and is compared with fixed limits.
    """
    if problem.treatment is None:
        return
    columns = regressions_of(problem, draws).products()[0]
    partners = columns[::-1][columns == problem.treatment]
    if np.bincount(partners + 1, minlength=1).max() > _POSSIBLE * draws.n_draws:
        yield Doubt("modifiers", 1.0, "")


def _of_modes(traces: Mapping[str, Array]) -> Iterator[Doubt]:
    if (fit := traces.get(MODES)) is None:
        return
    if (gap := np.ptp(fit.mean(axis=1))) > _APART * math.sqrt(fit.var(axis=1).mean()):
        words = (
            "they have settled on different explanations of the data, whose log-likelihoods "
            f"differ by {gap:.0f}"
        )
        yield Doubt(MODES, math.inf, words)


def typical_error(values: Array, chain: Array) -> float:
    """Return the root mean square of the Monte Carlo errors of some rows' means over the draws.

    It comes from the differences between chains, or from their common drift if that is larger.
    """
    chain = np.unique(chain, return_inverse=True)[1]
    counts = np.bincount(chain)
    progress = (np.arange(len(chain)) - (np.cumsum(counts) - counts)[chain] + 0.5) / counts[chain]
    part = chain if len(counts) > 1 else (progress * _FEWEST_DRAWS / 2).astype(int)
    members = np.eye(part.max() + 1)[part]
    means = values @ (members / members.sum(axis=0))
    between = means.var(axis=1, ddof=1).mean() / means.shape[1]
    if counts.max() < 2:
        return math.sqrt(between)
    change = values[:, progress > 0.5].mean(axis=1) - values[:, progress <= 0.5].mean(axis=1)
    return math.sqrt(max(between, np.mean(change**2) / 4.0))


def _probabilities(problem: Problem, draws: AnyDraws) -> Array:
    """Return P(y > t) at some training rows, for t near the quartiles, with a column by draw."""
    data = problem.data
    rows = shuffled(len(data.y))[:_MOST_ROWS]
    # The nearest bounds of intervals, so that the cuts are those of classes where there are any.
    ends = np.concatenate([data.lower, data.upper])
    cuts = np.unique(np.quantile(ends[np.isfinite(ends)], _LEVELS, method="nearest"))
    return np.vstack(list(filled_rows(problem, draws, rows).tails_by_draw(cuts)))


def _allowances(problem: Problem, traces: Mapping[str, Array]) -> dict[str, float]:
    """Return the error that does not matter, by trace. The treatment, the units and α have none."""
    result = {name: PROBABILITY_ERROR for name in traces if name.startswith("prediction[")}
    response, precision = problem.response, traces["noise_precision"]
    result["noise_precision"] = _PRECISION_ERROR * float(precision.mean())
    unit = np.mean(response.latent_unit(precision * response.unit**2))
    spreads = problem.term_spreads * problem.encoder.term_scales[1].clip(max=1e150)
    errors = EFFECT_ERROR * unit / np.maximum(spreads, 1e-150)
    errors[problem.treatment_terms] = 0.0
    labels = trace_labels(problem.encoder)
    return result | {f"effect[{label}]": errors[term] for term, label in labels.items()}


def _subject(name: str) -> str:
    kind, _, own = name.removesuffix("]").partition("[")
    term = shorten(own, 2 * NAME_WIDTH)
    return {
        "prediction": f"one row's predicted probability, {name},",
        "effect": f"the effect of {term}",
        "unit_sd": f"the standard deviation of the units' {term}",
        **_OF_A_FLAT_FIT,
    }[kind]
