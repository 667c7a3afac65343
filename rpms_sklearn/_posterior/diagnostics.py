"""The traces by name and in the user's units, with their R-hat and effective sample size."""

import math
from collections import Counter
from collections.abc import Mapping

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
    encoder, unit = problem.encoder, problem.response.unit
    scalars = MAIN_TRACES if problem.is_flat else record.SCALARS
    traces = {name: np.array(trace[:, :, index]) for index, name in enumerate(scalars)}
    traces["n_clusters"] = traces["n_clusters"].astype(np.int64)
    traces["noise_precision"] /= unit**2
    traces["log_likelihood"] -= _log_jacobian(problem)
    first, second = np.split(trace[:, :, -2 * encoder.n_terms :], 2, axis=2)
    units = np.nan_to_num(encoder.term_scales[1], posinf=1.0)
    labels = trace_labels(encoder)
    if problem.is_flat:
        for term, label in labels.items():
            traces[f"sparsity[{label}]"] = np.array(first[:, :, term])
            traces[f"slab_precision[{label}]"] = second[:, :, term] * (units[term] / unit) ** 2
        return traces
    traces["n_regressions"] = traces["n_regressions"].astype(np.int64)
    n_exact = np.sum(np.isfinite(problem.data.upper - problem.data.lower))
    traces["outcome_log_likelihood"] -= n_exact * math.log(unit)
    for index in range(record.N_WATCHED):
        traces[f"prediction[{index}]"] = np.array(trace[:, :, len(scalars) + index])
    reported = problem.response.latent_unit(trace[:, :, 2])
    if problem.units is not None:
        names = effect_names(problem)
        roots = trace[:, :, record.FIRST_UNIT :][:, :, : len(names) ** 2]
        roots = roots.reshape(*trace.shape[:2], len(names), -1) * np.reshape(
            reported, (*np.shape(reported), 1, 1)
        )
        traces |= covariance_parts(names, to_user_basis(problem) @ roots)
    sparsity = traces.pop("sparsity")  # All terms have the same.
    for term, label in labels.items():
        traces[f"sparsity[{label}]"] = sparsity
        traces[f"slab_precision[{label}]"] = first[:, :, term] * (units[term] / unit) ** 2
        traces[f"effect[{label}]"] = second[:, :, term] * (reported / units[term])
    return traces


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
