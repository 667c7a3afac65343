"""The traces by name and in the user's units, with their R-hat and effective sample size."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from .._model.problem import Problem
from .._sampler.flat.sweep import MAIN_TRACES
from .._sampler.layered import record
from .._tables.encoding import Encoder
from .._typing import Array
from .convergence import diagnose
from .units import covariance_parts, effect_names, to_user_basis


def named_traces(problem: Problem, trace: Array) -> dict[str, Array]:
    """Split an array of shape (chains, sweeps, columns) by name, in the user's units."""
    traces = (_flat_traces if problem.is_flat else _layered_traces)(problem, trace)
    traces["n_clusters"] = traces["n_clusters"].astype(np.int64)
    traces["noise_precision"] /= problem.response.unit**2
    traces["log_likelihood"] -= _log_jacobian(problem)
    return traces


def _flat_traces(problem: Problem, trace: Array) -> dict[str, Array]:
    traces = {name: np.array(trace[:, :, index]) for index, name in enumerate(MAIN_TRACES)}
    for label, unit, sparsity, slab in _by_term(problem, trace):
        traces[f"sparsity[{label}]"] = np.array(sparsity)
        traces[f"slab_precision[{label}]"] = slab * (unit / problem.response.unit) ** 2
    return traces


def _layered_traces(problem: Problem, trace: Array) -> dict[str, Array]:
    names = *record.SCALARS, *(f"prediction[{index}]" for index in range(record.N_WATCHED))
    traces = {name: np.array(trace[:, :, index]) for index, name in enumerate(names)}
    traces["n_regressions"] = traces["n_regressions"].astype(np.int64)
    n_exact = np.sum(np.isfinite(problem.data.upper - problem.data.lower))
    traces["outcome_log_likelihood"] -= n_exact * math.log(problem.response.unit)
    reported = problem.response.latent_unit(traces["noise_precision"])
    if problem.units is not None:
        effects = effect_names(problem)
        roots = trace[:, :, record.FIRST_UNIT :][:, :, : len(effects) ** 2]
        roots = roots.reshape(*trace.shape[:2], len(effects), -1)
        roots = roots * np.asarray(reported)[..., None, None]
        traces |= covariance_parts(effects, to_user_basis(problem) @ roots)
    sparsity = traces.pop("sparsity")  # All terms have the same.
    for label, unit, slab, effect in _by_term(problem, trace):
        traces[f"sparsity[{label}]"] = sparsity
        traces[f"slab_precision[{label}]"] = slab * (unit / problem.response.unit) ** 2
        traces[f"effect[{label}]"] = effect * (reported / unit)
    return traces


def _by_term(problem: Problem, trace: Array) -> Iterator[tuple[str, float, Array, Array]]:
    """Yield each term's label and unit, and its two columns among the trace's last."""
    encoder = problem.encoder
    first, second = np.split(trace[:, :, -2 * encoder.n_terms :], 2, axis=2)
    units = np.nan_to_num(encoder.term_scales[1], posinf=1.0)
    for term, label in trace_labels(encoder).items():
        yield label, units[term], first[:, :, term], second[:, :, term]


def trace_labels(encoder: Encoder) -> dict[int, str]:
    """Return the name that each term has in the traces, by its position."""
    seen: Counter[str] = Counter()
    labels = {}
    for term, name in enumerate(encoder.term_names, start=int(encoder.intercept)):
        seen[name] += 1
        labels[term] = name if seen[name] == 1 else f"{name} ({seen[name]})"
    return labels


def judge(traces: Mapping[str, Array]) -> tuple[dict[str, float], dict[str, float]]:
    """Return each trace's R-hat and effective sample size. Several names may share one array."""
    distinct = {id(trace): trace for trace in traces.values()}
    rhats, sizes = (
        dict(zip(distinct, line, strict=True))
        for line in diagnose(np.stack(list(distinct.values()))).tolist()
    )
    return (
        {name: rhats[id(trace)] for name, trace in traces.items()},
        {name: sizes[id(trace)] for name, trace in traces.items()},
    )


def _log_jacobian(problem: Problem) -> float:
    """Return what standardising adds to the log-likelihood."""
    encoder, n_rows = problem.encoder, len(problem.y)
    indices, first_missing = problem.data.statistics.indices, encoder.statistic_starts[-1]
    missing = indices[indices >= first_missing] - first_missing
    n_missing = np.bincount(missing, minlength=len(encoder.profile_columns))
    log_scales = np.log([column.scale for column in encoder.profile_columns])
    return float(n_rows * math.log(problem.response.unit) + (n_rows - n_missing) @ log_scales)
