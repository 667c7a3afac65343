"""Each cluster's effects, averaged over the partitions that the chains drew.

A member who has an item gets, in each draw, the coefficient of the component that the member is
then in. So the doubt about the partition is part of the answer, and y is not used a second time.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy import sparse

from ..._model.problem import Problem
from ..._typing import Array
from ..draws import AnyDraws, Partitions
from ..effects import user_coefficients
from ..picking import affordable_draws, end_to_end
from ..regressions import MATERIAL, Lines, regressions_of

_BATCH_NUMBERS = 500_000
# A layered fit's coefficients differ from row to row, and are costly to work out. Each member is
# then followed through a part of the draws: about so many in all, and at least so many for each.
_ROW_DRAWS, _FEWEST_DRAWS = 30_000, 10


@dataclass(frozen=True)
class Averages:
    """Effects in the data's units, with ratios as logarithms. The intercept is left out."""

    by_draw: Array  # (n_clusters, n_terms, n_draws): NaN where no member is followed.
    signs: Array  # (2, n_clusters, n_terms): the probabilities of above zero and of below.
    counts: Array  # (n_clusters, n_terms): the members that they are over.
    mean: Array  # (n_clusters, n_terms): NaN without any.
    unit: Array  # (n_terms,): the effect of a coefficient of one, on the model's scale.
    material: Array  # (n_terms,): the least effect, or difference, that matters.

    @cached_property
    def sign_probability(self) -> Array:
        """The probability of the likelier sign."""
        return np.asarray(self.signs.max(axis=0))

    @property
    def direction(self) -> Array:
        """That sign."""
        return np.where(self.signs[0] >= self.signs[1], 1.0, -1.0)

    def interval(self, level: float) -> Array:
        """Return the central interval of each average, along a last axis of length 2."""
        ordered = np.sort(self.by_draw)  # NaN comes last.
        last = np.maximum((~np.isnan(ordered)).sum(axis=-1, keepdims=True) - 1, 0)
        places = last * np.array([1.0 - level, 1.0 + level]) / 2
        low, high = (
            np.take_along_axis(ordered, f(places).astype(int), -1) for f in (np.floor, np.ceil)
        )
        return np.asarray(low + (high - low) * (places % 1.0))

    def pooled(self, among: Array) -> "Averages":
        """Join into one cluster those that a mask of shape (n_clusters, n_terms) picks."""
        weights = self.counts * among

        def mean(values: Array, weights: Array) -> Array:
            with np.errstate(invalid="ignore"):
                total = np.nansum(values * weights, axis=0)
                return np.asarray(total / (weights * ~np.isnan(values)).sum(axis=0))[None]

        centre = mean(self.mean, weights)
        by_draw = centre[..., None] + mean(self.by_draw - self.mean[..., None], weights[..., None])
        signs = np.nan_to_num([mean(sign, weights) for sign in self.signs])
        counts = weights.sum(axis=0)[None]
        return Averages(by_draw, signs, counts, centre, self.unit, self.material)

    def apart_from(self, other: Array) -> Array:
        """Return the probability that each effect lies well to one side of another's draws."""
        gap = (self.by_draw - other) / self.material[:, None]
        n_beyond = np.maximum((gap > 1.0).sum(axis=-1), (gap < -1.0).sum(axis=-1))
        return np.asarray(n_beyond / np.maximum((~np.isnan(gap)).sum(axis=-1), 1))


