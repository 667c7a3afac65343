"""A row's own coefficients, where products and a warp make them differ from row to row.

A factor counts by its trend, as a curve does. The warp multiplies every effect by the slope of
the row's mean y in its latent mean. An indicator jumps, so for it that slope is taken halfway.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from .._model.factors import factor_values, members_of
from .._model.layered_arrays import WIDE_RATIO, LayeredPrior
from .._model.predictor import Summands
from .._model.problem import Problem
from .._typing import Array
from .draws import AnyDraws, LayeredDraws, gather
from .predictive.mixture import Warps

# An effect, or a difference between two, matters if over one standard deviation of its term it
# moves y by this many standard deviations of the noise. Less is of no use, however sure it is.
MATERIAL = 0.1


class Lines(NamedTuple):
    """Linear regressions of y, on the model's scale."""

    coef: Array  # (n_terms, n)
    precision: Array  # (n,)


def owners(starts: Array) -> Array:
    """Return the draw of each item, given where each draw's begin."""
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def linear_coef(prior: LayeredPrior, draws: LayeredDraws) -> Array:
    """Return each component's coefficients, with what the unshrunk functions add to them."""
    if not len(draws.unshrunk):
        return draws.coef
    added = prior.treatment.slopes.T @ draws.unshrunk
    return np.asarray(draws.coef + added[:, owners(draws.starts)], draws.coef.dtype)


def summands_of(prior: LayeredPrior, draws: LayeredDraws) -> Summands:
    """Return each draw's list: its bends, its products, and those of the unshrunk functions."""
    draw, knot = np.nonzero(draws.bend.T)
    bends, pairs = [prior.products.factors.first_bend + knot, 0 * knot], prior.treatment.pairs
    factors = np.hstack(
        [bends, draws.product_factors, np.tile(pairs, draws.n_draws)], dtype=np.int64
    )
    unshrunk = (draws.unshrunk.T @ prior.treatment.weights).ravel()
    coef = np.concatenate([draws.bend[knot, draw], draws.product_coef, unshrunk])
    every = np.repeat(np.arange(draws.n_draws), pairs.shape[1])
    draw = np.concatenate([draw, owners(draws.product_starts), every])
    order = np.argsort(draw, kind="stable")
    starts = np.searchsorted(draw[order], np.arange(draws.n_draws + 1))
    return Summands(factors.take(order, axis=1), coef[order], starts)


def local_lines(problem: Problem, draws: AnyDraws, x: Array, components: Array) -> Lines:
    """Return the regression that holds at each of some rows, in one component for each."""
    precision = draws.precision[components]
    if not isinstance(draws, LayeredDraws) or problem.layered_prior.revision == 2:
        return Lines(draws.coef[:, components], precision)
    prior, draw = problem.layered_prior, owners(draws.starts)[components]
    coef = linear_coef(prior, draws)[:, components].astype(np.float64)
    mean, factors = np.einsum("tr,rt->r", coef, x), prior.products.factors
    summands = summands_of(prior, draws)
    own, starts = gather(summands.starts, draw)
    row, pair = owners(starts), summands.factors[:, own]
    values = factor_values(factors, pair, x, row)
    mean += np.bincount(row, summands.coef[own] * values.prod(axis=0), len(x))
    slopes = summands.coef[own] * factors.trend[pair] * values[::-1]
    terms, place = members_of(factors, pair.ravel())
    np.add.at(coef, (terms, np.tile(row, 2)[place]), slopes.ravel()[place])

    lines = factor_values(factors, prior.shape.spread_terms, x)
    spread = np.exp(np.einsum("rt,tr->r", lines, draws.spread[:, draw])) / np.sqrt(precision)
    warps, wide = Warps.of(prior.shape.knots, draws.turns[:, draw]), draws.wide_share[draw]
    knots = warps.apply(warps.knots)[0]

    def stretch_at(centre: Array, rows: Array) -> Array:
        scores = (knots[:, rows] - centre) / spread[rows]
        below = (1.0 - wide[rows]) * ndtr(scores) + wide[rows] * ndtr(scores / WIDE_RATIO)
        pieces = np.diff(below, axis=0, prepend=0.0, append=1.0)
        return np.asarray((pieces / warps.slope[:, rows]).sum(axis=0))

    stretch = stretch_at(mean, np.arange(len(x)))
    term, row = np.nonzero((coef != 0.0) & is_indicator(problem)[:, None])
    jump = coef[term, row]
    coef *= stretch
    coef[term, row] = jump * stretch_at(mean[row] + (0.5 - x[row, term]) * jump, row)
    coef[0] += warps.undo(mean) - np.einsum("tr,rt->r", coef, x)
    return Lines(coef, 1.0 / ((stretch * spread) ** 2 * (1.0 + wide * (WIDE_RATIO**2 - 1.0))))


