"""The regression's terms as a reader meets them: what is compared with what, and the result."""

import math
from typing import NamedTuple

import numpy as np

from ..._model.problem import Problem
from ..._tables.columns import Column
from ..._typing import Array
from ..wording import central, estimate, roundest, shorten
from .regressions import MATERIAL, Regressions

_PLAIN_SCALES = (0.1, 100.0)  # A column with another spread is quoted per power of ten.
_GRID = np.linspace(0.02, 0.98, 49)  # The quantiles at which a curve is judged.
_SLIGHT = 0.1  # Bends that are less than this share of a curve's spread leave it a fair line.
_ONE_BEND = 0.75  # Two straight pieces stand for a curve if they hold this much of its bending.
_BENDS = "bends: this is only its trend"


class Term(NamedTuple):
    """One term. Its effect is that of ``step`` more of a number, or of a level."""

    position: int  # Among the model's terms.
    feature: int
    column: Column
    code: int | None  # The level; None for a number, and -1 for a missing value.
    n_rows: int  # On the rarer side of the comparison.
    step: float

    def label(self, width: int | None = None) -> str:
        """Say what is compared, with the name and the levels cut to ``width``."""
        column, name = self.column, shorten(self.column.name, width)
        if self.code is None:
            return f"{name}, per {'unit' if self.step == 1.0 else format(self.step, ',.12g')}"
        if self.code < 0:
            return f"{name} missing"
        if column.keys == [0.0, 1.0]:
            return name
        level, base = (shorten(column.labels[code], width) for code in (self.code, 0))
        return f"{name}: {level} vs {base}"

    def comparable(self) -> "Term":
        """Return the term with a round step of about two standard deviations, like a binary's."""
        if self.code is not None:
            return self
        return self._replace(step=roundest(1.2 * self.column.scale, 2.8 * self.column.scale))


class Effect(NamedTuple):
    """A term's effect in some of the groups. ``remark`` tells of a curve."""

    term: Term
    among: Array  # A mask of the groups.
    mean: float
    low: float
    high: float
    value: str
    interval: str
    remark: str = ""


def missing_counts(problem: Problem) -> list[int]:
    """Return the number of training rows that lack each column."""
    encoder = problem.encoder
    sums = problem.data.terms.matrix(encoder.n_terms).sum(axis=0)[encoder.term_starts[1:] - 1]
    return [int(n) if c.has_missing else 0 for n, c in zip(sums, encoder.columns, strict=True)]


def list_terms(problem: Problem) -> list[Term]:
    """Return the terms that can vary, without the intercept."""
    encoder, n_rows, terms = problem.encoder, len(problem.y), []
    for feature, n_missing in enumerate(missing_counts(problem)):
        column, first = encoder.columns[feature], int(encoder.term_starts[feature])
        last = first + column.n_value_terms
        if column.kind == "continuous":
            is_plain = _PLAIN_SCALES[0] <= column.scale < _PLAIN_SCALES[1]
            step = 1.0 if is_plain else 10.0 ** math.floor(math.log10(column.scale))
            terms.append(Term(first, feature, column, None, n_rows - n_missing, step))
        for code, count in enumerate(column.counts[1:], start=1):
            rarer = min(count, column.counts[0])
            terms.append(Term(first + code - 1, feature, column, code, rarer, 1.0))
        if column.has_missing:
            terms.append(Term(last, feature, column, -1, min(n_missing, n_rows - n_missing), 1.0))
    return terms


def term_effect(
    fits: Regressions, term: Term, among: Array, level: float, shift: Array | float = 0.0
) -> Effect:
    """Return the average effect in the groups that a mask picks, if any, plus a shift."""
    slope = fits.pool(fits.coef[:, term.position], among) if among.any() else 0.0
    unit = fits.problem.encoder.term_scales[1][term.position]
    return _effect(fits, term, among, (slope + shift) / unit, level)


def bending(fits: Regressions, term: Term) -> float:
    """Return the spread of a term's bends, in units of the noise, or 0 if it is near straight."""
    if term.code is not None or not len(known := fits.known_values(term.feature, fits.sizes > 0)):
        return 0.0
    x, root = np.quantile(known, _GRID), np.sqrt(fits.precision)
    spread = float((fits.bends(term.feature, x) * root).mean(axis=1).std())
    whole = (fits.curve(term.feature, x, fits.sizes > 0) * root).mean(axis=1).std()
    return spread if spread > max(MATERIAL / 2, _SLIGHT * whole) else 0.0


def curve_remark(fits: Regressions, term: Term, among: Array, level: float) -> str:
    """Tell of a curve by the two straight pieces that follow it best, where two are enough."""
    if len(known := fits.known_values(term.feature, among)) < len(_GRID):
        return _BENDS
    x = np.quantile(known, _GRID)
    curve, distinct = fits.curve(term.feature, x, among), np.unique(x)
    mean, z = curve.mean(axis=1), (x - term.column.centre) / term.column.scale

    def pieces(knot: float) -> Array:
        gap = (x - knot) / term.column.scale
        return np.column_stack([np.ones(len(x)), np.minimum(gap, 0.0), np.maximum(gap, 0.0)])

    def misfit(design: Array) -> float:
        return float(np.sum((mean - design @ np.linalg.lstsq(design, mean)[0]) ** 2))

    places = [p for p in range(1, len(distinct) - 1) if x[3] < distinct[p] < x[-4]]
    if places:
        best = min(places, key=lambda place: misfit(pieces(distinct[place])))
        knot = roundest(*(distinct[best] + distinct[[best - 1, best + 1]]) / 2)
        if misfit(pieces(knot)) < (1.0 - _ONE_BEND) * misfit(np.vander(z, 2)):
            slopes = np.linalg.lstsq(pieces(knot), curve)[0][1:] / term.column.scale
            below, above = (_effect(fits, term, among, slope, level).value for slope in slopes)
            return f"bends: {below} up to {knot:.12g}, then {above}"
    return _BENDS


def _effect(fits: Regressions, term: Term, among: Array, slope: Array, level: float) -> Effect:
    response, draws = fits.problem.response, fits.effects(slope * term.step)
    mean, (low, high) = float(response.mean_effect(draws)), central(draws, level)
    if low == high == response.no_effect:
        return Effect(term, among, mean, low, high, "no effect", "")
    return Effect(term, among, mean, low, high, *estimate(mean, low, high, response.is_log))
