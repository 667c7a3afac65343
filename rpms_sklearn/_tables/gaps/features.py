"""How a column enters the regressions of the columns on one another."""

from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ..columns import Column

_MOST_CATEGORIES = 32  # The commonest categories get a feature each. Donors supply the rarer ones.
_REACH = 10.0  # In standard deviations. One value further out would own the covariance.
_BEND = 0.5  # |z| lets a column depend on another's size; this scale shrinks it harder than z.
_INDICATOR = 2.0  # Gives an even binary column the spread of a standardized one.


class Surrogates(NamedTuple):
    """A few numbers of about unit spread that stand for a column's value."""

    column: Column
    categories: Array  # Discrete: the categories that have an indicator.
    scores: Array  # Discrete: each category's mean response, which puts the categories in order.

    @classmethod
    def learn(cls, column: Column, values: Array, y: Array) -> "Surrogates":
        """Describe a column from its values in the donors."""
        if column.kind == "continuous":
            return cls(column, np.empty(0), np.empty(0))
        known = ~np.isnan(values)
        codes, n_categories = values[known].astype(np.intp), len(column.keys)
        totals = np.bincount(codes, y[known], n_categories)
        scores = totals / np.maximum(np.bincount(codes, minlength=n_categories), 1)
        # Equal means must not mingle two categories.
        scores = scores + 1e-9 * np.arange(n_categories)
        commonest = np.argsort(-np.array(column.counts[1:]), kind="stable")[:_MOST_CATEGORIES]
        return cls(column, 1 + commonest, scores)

    @property
    def width(self) -> int:
        """The number of features."""
        return len(self.categories) or 2

    @property
    def n_targets(self) -> int:
        """The number of leading features that say what the value is."""
        return len(self.categories) or 1

    @property
    def direction(self) -> Array:
        """The combination of those features that rises with the value, or the category's score."""
        return self.scores[self.categories] - self.scores[0] if len(self.categories) else np.ones(1)

    def of(self, values: Array) -> Array:
        """Return the features, of shape (len(values), width), with NaN where unknown."""
        if len(self.categories):
            indicators = _INDICATOR * (values[:, None] == self.categories)
            return np.where(np.isnan(values)[:, None], np.nan, indicators)
        z = np.clip((values - self.column.centre) / self.column.scale, -_REACH, _REACH)
        return np.column_stack([z, _BEND * np.abs(z)])
