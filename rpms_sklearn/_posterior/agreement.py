"""Whether the chains agree: on predictions, on the watched traces, or on a figure of each draw."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._model.problem import Problem
from .._sampler.flat.sweep import MAIN_TRACES
from .._tables.notices import warn
from .._typing import Array
from .convergence import halves, rhat
from .diagnostics import named_traces, trace_labels
from .draws import AnyDraws
from .effects import term_spreads
from .predictive.own_rows import filled_rows

LIMIT = 0.02  # Of the root mean square difference between two seeds' probabilities.
_MOST_ROWS = 96
_LEVELS = (0.25, 0.5, 0.75)
_PARTS = 4  # A single chain is cut into this many, which stand in for chains.
_FEWEST_DRAWS = 2 * _PARTS

RHAT_LIMIT = 1.1
# Half-chains whose means are all this close agree: in a probability, and in what one standard
# deviation of a term adds to y, in standard deviations of y.
_LEAST_PROBABILITY, _LEAST_EFFECT = 0.02, 0.05
_MOST_NAMED = 4


class Agreement(NamedTuple):
    """Root mean square differences of predicted probabilities."""

    between_seeds: float  # Estimated from the differences between chains.
    drift: float  # The same, from that between all chains' first and second halves.

    def warning(self, at_limit: bool = False) -> str | None:
        """Return the text of a warning, if one is due."""
        if math.isnan(self.between_seeds):
            return "Too few draws are kept to judge convergence. Raise n_iter or max_draws."
        if max(self) <= LIMIT:
            return None
        cause = "disagree" if self.between_seeds > LIMIT else "are still drifting"
        advice = (
            "max_iter was reached. Raise n_chains" if at_limit else "Raise n_iter, set max_iter"
        )
        return (
            f"The chains {cause}: with another seed, a typical predicted probability would move by "
            f"about {max(self):.2f}. {advice}, or continue these chains with "
            "set_params(warm_start=True).fit(X, y)."
        )


def measure_agreement(problem: Problem, draws: AnyDraws) -> Agreement:
    """Compare P(y > t) at some of the training rows, for t near the quartiles of y."""
    if draws.n_draws < _FEWEST_DRAWS:
        return Agreement(math.nan, math.nan)
    values = _probabilities(problem, draws)
    chain = np.unique(draws.chain, return_inverse=True)[1]
    counts = np.bincount(chain)
    progress = (np.arange(len(chain)) - (np.cumsum(counts) - counts)[chain] + 0.5) / counts[chain]
    part = chain if len(counts) > 1 else (progress * _PARTS).astype(int)
    means = np.array([values[:, part == index].mean(axis=1) for index in range(part.max() + 1)])
    between = math.sqrt(2.0 * means.var(axis=0, ddof=1).mean() / len(means))
    if counts.max() < 2:
        return Agreement(between, 0.0)
    change = values[:, progress > 0.5].mean(axis=1) - values[:, progress <= 0.5].mean(axis=1)
    return Agreement(between, math.sqrt(np.mean(change**2) / 2.0))


def _probabilities(problem: Problem, draws: AnyDraws) -> Array:
    """Return each draw's, in a column."""
    data = problem.data
    rows = filled_rows(
        problem, draws, np.random.RandomState(0).permutation(len(data.y))[:_MOST_ROWS]
    )
    # The nearest bounds of intervals, so that the cuts are those of classes where there are any.
    ends = np.concatenate([data.lower, data.upper])
    cuts = np.unique(np.quantile(ends[np.isfinite(ends)], _LEVELS, method="nearest"))
    return np.vstack(list(rows.tails_by_draw(cuts)))


def watched(names: Collection[str]) -> list[str]:
    """Return the traces on which chains must agree: in a layered fit, those of its answers."""
    if "outcome_log_likelihood" not in names:
        return list(MAIN_TRACES)
    return [
        name
        for name in names
        if name.startswith(("outcome_", "prediction[", "effect[", "unit_sd["))
    ]


def chains_agree(problem: Problem, trace: Array) -> bool:
    """Say whether no watched trace is disputed."""
    traces = named_traces(problem, trace)
    rhats = {name: rhat(traces[name]) for name in watched(traces)}
    return disagreement(problem, traces, rhats) is None


def disputed(
    problem: Problem, traces: Mapping[str, Array], rhats: Mapping[str, float]
) -> list[str]:
    """Return the watched traces on which the chains disagree, worst first.

    R-hat ranks the draws, so it is high too for a probability that is 0.9991 in one chain and
    0.9993 in another. Among hundreds of predictions and effects, such differences do not count.
    """
    high = [name for name in watched(rhats) if rhats[name] > RHAT_LIMIT]
    negligible = {name: _LEAST_PROBABILITY for name in high if name.startswith("prediction[")}
    if any(name.startswith("effect[") for name in high):
        unit = np.mean(
            problem.response.latent_unit(traces["noise_precision"] * problem.response.unit**2)
        )
        spreads = term_spreads(problem) * problem.encoder.term_scales[1].clip(max=1e150)
        for term, label in trace_labels(problem.encoder).items():
            negligible[f"effect[{label}]"] = _LEAST_EFFECT * unit / max(spreads[term], 1e-150)

    def gap(name: str) -> float:
        return float(np.ptp(halves(traces[name]).mean(axis=1)))

    return sorted((n for n in high if gap(n) >= negligible.get(n, 0.0)), key=lambda n: -rhats[n])


def disagreement(
    problem: Problem,
    traces: Mapping[str, Array],
    rhats: Mapping[str, float],
    *,
    at_limit: bool = False,
) -> str | None:
    """Return a warning's text if the chains disagree on a watched trace, or cannot be compared."""
    if any(math.isnan(rhats[name]) for name in watched(rhats)):
        return "Too few iterations follow the burn-in to judge convergence. Raise n_iter."
    high = disputed(problem, traces, rhats)
    if not high:
        return None
    listed = ", ".join(f"{name} ({rhats[name]:.2f})" for name in high[:_MOST_NAMED])
    listed += f" and {len(high) - _MOST_NAMED} more" * (len(high) > _MOST_NAMED)
    advice = (
        "max_iter was reached. Chains that settle on different groups may never agree: then rely "
        "on predictions, contrast() and the groups that recur with other seeds. To go on, use"
        if at_limit
        else "Raise n_iter, set max_iter, or continue these chains with"
    )
    return (
        f"The chains disagree: R-hat is above {RHAT_LIMIT} for {listed}. Groups and effects may "
        f"depend on the seed. Predictions average over the chains and suffer less. "
        f"{advice} set_params(warm_start=True).fit(X, y)."
    )


def chains_differ(values: Array, chain: Array) -> bool:
    """Say whether R-hat is too high for a figure of each kept draw, given each one's chain."""
    parts = [values[chain == index] for index in np.unique(chain)]
    length = min(map(len, parts))
    return rhat(np.array([part[-length:] for part in parts])) > RHAT_LIMIT


def disputed_range(values: Array, chain: Array) -> tuple[float, float] | None:
    """Return the chains' extreme means, if R-hat is high and they lie a deviation apart."""
    means = np.bincount(chain, values)[np.unique(chain)] / np.bincount(chain)[np.unique(chain)]
    if np.ptp(means) > values.std() and chains_differ(values, chain):
        return float(means.min()), float(means.max())
    return None


def warn_of_disagreement(subject: str) -> None:
    """Warn at the line that asked for a summary."""
    warn(
        f"The chains disagree on the {subject}, so another seed may give others. Raise n_iter, or "
        "continue these chains with set_params(warm_start=True).fit(X, y).",
        ConvergenceWarning,
    )
