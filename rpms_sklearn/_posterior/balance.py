"""How alike the arms are in each term, as they are and weighted by the inverse propensity."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import stdtrit

from .._model.problem import Problem
from .._model.propensity import by_unit
from .._typing import Array
from .._wording import NAME_WIDTH, listed, shorten
from .target import Target

_BALANCED = 0.1  # The usual limit of a standardised difference.
_CHANCE = 0.01  # That a randomised trial is said to have an unbalanced term.
_MOST_NAMED = 3


def balance(problem: Problem, among: Any = None) -> dict[str, Any]:
    """Return the columns of `balance`: each arm's standardised differences from the first."""
    if problem.treatment is None or problem.assignment is None:
        raise ValueError("This model has no treatment. Fit it with treatment= naming that column.")
    if not problem.arms.codes:
        raise ValueError("The treatment is a continuous dose, so it has no arms to balance.")
    terms, others = _Terms(problem), range(1, len(problem.arms.codes))
    targets = [Target.read(problem, among, arm) for arm in others]
    if not len(targets[0].of_arm(problem, 0)):
        raise ValueError(
            f"among leaves arm {problem.arms.labels[0]!r} empty, the one to compare with."
        )
    gaps = [terms.gaps(target, 0, arm) for target, arm in zip(targets, others, strict=True)]
    plain, weighted = np.hstack(gaps)
    return {
        "term": np.tile(terms.names, len(others)),
        "arm": np.repeat(np.array(problem.arms.labels[1:], object), len(terms.names)),
        "plain": plain,
        "weighted": weighted,
    }


def tell_imbalance(problem: Problem, target: Target, a: int, b: int) -> str:
    """Name the terms that weighting leaves unbalanced between two arms, by more than chance."""
    terms = _Terms(problem)
    gaps, degrees = terms.gaps(target, a, b)[1], target.few_units(problem, (a, b))[1]
    limit = -stdtrit(degrees, _CHANCE / (2 * max(len(gaps), 1) * (len(problem.arms.codes) - 1)))
    found = np.flatnonzero((np.abs(gaps) > _BALANCED) & (terms.scores(target, a, b) > limit))
    found = found[np.argsort(-np.abs(gaps[found]), kind="stable")]
    named = [f"{shorten(terms.names[t], NAME_WIDTH)} ({gaps[t]:+.2f})" for t in found]
    worst = listed(named, _MOST_NAMED)
    return (
        f"Weighting leaves the arms unbalanced, by more than chance, in {worst}: see "
        "balance(). There the estimate rests on the regression."
    ) * bool(named)


class _Terms:
    """All terms but the treatment's and the constant ones, in the rows where each is known."""

    def __init__(self, problem: Problem) -> None:
        encoder, self._problem = problem.encoder, problem
        table = problem.data.terms.matrix(encoder.n_terms)
        column = np.repeat(np.arange(len(encoder.columns)), np.diff(encoder.term_starts))
        kept = np.flatnonzero(
            (column != problem.treatment) & np.isfinite(encoder.term_scales[1][1:])
        )
        self.names = np.array(encoder.term_names, object)[kept]
        # A missing value holds the mean, which is taken out.
        marker = encoder.term_starts[column[kept] + 1] - 1
        has_gaps = np.array([encoder.columns[c].has_missing for c in column[kept]], bool)
        self._lacking = sparse.csr_array(table[:, marker] * (has_gaps & (marker != 1 + kept)))
        self._values = table[:, 1 + kept] - table[:, 1 + kept] * self._lacking

    def gaps(self, target: Target, a: int, b: int) -> Array:
        """Return the standardised differences of b from a: the plain ones, and the weighted."""
        means, variances = [], []
        for rows, weights in (target.weights(self._problem, arm) for arm in (a, b)):
            plain, squares = (self._mean(rows, np.ones(len(rows)), power) for power in (1, 2))
            means.append([plain, self._mean(rows, weights, 1)])
            variances.append(
                np.maximum(squares - plain**2, 0.0) * len(rows) / max(len(rows) - 1, 1)
            )
        with np.errstate(divide="ignore", invalid="ignore"):
            gaps = np.subtract(means[1], means[0]) / np.sqrt(np.mean(variances, axis=0))
        return np.where(np.isclose(means[1], means[0], 0, 1e-12), 0.0, gaps)

    def scores(self, target: Target, a: int, b: int) -> Array:
        """Return the size of each weighted difference, in its standard errors over the units."""
        signed = np.zeros(len(self._problem.y))
        for sign, arm in ((-1.0, a), (1.0, b)):
            rows, weights = target.weights(self._problem, arm)
            signed[rows] = sign * weights / weights.sum()
        centre = np.nan_to_num(self._mean(np.arange(len(signed)), np.abs(signed), 1))
        members = sparse.csr_array(by_unit(self._problem.independent) * signed)
        # A unit's part is its own sum less the centre times its weight. Only the first is sparse.
        own, weight = members @ (self._values + self._lacking * centre), members.sum(axis=1)
        squares = own.power(2).sum(axis=0) - 2.0 * centre * (weight @ own)
        squares += centre**2 * (weight @ weight)
        return np.asarray(np.abs(own.sum(axis=0)) / np.sqrt(np.maximum(squares, 1e-18)))

    def _mean(self, rows: Array, weights: Array, power: int) -> Array:
        known = weights.sum() - weights @ self._lacking[rows]
        total = weights @ self._values[rows].power(power)
        return np.asarray(total / np.where(known > 1e-9 * weights.sum(), known, np.nan))
