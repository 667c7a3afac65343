"""Each row's chance of each arm, from the other columns. The fit never sees y.

A ridge regression of the arms' indicators gives each a *score*: on straight lines, on curves too,
or on the few terms and products that stand clear of chance, whichever predicts left-out rows best.
A logistic regression on the scores then undoes the shrinkage, and makes them probabilities.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import chdtrc, ndtri
from sklearn.linear_model import LogisticRegression

from .._typing import Array
from .covariate_fits import left_out_ridge
from .factors import factor_values, with_factors
from .layered_arrays import FACTOR_REACH, Factors

_CHANCE = 0.01  # That a randomised trial shows a clear term, or units that differ in their arms.
_LENIENT = 0.5  # Once it is clearly not one, a false term costs less than a missed one.
_CLEAR_GAIN = 5.0  # In deviance of left-out rows. A randomised trial seldom gains as much.
_MOST_CURVED, _MOST_PAIRED, _MOST_CLEAR = 48, 24, 24  # Each summand costs a pass in every sweep.
_CLEAR_WEIGHT = 4.0  # A clear term's prior spread, beside the others'.
_LEAST_SPREAD = 0.25  # A rare category is not magnified beyond this standard deviation.
_WHOLE_UNITS = 0.9  # Units are treated whole if this share of the rows is in one with one arm.


class Scores(NamedTuple):
    """Functions of x, with the fields of ``Treatment``. There are none in a randomised trial."""

    slopes: Array
    pairs: Array
    weights: Array

    def at(self, factors: Factors, x: Array) -> Array:
        """Return their values at dense rows, of shape (n_rows, n_scores)."""
        products = factor_values(factors, self.pairs, x).prod(axis=1)
        return np.asarray(x @ self.slopes.T + products @ self.weights.T)


def fit_scores(
    x: Array, target: Array, terms: Array, factors: Factors, unit: Array | None
) -> tuple[Scores, Factors, float]:
    """Regress each target on some terms. Also return the share of their variance explained."""
    no_scores = Scores(np.zeros((0, x.shape[1])), np.zeros((2, 0), np.int64), np.zeros((0, 0)))
    none = no_scores, factors, 0.0
    terms, target = terms[np.ptp(x[:, terms], axis=0) > 0.0], target[:, np.ptp(target, axis=0) > 0]
    if not (len(terms) and target.size) or (unit is not None and not np.ptp(unit)):
        return none
    target = (target - target.mean(axis=0)) / target.std(axis=0)
    strength = np.abs(target.T @ x[:, terms]).max(axis=0) / x[:, terms].std(axis=0)
    factors, pairs, n_curves = _candidates(x, terms[np.argsort(-strength, kind="stable")], factors)
    products = [factor_values(factors, pair, x).prod(axis=1) for pair in pairs.T]
    design = np.column_stack([x[:, terms], *products])
    centre, gain = design.mean(axis=0), 1.0 / np.maximum(design.std(axis=0), _LEAST_SPREAD)
    design -= centre
    design *= gain
    plain, place = left_out_ridge(np.zeros((len(x), 1)), target, unit)[1], np.arange(len(gain))
    for chance in (_CHANCE, _LENIENT):
        is_clear, fits = _clear(design, target, unit, chance), []
        for n_open in sorted({0, len(terms), len(terms) + n_curves}):
            weight = np.where(is_clear, _CLEAR_WEIGHT, place < n_open)
            if (used := weight > 0).any():
                slopes, error = left_out_ridge(design[:, used] * weight[used], target, unit)
                coef = np.zeros((len(slopes), len(gain)))
                coef[:, used] = slopes * weight[used]
                fits.append((error, coef))
        error, coef = min(fits, key=lambda fit: fit[0])
        if _independent_rows(target, unit) * target.shape[1] * (1 - error / plain) < _CLEAR_GAIN:
            return none
    coef = coef * gain / np.maximum((design @ coef.T).std(axis=0), 1e-9)[:, None]
    slopes, weights = np.zeros((len(coef), x.shape[1])), coef[:, len(terms) :]
    slopes[:, terms], slopes[:, 0] = coef[:, : len(terms)], -coef @ centre
    is_used = weights.any(axis=0)
    return Scores(slopes, pairs[:, is_used], weights[:, is_used]), factors, 1.0 - error / plain


def arm_chances(scores: Array, arm: Array, n_arms: int) -> Array:
    """Return each row's chance of each arm, given its scores. ``arm`` is -1 where unknown."""
    is_known = arm >= 0
    if not scores.shape[1]:
        return np.tile(np.bincount(arm[is_known], minlength=n_arms) / is_known.sum(), (len(arm), 1))
    scores = 10.0 * scores  # At this scale the default penalty only keeps separated arms finite.
    fit = LogisticRegression(max_iter=1000).fit(scores[is_known], arm[is_known])
    return np.asarray(fit.predict_proba(scores))


