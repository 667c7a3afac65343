"""Each row's chance of being still followed, from the times of censoring in its arm.

It is Kaplan and Meier's curve. Where the columns clearly predict who is lost in left-out rows, each
row's hazard is a multiple of that: a Cox model, on a score that is found as the propensity's is.
"""

import numpy as np
from scipy.optimize import minimize

from .._typing import Array
from .problem import Problem
from .propensity import fit_scores

_LEAST_FOLLOWED = 0.1  # A row's chance is held above this share of Kaplan and Meier's.
_FEWEST_LOST = 10  # Fewer say nothing of the columns.
_MOST_ROWS, _MOST_CELLS = 3000, 2**21  # That the score is fitted to, and that are held at once.
_REACH = 3.0  # Of a score, in standard deviations.


class Followed:
    """G(t), for some rows. In a tie, events come before censoring."""

    def __init__(self, time: Array, is_lost: Array, risk: Array | None = None) -> None:
        self._risk = np.ones(len(time)) if risk is None else risk
        self.steps, n_lost = np.unique(time[is_lost], return_counts=True)
        n_at_risk, total = (_at_risk(time, is_lost, w) for w in (np.ones(len(time)), self._risk))
        hazard = -np.log(np.maximum(1.0 - n_lost / n_at_risk, 1e-12))
        self._plain = np.append(0.0, np.cumsum(hazard))
        self._baseline = np.append(0.0, np.cumsum(hazard * n_at_risk / total))

    def weight(self, n_steps: Array) -> Array:
        """Return 1 / G, after so many of ``steps``: an array whose last axis is the rows."""
        most = self._plain[n_steps] - np.log(_LEAST_FOLLOWED)
        return np.asarray(np.exp(np.minimum(self._risk * self._baseline[n_steps], most)))


def dropout_risks(problem: Problem, rows: Array, time: Array, is_lost: Array) -> Array | None:
    """Return some training rows' relative hazards of being lost, or None if X does not tell."""
    if is_lost.sum() < _FEWEST_LOST:
        return None
    encoder, prior = problem.encoder, problem.layered_prior
    size = max(min(_MOST_CELLS // encoder.n_terms, _MOST_ROWS), _MOST_ROWS // 8)
    fitted = np.random.RandomState(0).permutation(len(rows))[:size]
    residuals = is_lost - _hazards(time, is_lost, np.ones(len(rows)))
    scores, factors, _ = fit_scores(
        problem.data.terms.take(rows[fitted]).dense(encoder.n_terms),
        residuals[fitted, None],
        np.arange(1, encoder.n_terms),
        prior.products.factors,
        None if problem.unit_codes is None else problem.unit_codes[rows[fitted]],
    )
    if not len(scores.slopes):
        return None
    batches = np.split(rows, range(size, len(rows), size))
    tables = (problem.data.terms.take(batch).dense(encoder.n_terms) for batch in batches)
    score = np.concatenate([scores.at(factors, x)[:, 0] for x in tables]).clip(-_REACH, _REACH)
    # The score is linear in the chance of being lost, which the log hazard is not.
    return _cox(np.column_stack([score, score**2 / 2]), time, is_lost)


def _cox(design: Array, time: Array, is_lost: Array) -> Array:
    """Return the relative hazards that maximise Breslow's likelihood, with a slight penalty."""
    design, n_lost = design - design.mean(axis=0), np.unique(time[is_lost], return_counts=True)[1]

    def loss(coef: Array) -> tuple[float, Array]:
        risk = np.exp(design @ coef)
        value = n_lost @ np.log(_at_risk(time, is_lost, risk)) - np.sum(design[is_lost] @ coef)
        return value + coef @ coef / 2, (_hazards(time, is_lost, risk) - is_lost) @ design + coef

    fit = minimize(loss, np.zeros(design.shape[1]), jac=True, bounds=[(-5, 5)] * design.shape[1])
    return np.asarray(np.exp(design @ fit.x))


def n_steps_at_risk(time: Array, is_lost: Array) -> Array:
    """Return at how many of the distinct times of censoring each row could have been lost."""
    return np.asarray(np.searchsorted(np.unique(time[is_lost]), time) + is_lost)


def _at_risk(time: Array, is_lost: Array, weights: Array) -> Array:
    """Sum the weights of the rows at risk at each of those times."""
    totals = np.bincount(n_steps_at_risk(time, is_lost), weights)
    return np.cumsum(totals[::-1])[::-1][1:]


def _hazards(time: Array, is_lost: Array, risk: Array) -> Array:
    """Return each row's cumulative hazard of being lost, while it was at risk."""
    steps = np.unique(time[is_lost], return_counts=True)[1] / _at_risk(time, is_lost, risk)
    return np.asarray(risk * np.append(0.0, np.cumsum(steps))[n_steps_at_risk(time, is_lost)])