def average_effects(
    problem: Problem,
    draws: AnyDraws,
    partitions: Partitions,
    labels: Array,
    has: sparse.csr_array,
    rng: Generator,
) -> Averages:
    """Average over the draws and over each cluster's members that ``has`` marks."""
    shape = int(labels.max()) + 1, has.shape[1]
    effects = _MemberEffects(problem, draws, partitions, affordable_draws(shape[0] * shape[1]))
    n_draws, n_cells = len(effects.places), shape[0] * shape[1]
    n_each = max(_ROW_DRAWS // len(labels), _FEWEST_DRAWS) if effects.vary_by_row else n_draws
    n_folds = min(max(n_draws // n_each, 1), len(labels))
    by_draw, totals = np.full((n_cells, n_draws), np.nan), np.zeros((4, n_cells))
    for fold, rows in enumerate(np.array_split(rng.permutation(len(labels)), n_folds)):
        row, term = has[rows].nonzero()
        cell = labels[rows][row] * shape[1] + term
        order = np.argsort(cell, kind="stable")
        cells, starts, counts = np.unique(cell[order], return_index=True, return_counts=True)
        own = np.arange(fold, n_draws, n_folds)
        if not len(cells):
            continue
        sums, signs = [], np.zeros((2, len(order)))
        for values, counted in effects.batches(own, rows, row[order], term[order]):
            sums.append(np.add.reduceat(values, starts, axis=1))
            signs += (counted > 0).sum(axis=0), (counted < 0).sum(axis=0)
        means = np.vstack(sums).T / counts[:, None]
        # Folds have different members. That is no doubt about the average of them all, so each is
        # centred. The factor restores the variance that this takes from so few draws.
        factor = np.sqrt((1.0 - 1.0 / n_draws) / (1.0 - 1.0 / len(own))) if n_folds > 1 else 1.0
        by_draw[cells[:, None], own] = factor * (means - means.mean(axis=1, keepdims=True))
        totals[:2, cells] += np.add.reduceat(signs, starts, axis=1) / len(own)
        totals[2:, cells] += counts * means.mean(axis=1), counts
    totals = totals.reshape(4, *shape)
    mean = totals[2] / np.where(totals[3] > 0, totals[3], np.nan)
    by_draw = by_draw.reshape(*shape, n_draws) + mean[..., None]
    signs = np.minimum(totals[:2] / np.maximum(totals[3], 1), 1.0)
    n_members = totals[3].astype(np.int64)
    return Averages(by_draw, signs, n_members, mean, effects.unit, effects.material)


class _MemberEffects:
    """Training rows' own effects, in the draws that have their labels."""

    def __init__(
        self, problem: Problem, draws: AnyDraws, partitions: Partitions, most_draws: int
    ) -> None:
        places = partitions.places(draws)
        used = np.flatnonzero(places >= 0)
        self._used = used[end_to_end(len(used), most_draws)]
        self._problem, self._draws, self._labels = problem, draws, partitions.components
        self.places = places[self._used]
        self.vary_by_row = regressions_of(problem, draws).vary_by_row
        first = int(problem.encoder.intercept)
        noise = np.average(draws.precision**-0.5, weights=draws.sizes, keepdims=True)
        # A constant column has no effect, and any unit will do for it.
        units = np.nan_to_num(problem.encoder.term_scales[1][first:], posinf=1.0)
        self.unit = self._as_linear(problem.response.effects(np.ones(1), noise**-2.0)) / units
        spreads = np.maximum(problem.term_spreads[first:], 1e-100)
        self.material = self.unit * MATERIAL * noise / spreads

    def batches(
        self, chosen: Array, rows: Array, row: Array, term: Array
    ) -> Iterator[tuple[Array, Array]]:
        """Yield, by draw and entry, the effects and a copy in which only those that count remain.

        Entry e is for ``rows[row[e]]`` and ``term[e]``. An effect counts if its coefficient is in
        the regression, or if products or a propensity make it material.
        """
        problem, n_terms = self._problem, self._problem.encoder.n_terms
        width = len(rows) * n_terms if self.vary_by_row else len(row)
        step = max(_BATCH_NUMBERS // width, 1)
        for batch in np.split(chosen, range(step, len(chosen), step)):
            draws = self._draws.take(self.places[batch])
            own = draws.starts[:-1, None] + self._labels[self._used[batch]][:, rows]
            if not self.vary_by_row:
                effects = self._effects(Lines(draws.coef, draws.precision))
                values = effects.ravel().take(own[:, row] + term * effects.shape[1])
                yield values, values
                continue
            x = np.tile(problem.data.terms.take(rows).dense(n_terms), (len(batch), 1))
            effects = self._effects(regressions_of(problem, draws).lines(x, own.ravel()))
            values = effects[term, len(rows) * np.arange(len(batch))[:, None] + row]
            is_in = draws.coef[term + int(problem.encoder.intercept), own[:, row]] != 0.0
            yield values, values * (is_in | (np.abs(values) > self.material[term]))

    def _effects(self, lines: Lines) -> Array:
        return self._as_linear(user_coefficients(self._problem, *lines)[1])

    def _as_linear(self, effects: Array) -> Array:
        return np.log(np.maximum(effects, 1e-300)) if self._problem.response.is_log else effects