def is_indicator(problem: Problem) -> Array:
    """Say for each term whether it is 0 or 1: all are, but for the intercept and the numbers."""
    encoder = problem.encoder
    result = np.arange(encoder.n_terms) >= encoder.term_starts[0]
    result[encoder.term_starts[:-1][[c.kind == "continuous" for c in encoder.columns]]] = False
    return result


class Inclusion:
    """Where each term has an effect.

    One that is in no product has an effect if it is selected. One that is in a product has an
    effect at the rows where that is material. A curve or a step is an effect at every row.
    """

    def __init__(self, problem: Problem, draws: AnyDraws, spreads: Array) -> None:
        self._encoder = problem.encoder
        self._fixed = (draws.coef != 0.0) & np.isfinite(problem.encoder.term_scales[1])[:, None]
        self._term = self._component = np.zeros(0, np.intp)  # Of the cells that vary by row.
        if isinstance(draws, LayeredDraws):
            self._add_shared(problem.layered_prior, draws, spreads)

    def anywhere(self) -> Array:
        """Return, for each column and component, whether it has an effect at some rows."""
        included = self._fixed.copy()
        if len(self._term):  # Two standard deviations of a factor are within the data.
            reach = np.abs(self._base) + 2.0 * abs(self._weights).sum(axis=0)
            included[self._term, self._component] = reach > MATERIAL
        return self.by_column(included)

    def by_row(self, x: Array, weights: Array) -> Array:
        """Return each row's probability for each column, given its weights of the components."""
        fixed = self.by_column(self._fixed)
        result = np.einsum("rc,fc->rf", weights, fixed)
        if len(self._term):
            column = np.searchsorted(self._encoder.term_starts, self._term, side="right") - 1
            cells, cell = np.unique([column, self._component], axis=1, return_inverse=True)
            shape, is_open = (len(column), cells.shape[1]), ~fixed[column, self._component]
            to_cell = sparse.csr_array(
                (1.0 * is_open, (np.arange(len(column)), cell.ravel())), shape
            )
            values = factor_values(self._factors, self._partners, x)
            is_on = (np.abs(self._base + values @ self._weights) > MATERIAL) @ to_cell > 0.0
            # Unlike a dense product, this sums in one order whatever the size of the batch.
            to_column = sparse.csr_array(np.eye(len(fixed)))[cells[0]]
            result += (is_on * weights[:, cells[1]]) @ to_column
        return np.minimum(result, 1.0)

    def of_each(self, x: Array) -> Array:
        """Return, for each term and component, whether it has an effect at that one's own row."""
        included = self._fixed.copy()
        if len(self._term):
            entries = self._weights.tocoo()
            partners = self._partners[entries.row]
            rows = self._component[entries.col]
            parts = entries.data * factor_values(self._factors, partners, x, rows)
            effect = self._base + np.bincount(entries.col, parts, len(self._base))
            included[self._term, self._component] = np.abs(effect) > MATERIAL
        return included

    def by_column(self, by_term: Array) -> Array:
        """Say for each column whether any of its terms is marked."""
        return self._encoder.by_column(np.logical_or, by_term)

    def _add_shared(self, prior: LayeredPrior, draws: LayeredDraws, spreads: Array) -> None:
        factors, pair, draw = prior.products.factors, draws.product_factors, owners(draws.starts)
        is_curved = np.zeros((len(spreads), draws.n_draws), bool)
        if len(draws.bend):
            is_bent = np.logical_or.reduceat(draws.bend != 0.0, prior.curves.starts[:-1], axis=0)
            is_curved[prior.curves.term] = is_bent
        is_step, product_draw = pair[1] == 0, owners(draws.product_starts)
        is_curved[factors.term[pair[0, is_step]], product_draw[is_step]] = True
        gain = spreads[:, None] * np.sqrt(draws.precision)
        coef = linear_coef(prior, draws) * gain
        self._fixed |= np.abs(coef) > MATERIAL  # Which a propensity alone may bring about.

        # Each side of each product, once for each component of its draw.
        component, starts = gather(draws.starts, np.tile(product_draw[~is_step], 2))
        own, other = (np.ravel(p[:, ~is_step])[owners(starts)] for p in (pair, pair[::-1]))
        size = np.tile(draws.product_coef[~is_step], 2)[owners(starts)] * factors.trend[own]
        term, side = members_of(factors, own)
        component, other, size = component[side], other[side], size[side]
        cells, cell = np.unique(term * len(draw) + component, return_inverse=True)
        self._term, self._component = np.divmod(cells, len(draw))
        self._partners, partner = np.unique(other, return_inverse=True)
        self._weights = sparse.csc_array(
            (size * gain[term, component], (partner, cell)),
            (len(self._partners), len(cells)),
        )
        self._factors, self._base = factors, coef[self._term, self._component]
        self._fixed[self._term, self._component] = False
        self._fixed |= is_curved[:, draw]
        self._base[self._fixed[self._term, self._component]] = np.inf
