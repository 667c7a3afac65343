"""Location and scale that one wild value cannot ruin."""

import math

import numpy as np

from .._typing import Array, Pair


def fences(values: Array, reach: float) -> Pair:
    """Return the central range, widened on each side by ``reach`` times its width.

    It holds 98% of the values and 98% of the distinct ones, so that a column that is mostly
    zeros keeps its few doses.
    """
    ranges = []
    for ascending, fewest in ((np.sort(values), 8), (np.unique(values), 4)):
        if len(ascending) >= fewest:
            trimmed = math.ceil(0.01 * len(ascending))
            ranges += [ascending[trimmed], ascending[-1 - trimmed]]
    low, high = (min(ranges), max(ranges)) if len(values) >= 8 else (0.0, 0.0)
    if low == high:
        low, high = values.min(), values.max()
    return float(low - reach * (high - low)), float(high + reach * (high - low))


def centre_and_scale(values: Array) -> Pair:
    """Return the mean and standard deviation, with far-out values drawn in."""
    low, high = fences(values, 1.0)
    if low == high:
        return low, abs(low) or 1.0
    relative = (np.clip(values, low, high) - low) / (high - low)
    return low + (high - low) * float(relative.mean()), (high - low) * float(relative.std())
