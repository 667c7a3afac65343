"""How a column enters the regressions of the columns on one another."""

from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ..columns import Column

_MOST_LEVELS = 32  # The commonest levels get a feature each. Donors supply the rarer ones.
_REACH = 10.0  # In standard deviations. One value further out would own the covariance.
_BEND = 0.5  # |z| lets a column depend on another's size; this scale shrinks it harder than z.
_INDICATOR = 2.0  # Gives an even binary column the spread of a standardized one.


class Features(NamedTuple):
    """A few numbers of about unit spread that stand for a column's value."""

    column: Column
    levels: Array  # Discrete: the levels that have an indicator.
    scores: Array  # Discrete: each level's mean response, which puts the levels in order.

    @classmethod
    def learn(cls, column: Column, values: Array, y: Array) -> "Features":
        """Describe a column from its values in the donors."""
        if column.kind == "continuous":
            return cls(column, np.empty(0), np.empty(0))
        known = ~np.isnan(values)
        codes, n_levels = values[known].astype(np.intp), len(column.keys)
        totals = np.bincount(codes, y[known], n_levels)
        scores = totals / np.maximum(np.bincount(codes, minlength=n_levels), 1)
        scores = scores + 1e-9 * np.arange(n_levels)  # Equal means must not mingle two levels.
        commonest = np.argsort(-np.array(column.counts[1:]), kind="stable")[:_MOST_LEVELS]
        return cls(column, 1 + commonest, scores)

    @property
    def width(self) -> int:
        """The number of features."""
        return len(self.levels) or 2

    @property
    def n_targets(self) -> int:
        """The number of leading features that say what the value is."""
        return len(self.levels) or 1

    @property
    def direction(self) -> Array:
        """The combination of those features that rises with the value, or the level's score."""
        return self.scores[self.levels] - self.scores[0] if len(self.levels) else np.ones(1)

    def of(self, values: Array) -> Array:
        """Return the features, of shape (len(values), width), with NaN where unknown."""
        if len(self.levels):
            indicators = _INDICATOR * (values[:, None] == self.levels)
            return np.where(np.isnan(values)[:, None], np.nan, indicators)
        z = np.clip((values - self.column.centre) / self.column.scale, -_REACH, _REACH)
        return np.column_stack([z, _BEND * np.abs(z)])
