"""One unknown cell's distribution, from donors for which much the same value was predicted."""

import numpy as np
from scipy.special import ndtri

from ..._typing import Array
from .features import Features
from .regression import trust

# Donors match if their prediction is within this many residual standard deviations, and the
# nearest few always do. A level is taken as it is, so its donors must be close. A number is
# shifted by the difference, and needs more donors to show its tails.
_LEVEL_RADIUS, _LEVEL_DONORS = 0.25, 12
_NUMBER_RADIUS, _NUMBER_DONORS = 0.5, 64
_FEWEST_DONORS = 4  # With fewer, the column's own counts or spread stand in for them.


class Matcher:
    """Predictive mean matching for one column, under one pattern of gaps."""

    def __init__(self, features: Features, values: Array, actual: Array, residuals: Array) -> None:
        """Take the donors' values, and their centred features and left-out residuals."""
        self._features = features
        known = np.flatnonzero(~np.isnan(values))
        if len(features.levels):
            known = known[np.argsort(features.scores[values[known].astype(int)], kind="stable")]
        self._values = values[known]
        if len(known) >= _FEWEST_DONORS:
            actual, predicted = actual[known], actual[known] - residuals[known]
            self._trust = trust(predicted, actual)
            self._predicted = self._trust * predicted
            self._variance = (actual - self._predicted).var(axis=0).sum()

    def strata(self, predicted: Array, count: int) -> Array:
        """Return ``count`` equally likely values, in order, given the row's prediction."""
        column, middles = self._features.column, (np.arange(count) + 0.5) / count
        is_number = column.kind == "continuous"
        if len(self._values) < _FEWEST_DONORS:
            if is_number:
                return np.asarray(column.centre + column.scale * ndtri(middles))
            return np.searchsorted(np.cumsum(column.counts), middles * sum(column.counts))
        offsets = self._trust * predicted - self._predicted
        radius, fewest = (
            (_NUMBER_RADIUS, _NUMBER_DONORS) if is_number else (_LEVEL_RADIUS, _LEVEL_DONORS)
        )
        distances = np.einsum("df,df->d", offsets, offsets)
        last = min(fewest, len(distances)) - 1
        near = distances <= max(radius**2 * self._variance, np.partition(distances, last)[last])
        pool = self._values[near]
        if is_number:
            return _equal_parts(np.sort(pool + column.scale * offsets[near, 0]), count)
        return np.asarray(pool[(middles * len(pool)).astype(np.intp)])


def _equal_parts(ascending: Array, count: int) -> Array:
    """Return the means of equal parts of a sample, stretched to keep its variance."""
    size, mean = len(ascending), ascending.mean()
    totals = np.append(0.0, np.cumsum(ascending - mean))
    edges = np.interp(np.arange(count + 1) * (size / count), np.arange(size + 1), totals)
    parts = np.diff(edges)
    # A new value also differs from the sample by the error of the sample's mean.
    variance = ascending.var() * (size + 1) / (size - 1)
    return np.asarray(mean + parts * np.sqrt(variance / max(parts @ parts / count, 1e-300)))
