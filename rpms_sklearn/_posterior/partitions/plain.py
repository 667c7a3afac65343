"""What least squares says of each cluster's effects, as a check on a flat fit's.

A flat model can give an item a coefficient for two wrong reasons. Without an intercept, the item
may stand in for the cluster's level. And a cluster may take in a few outliers of y who share the
item, while it sends the item's other holders elsewhere. So this regression has an intercept for
each cluster, and takes in all the rows that x alone would place there.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._model.problem import Problem
from ..._typing import Array
from ..draws import AnyDraws
from ..picking import end_to_end
from ..predictive.distribution import Predictive
from .averages import Averages

_PLACING_DRAWS = 40  # Few, since each costs a pass over the rows, and they only give weights.
# x cannot tell a cluster from another if it sends the other's members there this often, compared
# with its own. The other must have this share of its rows, so as not to be a handful of outliers.
_ALIKE, _RIVAL = 2 / 3, 0.1


class PlainEffects(NamedTuple):
    """Arrays of shape (n_clusters, n_terms), in the units of ``Averages``. NaN if not fitted."""

    estimate: Array
    error: Array


def chances_from_x(problem: Problem, draws: AnyDraws, destination: Any) -> Array:
    """Return each training row's chance of each cluster, given each component's share in those."""
    used = end_to_end(draws.n_draws, _PLACING_DRAWS)
    components = np.concatenate([np.arange(*draws.starts[s : s + 2]) for s in used])
    rows = Predictive(problem, draws.take(used), problem.data.terms, problem.data.statistics)
    return rows.membership(None, destination[components])


def plain_effects(
    problem: Problem, labels: Array, chances: Array, averages: Averages, fitted: Array
) -> PlainEffects:
    """Regress y, in each cluster, on the terms that the mask ``fitted`` picks for it.

    Rows are weighted by their ``chances`` of the cluster. Where x cannot place them, as in SSP,
    the members themselves are used.
    """
    encoder, sizes = problem.encoder, np.bincount(labels)
    terms = problem.data.terms.matrix(encoder.n_terms)[:, int(encoder.intercept) :].tocsc()
    coef = np.nan_to_num(averages.mean / averages.unit)
    estimate, error = np.full((2, *fitted.shape), np.nan)
    for cluster in np.flatnonzero(fitted.any(axis=1)):
        own, weights = np.flatnonzero(fitted[cluster]), chances[:, cluster]
        sent = np.bincount(labels, weights) / sizes
        if np.sum((sent > _ALIKE * sent[cluster]) & (sizes >= _RIVAL * sizes[cluster])) > 1:
            weights = 1.0 * (labels == cluster)
        # A neighbour's opposite effect would cancel a real one, so it is taken out of its rows.
        x, opposite = terms[:, own], coef[:, own] * (coef[:, own] * coef[cluster, own] < 0.0)
        entries = x.tocoo()
        parts = entries.data * opposite[labels[entries.row], entries.col]
        y = problem.data.y - np.bincount(entries.row, parts, len(labels))
        fit = _regress(x, y, labels, weights)
        estimate[cluster, own], error[cluster, own] = fit * averages.unit[own]
    return PlainEffects(estimate, error)


def _regress(x: sparse.csc_array, y: Array, labels: Array, weights: Array) -> Array:
    """Return weighted least-squares slopes, with an intercept for each label, and errors."""
    members = sparse.csc_array((np.ones(len(y)), labels, np.arange(len(y) + 1)))
    totals = np.maximum(members @ weights, 1e-300)

    def sums(w: Array) -> Array:
        return np.asarray((members @ x.multiply(w[:, None])).toarray())

    centres, y = sums(weights) / totals[:, None], y - (members @ (weights * y) / totals)[labels]

    def gram(w: Array) -> Array:
        cross, squares = sums(w).T @ centres, (x.T @ x.multiply(w[:, None])).toarray()
        return np.asarray(squares - cross - cross.T + (members @ w) * centres.T @ centres)

    inverse = np.linalg.pinv(gram(weights), 1e-10, hermitian=True)
    slopes = inverse @ (x.T @ (weights * y))
    residuals = y - x @ slopes + (centres @ slopes)[labels]
    variance = weights @ residuals**2 / max(weights.sum() - len(slopes) - 1, 1.0)
    errors = np.sqrt(variance * np.abs(np.diag(inverse @ gram(weights**2) @ inverse)))
    return np.array([slopes, errors])
