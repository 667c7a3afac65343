"""Named traces, and whether the chains agree on them."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._model.problem import Problem
from .._sampler.flat.sweep import MAIN_TRACES
from .._typing import Array

RHAT_LIMIT = 1.1
_FEWEST_SWEEPS = 4


def named_traces(problem: Problem, trace: Array) -> dict[str, Array]:
    """Split an array of shape (chains, sweeps, columns) by name, in the user's units."""
    encoder, unit, n_main = problem.encoder, problem.response.unit, len(MAIN_TRACES)
    traces = {name: np.array(trace[:, :, index]) for index, name in enumerate(MAIN_TRACES)}
    traces["n_clusters"] = traces["n_clusters"].astype(np.int64)
    traces["noise_precision"] /= unit**2
    traces["log_likelihood"] -= _log_jacobian(problem)
    units = np.nan_to_num(encoder.term_scales[1], posinf=1.0)
    seen: Counter[str] = Counter()
    for term, name in enumerate(encoder.term_names, start=int(encoder.intercept)):
        seen[name] += 1
        label = name if seen[name] == 1 else f"{name} ({seen[name]})"
        slab_precision = trace[:, :, n_main + encoder.n_terms + term]
        traces[f"sparsity[{label}]"] = np.array(trace[:, :, n_main + term])
        traces[f"slab_precision[{label}]"] = slab_precision * (units[term] / unit) ** 2
    return traces


def rhat(trace: Array, method: str = "rank") -> float:
    """Return R-hat: 1 if all chains are one constant, infinite if they are different ones."""
    n_chains, n_sweeps = trace.shape
    if n_sweeps < _FEWEST_SWEEPS or (method == "classic" and n_chains < 2):
        return math.nan
    if (trace == trace[:, :1]).all():
        return 1.0 if (trace == trace[0, 0]).all() else math.inf
    if n_chains == 1:  # Compare its halves.
        trace = trace[0, n_sweeps % 2 :].reshape(2, -1)
    with np.errstate(divide="ignore", invalid="ignore"):
        if method == "classic":
            return float(_array_stats().rhat(trace.astype(float), method="identity"))
        # The rank R-hat is the larger of these; with few distinct values the second is NaN.
        even = _even_length(trace)
        parts = [
            _array_stats().rhat(_normal_scores(values), method="split")
            for values in (even, np.abs(even - np.median(even)))
        ]
    return float(np.fmax(*parts))


def ess(trace: Array) -> float:
    """Return the bulk effective sample size, or NaN where no chain ever moved."""
    if trace.shape[1] < _FEWEST_SWEEPS or (trace == trace[:, :1]).all():
        return math.nan
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(_array_stats().ess(_normal_scores(_even_length(trace)), method="mean"))


def disagreement(rhats: Mapping[str, float]) -> str | None:
    """Return a warning's text if the chains disagree on a main trace, or cannot be compared."""
    if any(math.isnan(rhats[name]) for name in MAIN_TRACES):
        return "Too few sweeps follow the burn-in to judge convergence. Raise n_iter."
    high = [f"{name} ({rhats[name]:.2f})" for name in MAIN_TRACES if rhats[name] > RHAT_LIMIT]
    if not high:
        return None
    return (
        f"The chains disagree: R-hat is above {RHAT_LIMIT} for {', '.join(high)}. Clusters and "
        "selection may depend on the seed; predictions average over the chains and suffer less. "
        "Raise n_iter, or continue these chains with set_params(warm_start=True).fit(X, y)."
    )


def _even_length(trace: Array) -> Array:
    """Drop the middle sweep if there is one, as splitting each chain in two will."""
    half = trace.shape[1] // 2
    return np.hstack([trace[:, :half], trace[:, -half:]])


def _normal_scores(values: Array) -> Array:
    """Rank-normalise. ArviZ's own way is several times slower, and a fit has many traces."""
    _, index, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    return np.asarray(ndtri((ranks - 3 / 8) / (values.size + 1 / 4))[index].reshape(values.shape))


def _array_stats() -> Any:
    # Imported late, because it loads xarray and pandas wherever those are installed.
    from arviz_stats.base import array_stats

    return array_stats


def _log_jacobian(problem: Problem) -> float:
    """Return what standardising adds to the log-likelihood."""
    encoder, n_rows = problem.encoder, len(problem.y)
    indices, first_missing = problem.data.statistics.indices, encoder.statistic_starts[-1]
    missing = indices[indices >= first_missing] - first_missing
    n_missing = np.bincount(missing, minlength=len(encoder.profile_columns))
    log_scales = np.log([column.scale for column in encoder.profile_columns])
    return float(n_rows * math.log(problem.response.unit) + (n_rows - n_missing) @ log_scales)
