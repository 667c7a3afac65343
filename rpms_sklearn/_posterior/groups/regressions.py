"""Each group's regression in each draw: its slopes, and the curves that all share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._model.bases import bends_at
from ..._model.problem import Problem
from ..._typing import Array
from ..draws import LayeredDraws
from ..effects import term_spreads
from .finding import Grouping
from .sample import Sample, sample_rows

# An effect differs if, over one standard deviation of its term, that moves y by this many
# standard deviations of the noise. Anything less is of no use, however many rows prove it.
MATERIAL = 0.1
_TRACE = 1e-7  # A smaller share of a group is there only to avoid 0 / 0, and would spoil zeros.


def group_average(grouping: Grouping, values: Array) -> Array:
    """Turn values of shape (m, n_components) into the groups', of shape (n_groups, m, n_draws)."""
    starts, shares = grouping.draws.starts[:-1], grouping.source * (grouping.source > _TRACE)
    return np.array([np.add.reduceat(values * share, starts, axis=1) for share in shares.T])


@dataclass(frozen=True)
class Regressions:
    """Everything here is on the model's scale, with draws along the last axis."""

    problem: Problem
    grouping: Grouping

    @cached_property
    def sample(self) -> Sample:
        """Some of the training rows."""
        return sample_rows(self.problem)

    @cached_property
    def labels(self) -> Array:
        """Each training row's likeliest group."""
        return np.asarray(self.grouping.chances.argmax(axis=1))

    @cached_property
    def sizes(self) -> Array:
        """The number of rows in each group."""
        return np.bincount(self.labels)

    @cached_property
    def coef(self) -> Array:
        """The coefficients, of shape (n_groups, n_terms, n_draws)."""
        return group_average(self.grouping, self.grouping.draws.coef)

    @cached_property
    def precision(self) -> Array:
        """The precision of the noise, over all groups."""
        variance = group_average(self.grouping, 1.0 / self.grouping.draws.precision[None])[:, 0]
        return 1.0 / self.pool(variance)

    @cached_property
    def spreads(self) -> Array:
        """Each term's standard deviation."""
        return term_spreads(self.problem)

    @cached_property
    def is_apart(self) -> Array:
        """Whether each term's effect differs between the groups, by enough to matter."""
        reach = np.ptp(self.coef, axis=0) * self.spreads[:, None]
        return np.asarray(reach * np.sqrt(self.precision) > MATERIAL)

    def pool(self, by_group: Array, among: Array | bool = True) -> Array:
        """Average over the groups, or over those that a mask picks, by size."""
        return np.asarray(np.average(by_group, axis=0, weights=self.sizes * among))

    def effects(self, changes: Array) -> Array:
        """Turn changes of the latent outcome into differences or ratios, as the user reads them."""
        return self.problem.response.effects(changes, self.precision)

    def known_values(self, index: int, among: Array) -> Array:
        """Return a column's values in the sample's rows of some groups."""
        values = self.sample.values[:, index]
        return np.asarray(values[~np.isnan(values) & among[self.labels[self.sample.rows]]])

    def curve(self, index: int, x: Array, among: Array) -> Array:
        """Return what a continuous column adds in some groups, at x in the user's units."""
        slope = self.pool(self.coef[:, self.problem.encoder.term_starts[index]], among)
        return np.asarray(np.outer(self._scaled(index, x), slope) + self.bends(index, x))

    def bends(self, index: int, x: Array) -> Array:
        """Return what a continuous column adds at x beyond its trend."""
        draws, term = self.grouping.draws, self.problem.encoder.term_starts[index]
        if isinstance(draws, LayeredDraws):
            curves = self.problem.layered_prior.curves
            for curve in np.flatnonzero(curves.term == term):
                basis, own = bends_at(curves, int(curve), self._scaled(index, x))
                return np.asarray(basis @ draws.bend[own])
        return np.zeros((len(x), draws.n_draws))

    def _scaled(self, index: int, x: Array) -> Array:
        column = self.problem.encoder.columns[index]
        return np.asarray((x - column.origin) / column.unit)
