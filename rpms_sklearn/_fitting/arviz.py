"""A fit in ArviZ's container: InferenceData before version 1, and DataTree since."""

from typing import Any

import numpy as np

from .._optional import require
from .._posterior.diagnostics import named_traces
from .._posterior.draws import by_chain
from .._posterior.predictive.own_rows import pointwise_log_likelihood
from .._sampler.flat.sweep import MAIN_TRACES
from .fit import Fit
from .length import MAX_BYTES

# Of each family of traces.
_DIMENSIONS = {
    "effect": "term",
    "prediction": "traced_row",
    "unit_sd": "unit_sd_term",
    "unit_correlation": "unit_correlation_term",
}


def to_arviz(fit: Fit, log_likelihood: bool, per_term: bool) -> Any:
    """Export the kept draws, so that the posterior and the log-likelihood line up."""
    arviz, xarray = require("arviz", "to_arviz"), require("xarray", "to_arviz")
    problem, draws = fit.problem, fit.draws
    kept = by_chain(draws)
    traces = named_traces(
        problem, fit.trace[draws.chain[kept], draws.sweep[kept] - fit.burn_in - 1]
    )

    dims = ("chain", "draw")
    coords = {dim: np.arange(size) for dim, size in zip(dims, kept.shape, strict=True)}
    rows = {"row": np.arange(len(problem.y))}
    sides = {"bound": ["lower", "upper"]} if problem.y.ndim == 2 else {}  # Of a censored time.
    y_dims = ("row", *sides)
    posterior = xarray.Dataset({name: (dims, traces[name]) for name in MAIN_TRACES}, coords)
    dimensions = _DIMENSIONS | dict.fromkeys(
        ("sparsity", "slab_precision") if per_term else (), "term"
    )
    for name, dim in dimensions.items():
        if keys := [key for key in traces if key.startswith(f"{name}[")]:
            posterior.coords[dim] = [key[len(name) + 1 : -1] for key in keys]
            posterior[name] = ((*dims, dim), np.stack([traces[key] for key in keys], axis=-1))
    groups = {
        "posterior": posterior,
        "observed_data": xarray.Dataset({"y": (y_dims, np.array(problem.y))}, rows | sides),
    }
    if log_likelihood:
        if (n_bytes := 8 * draws.n_draws * len(problem.y)) > MAX_BYTES:
            raise ValueError(
                f"The pointwise log-likelihood would need {n_bytes / 2**30:,.1f} GiB; the limit is "
                f"{MAX_BYTES / 2**30:g} GiB. Pass log_likelihood=False, or lower max_draws."
            )
        values = pointwise_log_likelihood(problem, draws, fit.partitions)
        variables = {"y": ((*dims, "row"), values.T[kept])}
        groups["log_likelihood"] = xarray.Dataset(variables, coords | rows)
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xarray.DataTree.from_dict(groups)
