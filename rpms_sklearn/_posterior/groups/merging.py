"""Within one draw, merge the components whose slopes fit their rows alike.

Components that differ only in intercept or spread are the shape of the noise, and those with equal
slopes are not identified at all. So a few are chosen to stand for all. The loss of a choice is
the squared error, in units of each row's noise, that it adds to the fit of the slopes, plus a
price for each one chosen.
"""

import numpy as np
from scipy import sparse

from ..._typing import Array

# A slope that is drawn at random adds a few units of squared error, and a draw has many of those.
_PRICE = 14.0
# With very many rows any difference is certain. A group must also be worth this much a row.
_PRICE_PER_ROW = 0.005


def merge_components(costs: Array, labels: Array, n_rows: int, limit: int) -> Array:
    """Return each component's merged group, numbered from 0, given a sample of the rows."""
    costs, price = costs * (n_rows / len(labels)), _PRICE + _PRICE_PER_ROW * n_rows
    chosen = np.unique(labels)
    # Drop the one that is least missed, for as long as that lowers the loss.
    while len(chosen) > 1:
        table = costs[:, chosen]
        best, second = np.partition(table, 1, axis=1)[:, :2].T
        harm = np.bincount(table.argmin(axis=1), second - best, len(chosen))
        if harm.min() > price and len(chosen) <= limit:
            break
        chosen = np.delete(chosen, harm.argmin())
    return np.unique(costs[:, chosen].argmin(axis=1), return_inverse=True)[1]


def merging_costs(terms: sparse.csr_array, labels: Array, coef: Array, precision: Array) -> Array:
    """Return, at [h, k], what the rows of h lose by the slopes of k, with their own intercept."""
    fits = terms @ coef.astype(np.float64)
    gaps = fits - fits[np.arange(len(labels)), labels][:, None]
    members = sparse.csc_array(
        (np.ones(len(labels)), labels, np.arange(len(labels) + 1)), (len(precision), len(labels))
    )
    sizes = np.maximum(np.bincount(labels, minlength=len(precision)), 1)[:, None]
    squares = members @ gaps**2 - (members @ gaps) ** 2 / sizes
    return np.asarray(np.maximum(squares, 0.0) * precision[:, None])


def are_outcomes(gates: Array, sizes: Array) -> Array:
    """Say which two components the treatment moves rows between, given its terms in their gates.

    Those are outcomes of the treatment, and no kinds of people. The log odds ratio must be four of
    its standard errors, of which a draw's own doubt accounts for one.
    """
    variance = 4.0 / np.maximum(sizes, 1.0)
    gap = np.abs(gates[:, None] - gates[..., None]).max(axis=0, initial=0.0)
    return np.asarray(gap > 4.0 * np.sqrt(variance + variance[:, None]))
