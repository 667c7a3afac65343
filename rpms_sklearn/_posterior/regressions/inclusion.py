"""Where each term has an effect."""

import numpy as np
from scipy import sparse

from ..._model.factors import factor_values, members_of
from ..._model.problem import Problem
from ..._typing import Array
from ..draws import AnyDraws, LayeredDraws, gather, owners

# An effect, or a difference between two, matters if over one standard deviation of its term it
# moves y by this many standard deviations of the noise. Less is of no use, however sure it is.
MATERIAL = 0.1


class Inclusion:
    """A term has an effect in a component if it is selected there."""

    def __init__(self, problem: Problem, draws: AnyDraws) -> None:
        self._encoder = problem.encoder
        self._fixed = (draws.coef != 0.0) & np.isfinite(problem.encoder.term_scales[1])[:, None]

    def anywhere(self) -> Array:
        """Return, for each term and component, whether it has an effect at some rows."""
        return self._fixed.copy()

    def of_each(self, x: Array) -> Array:
        """Return, for each term and component, whether it has an effect at that one's own row."""
        return self._fixed.copy()

    def by_row(self, x: Array, weights: Array) -> Array:
        """Return each row's probability for each column, given its weights of the components."""
        return np.minimum(np.einsum("rc,fc->rf", weights, self.by_column(self._fixed)), 1.0)

    def by_column(self, by_term: Array) -> Array:
        """Say for each column whether any of its terms is marked."""
        return self._encoder.by_column(np.logical_or, by_term)


class LayeredInclusion(Inclusion):
    """A term in a product has an effect at the rows where that is material.

    A curve or a step is an effect at every row. The *cells* are the pairs of a term and a component
    in which the effect varies by row.
    """

    def __init__(self, problem: Problem, draws: LayeredDraws, coef: Array) -> None:
        super().__init__(problem, draws)
        prior, spreads = problem.layered_prior, problem.term_spreads
        factors, pair, draw = prior.products.factors, draws.product_factors, owners(draws.starts)
        is_curved = np.zeros((len(spreads), draws.n_draws), bool)
        if len(draws.bend):
            is_bent = np.logical_or.reduceat(draws.bend != 0.0, prior.curves.starts[:-1], axis=0)
            is_curved[prior.curves.term] = is_bent
        is_step, product_draw = pair[1] == 0, owners(draws.product_starts)
        is_curved[factors.term[pair[0, is_step]], product_draw[is_step]] = True
        gain = spreads[:, None] * np.sqrt(draws.precision)
        coef = coef * gain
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

    def anywhere(self) -> Array:
        """Count two standard deviations of a factor as within the data."""
        return self._where(np.abs(self._base) + 2.0 * abs(self._weights).sum(axis=0))

    def of_each(self, x: Array) -> Array:
        """Add each cell's products at its component's row."""
        entries = self._weights.tocoo()
        partners, rows = self._partners[entries.row], self._component[entries.col]
        parts = entries.data * factor_values(self._factors, partners, x, rows)
        return self._where(self._base + np.bincount(entries.col, parts, len(self._base)))

    def by_row(self, x: Array, weights: Array) -> Array:
        """Add the columns that have an effect only through a cell."""
        fixed, result = self.by_column(self._fixed), super().by_row(x, weights)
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

    def _where(self, effect: Array) -> Array:
        included = self._fixed.copy()
        included[self._term, self._component] = np.abs(effect) > MATERIAL
        return included