def are_whole(treatment: Array, unit: Array) -> bool:
    """Say whether the design treats units whole, given each row's treatment in some columns."""
    members, sizes, values = by_unit(unit), np.bincount(unit), treatment.reshape(len(unit), -1)
    means = members @ values / np.maximum(sizes, 1)[:, None]
    is_whole = members @ np.abs(values - means[unit]).sum(axis=1) < 1e-9
    return bool(sizes @ (is_whole & (sizes > 1)) >= _WHOLE_UNITS * sizes @ (sizes > 1))


def unit_shares(target: Array, expected: Array, unit: Array) -> Array:
    """Return the units' mean targets if they differ by more than chance, short of all or none.

    The result is centred and scaled, with a column for each target. Otherwise it has no columns.
    """
    members, sizes = by_unit(unit), np.bincount(unit)
    means = members @ target / sizes[:, None]
    errors = target - expected
    squares = (members @ errors) ** 2 / np.maximum(sizes[:, None] * errors.var(axis=0), 1e-12)
    if are_whole(target, unit) or chdtrc(len(sizes) - 1, squares.sum(axis=0).max()) > _CHANCE:
        return means[:, :0]
    by_row = means[unit]
    return np.asarray((means - by_row.mean(axis=0)) / np.maximum(by_row.std(axis=0), 1e-9))


def with_unit_shares(chances: Array, arm: Array, unit: Array) -> Array:
    """Tilt each unit's chances to its own shares of the arms, with one more row as expected."""
    is_known, members = arm[:, None] >= 0, by_unit(unit)
    seen = members @ (np.eye(chances.shape[1])[arm] * is_known)
    sizes = seen.sum(axis=1, keepdims=True)
    wanted = (seen + members @ chances / np.bincount(unit)[:, None]) / (sizes + 1.0)
    for _ in range(10):  # Iterative proportional fitting.
        chances = chances * (wanted / np.maximum(members @ chances, 1e-12))[unit]
        chances /= chances.sum(axis=1, keepdims=True)
    return chances


def by_unit(unit: Array) -> sparse.csc_array:
    """Return the matrix that sums rows by unit."""
    return sparse.csc_array((np.ones(len(unit)), unit, np.arange(len(unit) + 1)))


def _candidates(x: Array, terms: Array, factors: Factors) -> tuple[Factors, Array, int]:
    """Add a V and steps at each number's median. Return pairs of factors, the V's alone first."""
    is_number = np.array([len(np.unique(x[:, term])) > 2 for term in terms])
    numbers = terms[is_number][:_MOST_CURVED]
    middle, ones = np.median(x[:, numbers], axis=0), np.ones(len(numbers))
    reach, first = FACTOR_REACH * ones, len(factors.term)
    shapes = (
        [middle, middle, -ones, -middle, ones, reach],
        [middle, -ones, 0 * ones, ones, 0 * ones, reach],
        [middle, 0 * ones, 0 * ones, ones, 0 * ones, reach],  # Above it,
        [middle, ones, 0 * ones, 0 * ones, 0 * ones, reach],  # and below.
    )
    pieces = np.vstack([np.column_stack(shape) for shape in shapes])
    factors = with_factors(factors, np.tile(numbers, len(shapes)), pieces, np.zeros(len(pieces)))
    steps = first + len(numbers) + np.arange(len(numbers))

    def paired() -> Iterator[tuple[int, int]]:
        yield from ((factor, 0) for factor in range(first, first + 2 * len(numbers)))
        yield from itertools.combinations(terms[:_MOST_PAIRED], 2)
        yield from itertools.combinations(steps[:_MOST_PAIRED], 2)
        sides = steps[: _MOST_PAIRED // 2, None] + len(numbers) * np.array([1, 2])
        for a, b in itertools.combinations(sides, 2):  # Two conditions that must both hold.
            yield from itertools.product(a, b)

    return factors, np.array(list(paired()), np.int64).reshape(-1, 2).T, len(numbers)


def _clear(design: Array, target: Array, unit: Array | None, chance: float) -> Array:
    """Take one column at a time, while its z-score passes Bonferroni's limit."""
    is_clear, left = np.zeros(design.shape[1], bool), target
    limit = -ndtri(chance / (2 * design.shape[1] * target.shape[1]))
    for _ in range(_MOST_CLEAR):
        parts = (design * column[:, None] for column in left.T)
        sums = parts if unit is None else (by_unit(unit) @ part for part in parts)
        z = np.max([np.abs(s.sum(axis=0)) / (np.linalg.norm(s, axis=0) + 1e-6) for s in sums], 0)
        if z.max() < limit:
            break
        is_clear[z.argmax()] = True
        left = target - design[:, is_clear] @ np.linalg.lstsq(design[:, is_clear], target)[0]
    return is_clear


def _independent_rows(target: Array, unit: Array | None) -> float:
    """Return the number of rows, over the design effect of standardised targets."""
    effect = 1.0 if unit is None else np.sum((by_unit(unit) @ target) ** 2) / target.size
    return float(len(target) / max(effect, 1.0))
