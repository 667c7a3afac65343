"""A missing number's distribution from a quantile forest, where a regression would misplace it.

Real columns often hang together along a curve, or tightly in some rows and loosely in others. A
latent value off that shape lets products stand in for the column's effect, which then shrinks.
"""

import numpy as np
from scipy import sparse
from sklearn.ensemble import ExtraTreesRegressor

from ..._typing import Array

_N_TREES, _LEAF_ROWS = 24, 5  # Few trees, since each column that lacks much gets a forest.
_MOST_KNOWN, _MOST_DISTINCT = 2000, 4000  # Rows that grow the trees, and gaps told apart.


def forest_quantiles(
    known: Array, values: Array, lacking: Array, levels: Array
) -> tuple[Array, Array, Array]:
    """Return tables of quantiles, each gap's table, and the known rows' left-out means.

    ``known`` and ``lacking`` hold the predictors, in the rows that have the values and the rest.
    """
    order = np.argsort(values[:_MOST_KNOWN], kind="stable")
    forest = ExtraTreesRegressor(_N_TREES, min_samples_leaf=_LEAF_ROWS, random_state=0)
    leaves = forest.fit(known[order], values[order]).apply(known[order])
    own = forest.apply(lacking)
    key = np.arange(len(own)) if len(own) <= _MOST_DISTINCT else own[:, 0]
    _, first, table = np.unique(key, return_index=True, return_inverse=True)
    width = leaves.max() + 1

    def members(found: Array) -> sparse.csr_array:
        places = (found + width * np.arange(_N_TREES)).ravel()
        starts = _N_TREES * np.arange(len(found) + 1)
        return sparse.csr_array(
            (np.ones(found.size), places, starts), (len(found), width * _N_TREES)
        )

    donors = members(leaves)
    sizes, totals = donors.sum(axis=0), values[order] @ donors
    weights = (members(own[first]) @ (donors / np.maximum(sizes, 1.0)).T).toarray() / _N_TREES
    below = np.cumsum(weights, axis=1) - weights / 2
    ascending = values[order]
    quantiles = [  # Past its few donors, a gap's tails run out to the column's extremes.
        np.interp(
            levels, np.r_[0.0, b[w > 0], 1.0], np.r_[ascending[0], ascending[w > 0], ascending[-1]]
        )
        for b, w in zip(below, weights, strict=True)
    ]
    places = leaves + width * np.arange(_N_TREES)
    left_out = np.empty(len(order))
    left_out[order] = ((totals[places] - values[order, None]) / (sizes[places] - 1.0)).mean(axis=1)
    return np.array(quantiles), table, left_out
