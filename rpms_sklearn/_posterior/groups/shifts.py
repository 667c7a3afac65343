"""What moves y within a group, but shows in none of its slopes.

A group merges regressions that differ only in level or spread, and x may still say which of them
a row follows. A column can thus matter greatly and have no slope at all.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._model.problem import Problem
from ..._typing import Array
from ..draws import AnyDraws, LayeredDraws
from ..predictive.distribution import Predictive
from .regressions import MATERIAL, Regressions
from .terms import Term

_MOST_ROWS = 1000
_MOST_TERMS = 4
_CURVE_ROWS, _CURVE_POINTS = 200, 25


class _Departures(NamedTuple):
    """Draws in which each regression is what it adds to that of its group, and rows to try."""

    problem: Problem
    draws: AnyDraws
    values: Array  # Without gaps, which kernels cannot read.
    is_missing: Array

    def rows(self) -> Predictive:
        """Return the rows' distribution."""
        encoded = self.problem.encoder.encode_values(self.values, self.is_missing)
        return Predictive(self.problem, self.draws, *encoded)

    def level_at(self, feature: int, value: Array | float, is_missing: bool = False) -> Array:
        """Return each draw's mean over the rows, with one column set."""
        changed = self._replace(values=self.values.copy(), is_missing=self.is_missing.copy())
        changed.values[:, feature], changed.is_missing[:, feature] = value, is_missing
        return changed.rows().latent_average_by_draw()

    def slope(self, term: Term) -> Array:
        """Return the change in the level for one unit of a term."""
        level, own = partial(self.level_at, term.feature), self.values[:, term.feature]
        if term.code is None:  # The means of the two sides lie within the data, however skewed.
            low, high = own[own <= own.mean()].mean(), own[own >= own.mean()].mean()
            return np.asarray((level(high) - level(low)) * term.column.unit / (high - low))
        if term.code < 0:
            return np.asarray(level(own, True) - level(own))
        return np.asarray(level(term.code) - level(0.0))


def find_shifts(fits: Regressions, terms: Sequence[Term]) -> dict[int, Array]:
    """Return, by position, what the terms that do so most add to their slopes in each draw."""
    problem, departures, result = fits.problem, _departures(fits, _MOST_ROWS), {}
    rows = departures.rows()
    left = rows.latent_mean() / problem.response.unit * np.sqrt(fits.precision.mean())
    design = rows.terms.dense(problem.encoder.n_terms)[:, [term.position for term in terms]]
    design = (design - design.mean(axis=0)) / np.maximum(design.std(axis=0), 1e-9)
    for _ in range(min(_MOST_TERMS, len(terms))):
        reach = (left - left.mean()) @ design / rows.n_rows
        if abs(reach[best := int(np.abs(reach).argmax())]) < MATERIAL:
            break
        left = left - reach[best] * design[:, best]
        result[terms[best].position] = departures.slope(terms[best])
    return result


def shift_curve(fits: Regressions, feature: int, x: Array) -> Array:
    """Return what a continuous column adds by shifting the level, at ascending x, in each draw."""
    departures, grid = _departures(fits, _CURVE_ROWS), np.linspace(x[0], x[-1], _CURVE_POINTS)
    levels = np.array([departures.level_at(feature, value) for value in grid])
    return np.column_stack([np.interp(x, grid, level) for level in levels.T])


def _departures(fits: Regressions, most_rows: int) -> _Departures:
    draws, shares = fits.grouping.draws, fits.grouping.destination.T
    of_draw = np.repeat(np.arange(draws.n_draws), np.diff(draws.starts))
    merged = sum(coef[:, of_draw] * share for coef, share in zip(fits.coef, shares, strict=True))
    draws = draws._replace(coef=(draws.coef - merged).astype(draws.coef.dtype))
    if isinstance(draws, LayeredDraws):
        draws = draws._replace(bend=np.zeros_like(draws.bend))
    values = fits.sample.values[:: -(-len(fits.sample.rows) // most_rows)].copy()
    is_missing = np.isnan(values)
    # Only averages over the rows are wanted, so gaps can borrow the values of other rows.
    for own, gaps, column in zip(values.T, is_missing.T, fits.problem.encoder.columns, strict=True):
        own[gaps] = column.centre if gaps.all() else np.resize(own[~gaps], gaps.sum())
    return _Departures(fits.problem, draws, values, is_missing)
