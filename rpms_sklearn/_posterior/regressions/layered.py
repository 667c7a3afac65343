"""A layered fit's regressions, whose products and warp make slopes differ from row to row.

A factor counts by its trend, as a curve does. The warp multiplies every effect by the slope of
the row's mean y in its latent mean. An indicator jumps, so for it that slope is taken halfway.
"""

from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.special import ndtr

from ..._model.factors import factor_values, members_of
from ..._model.layered_arrays import WIDE_RATIO, LayeredPrior
from ..._model.predictor import Summands
from ..._typing import Array
from ..draws import LayeredDraws, gather, owners
from ..predictive.mixture import Warps
from .flat import Lines, Regressions
from .inclusion import Inclusion, LayeredInclusion

_CURVE_ROWS = 2000  # The spread of a curve is taken over this many rows.


class LayeredRegressions(Regressions):
    """``Regressions`` documents the methods."""

    vary_by_row: ClassVar[bool] = True
    draws: LayeredDraws

    @property
    def prior(self) -> LayeredPrior:
        """The problem's."""
        return self.problem.layered_prior

    @cached_property
    def coef(self) -> Array:
        """Each component's coefficients, with what the unshrunk functions add to them."""
        prior, draws = self.prior, self.draws
        if not len(draws.unshrunk):
            return draws.coef
        added = prior.treatment.slopes.T @ draws.unshrunk
        return np.asarray(draws.coef + added[:, owners(draws.starts)], draws.coef.dtype)

    @cached_property
    def summands(self) -> Summands:
        """Each draw's list: its bends, its products, and those of the unshrunk functions."""
        prior, draws = self.prior, self.draws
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

    def lines(self, x: Array, components: Array) -> Lines:
        """Add the trends of the bends and products at each row, and undo the warp."""
        if self.prior.revision == 2:  # A stored model keeps the answers that it gave.
            return super().lines(x, components)
        draw, summands = owners(self.draws.starts)[components], self.summands
        coef, factors = self.coef[:, components].astype(np.float64), self.prior.products.factors
        mean = np.einsum("tr,rt->r", coef, x)
        own, starts = gather(summands.starts, draw)
        row, pair = owners(starts), summands.factors[:, own]
        values = factor_values(factors, pair, x, row)
        mean += np.bincount(row, summands.coef[own] * values.prod(axis=0), len(x))
        slopes = summands.coef[own] * factors.trend[pair] * values[::-1]
        terms, place = members_of(factors, pair.ravel())
        np.add.at(coef, (terms, np.tile(row, 2)[place]), slopes.ravel()[place])
        return self._unwarped(Lines(coef, self.draws.precision[components]), mean, x, draw)

    def inclusion(self) -> Inclusion:
        """Count what the products add."""
        return LayeredInclusion(self.problem, self.draws, self.coef)

    def acting(self) -> Array:
        """Add the terms of products, units, the spread, gates and the propensity."""
        prior, summands, result = self.prior, self.summands, super().acting()
        terms, place = members_of(prior.products.factors, summands.factors.ravel())
        result[terms, np.tile(owners(summands.starts), 2)[place]] = True
        result[prior.units.terms] = True
        result[prior.shape.spread_terms] |= self.draws.spread != 0.0
        result[prior.features.term] |= np.diff(self.draws.starts) > 1
        return np.asarray(result | prior.treatment.slopes.any(axis=0)[:, None])

    def variance_beyond_trends(self) -> Array:
        """Take the bends' variance over some of the rows. A product has unit variance."""
        problem, draws = self.problem, self.draws
        prior, n_rows, pair = self.prior, len(problem.y), draws.product_factors
        result = np.zeros((problem.encoder.n_terms, draws.n_draws))
        rows = problem.data.terms.take(np.arange(0, n_rows, -(-n_rows // _CURVE_ROWS)))
        factors, x = prior.products.factors, rows.dense(len(result))
        for curve, term in enumerate(prior.curves.term):
            own = np.arange(*prior.curves.starts[curve : curve + 2])
            bends = factor_values(factors, factors.first_bend + own, x)
            squares = np.sum(draws.bend[own] * (bends.T @ bends @ draws.bend[own]), axis=0)
            result[term] = np.abs(squares) / len(x)
        terms = prior.products.factors.term[np.where(pair == 0, pair[0], pair)]
        np.add.at(result, (terms, owners(draws.product_starts)), draws.product_coef**2 / 2)
        return result

    def bending(self, doses: list[int]) -> Array:
        """Sum the sizes of the coefficients."""
        (factors, coef, _), draws = self.summands, self.draws
        term = self.prior.products.factors.term[factors[0]]
        is_bend = (factors[1] == 0) | np.isin(term, doses)
        totals = np.bincount(term, np.abs(coef) * is_bend, len(draws.coef))
        return np.asarray(totals * np.sqrt(np.median(draws.precision)) / draws.n_draws)

    def products(self) -> tuple[Array, Array]:
        """Look up the factors' columns."""
        products, draws = self.prior.products, self.draws
        return products.column[products.factors.term[draws.product_factors]], owners(
            draws.product_starts
        )

    def gates(self) -> tuple[Array, Array]:
        """Look up the features' columns."""
        return self.prior.products.column[self.prior.features.term], self.draws.rule

    def _unwarped(self, latent: Lines, mean: Array, x: Array, draw: Array) -> Lines:
        """Turn each row's line on the warped scale, whose value is ``mean``, into one of y."""
        (coef, precision), prior, draws = latent, self.prior, self.draws
        lines = factor_values(prior.products.factors, prior.shape.spread_terms, x)
        spread = np.exp(np.einsum("rt,tr->r", lines, draws.spread[:, draw])) / np.sqrt(precision)
        warps, wide = Warps.of(prior.shape.knots, draws.turns[:, draw]), draws.wide_share[draw]
        knots = warps.apply(warps.knots)[0]

        def stretch_at(centre: Array, rows: Array) -> Array:
            scores = (knots[:, rows] - centre) / spread[rows]
            below = (1.0 - wide[rows]) * ndtr(scores) + wide[rows] * ndtr(scores / WIDE_RATIO)
            pieces = np.diff(below, axis=0, prepend=0.0, append=1.0)
            return np.asarray((pieces / warps.slope[:, rows]).sum(axis=0))

        stretch = stretch_at(mean, np.arange(len(x)))
        term, row = np.nonzero((coef != 0.0) & self.problem.encoder.is_indicator[:, None])
        jump = coef[term, row]
        coef *= stretch
        coef[term, row] = jump * stretch_at(mean[row] + (0.5 - x[row, term]) * jump, row)
        coef[0] += warps.undo(mean) - np.einsum("tr,rt->r", coef, x)
        return Lines(coef, 1.0 / ((stretch * spread) ** 2 * (1.0 + wide * (WIDE_RATIO**2 - 1.0))))
