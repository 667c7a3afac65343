"""From the estimator's parameters to the prior that kernels read."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._tables.encoding import Encoder
from .._tables.scaling import centre_and_scale
from .._typing import Array, Pair
from .arrays import Prior, ProfilePrior, SlabPrior

# The fixed parts of the prior, for a response and continuous columns of unit scale.
SLAB_MEAN_VARIANCE = 0.25
INTERCEPT_PRECISION = (1.0, 0.02)  # That of the slabs, so that clusters may share a level.
CLUSTER_NOISE_SHAPE = 4.0  # As eight rows would, this keeps a tiny cluster from an exact fit.
# The "auto" profile prior counts as this many rows at a frequency of a half. Towards 0 and 1
# it counts as more, up to the limit, which gives every column's log odds about the same spread.
PROFILE_STRENGTH, MOST_PROFILE_STRENGTH = 1.5, 10.0
# A cluster's mean may lie anywhere in the column, and its spread is about half of the column's.
NORMAL_MEAN_COUNT = 0.5
NORMAL_PRECISION = (1.5, 0.4)


def make_prior(params: Mapping[str, Any], encoder: Encoder, y: Array) -> Prior:
    """Build the prior, given the response on the model's scale."""
    centre, spread = centre_and_scale(y)
    is_fixed = np.ndim(params["concentration_prior"]) == 0
    a_omega, b_omega = _pair(params["spike_weight_prior"])
    return Prior(
        concentration=(1.0, 1.0) if is_fixed else _pair(params["concentration_prior"]),
        fixed_concentration=float(params["concentration_prior"]) if is_fixed else 0.0,
        sparsity=_pair(params["sparsity_prior"]),
        spike_weight=min(max(a_omega / (a_omega + b_omega), 1e-100), 1.0 - 1e-12),
        n_intercepts=int(encoder.intercept),
        slab=_slab_prior(params, encoder, centre, spread),
        noise=_pair(params["noise_precision_prior"]),
        cluster_noise_shape=CLUSTER_NOISE_SHAPE if params["noise"] == "cluster" else 0.0,
        min_variance=1e-8 * spread**2,
        profile=_profile_prior(params.get("profile_prior", "auto"), encoder),
    )


def _slab_prior(
    params: Mapping[str, Any], encoder: Encoder, centre: float, spread: float
) -> SlabPrior:
    is_learned = isinstance(params["slab_mean"], str)
    settings = (
        *_pair(params["slab_precision_prior"]),
        0.0 if is_learned else float(params["slab_mean"]),
        SLAB_MEAN_VARIANCE if is_learned else 0.0,
    )
    table = np.repeat(np.array(settings)[:, None], encoder.n_terms, axis=1)
    if encoder.intercept:  # Not in the paper, so it follows the response's own scale.
        shape, rate = INTERCEPT_PRECISION
        table[:, 0] = shape, rate * spread**2, centre, spread**2
    shapes, rates, centres, variances = table
    return SlabPrior(shapes, rates, centres, variances, 1e-12 / max(spread**2, 1.0))


def _profile_prior(setting: Any, encoder: Encoder) -> ProfilePrior:
    columns, starts = encoder.profile_columns, encoder.statistic_starts
    level_counts, reference_counts = np.ones(starts[-1]), np.ones(len(columns))
    for index, column in enumerate(columns):
        if column.kind == "continuous":
            continue
        if isinstance(setting, str):
            smoothed = np.array(column.counts) + 1.0
            shares = smoothed / smoothed.sum()
            strength = PROFILE_STRENGTH / (4.0 * shares.max() * (1.0 - shares.max()))
            reference, *others = min(strength, MOST_PROFILE_STRENGTH) * shares
        else:
            others, reference = setting
        level_counts[starts[index] : starts[index + 1]] = others
        reference_counts[index] = reference
    continuous = encoder.is_continuous[encoder.is_profiled]
    return ProfilePrior(
        starts, continuous, level_counts, reference_counts, NORMAL_MEAN_COUNT, NORMAL_PRECISION
    )


def _pair(values: Any) -> Pair:
    first, second = values
    return float(first), float(second)
