"""Each arm's average in the training rows, corrected by the residuals: the one-step posterior.

With μ a draw's prediction under the arm, π the propensity and w a Bayesian bootstrap of the units,

    link(mean) = link(Σ w μ / Σ w) + link(Σ v y / Σ v) - link(Σ v μ / Σ v),   v = w [arm] / π.

It is right if μ is, since the last two then agree, or if π is, since the first and the last do.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._model.problem import Problem
from .._typing import Array
from .draws import AnyDraws
from .measures import Quantity
from .predictive.distribution import Predictive, row_batches
from .predictive.own_rows import training_rows

# The bootstrap, and not the model, decides the interval. So each of these serves several of those.
MOST_DRAWS = 200
_COMPLETIONS = 4  # With one, the doubt about a row's gaps would count twice in its residual.
_FEWEST_EVENTS = 5  # With fewer in an arm, their bootstrap is no guide.
_BY_CHANCE = 2.5  # Standard deviations of the difference between the two averages.
CONTINUOUS_DOSE = "a continuous dose has no correction"


class ArmMeans(NamedTuple):
    """Draws of some arms' averages, each of shape (n_arms, n_draws)."""

    model: Array
    corrected: Array
    obstacles: list[str]  # By arm: why it has no correction, or "".

    def pair(self, a: int, b: int) -> tuple[Array, str]:
        """Return the draws to report for two of the arms, and why those are the model's, or ""."""
        obstacle = self.obstacles[a] or self.obstacles[b]
        return (self.model if obstacle else self.corrected)[[a, b]], obstacle

    def model_differs(self, a: int, b: int) -> bool:
        """Say whether the model's own difference is further from the corrected than by chance.

        If the model is right it is the more precise, and the two differ by what it gains (Hausman).
        """
        own, corrected = self.model[b] - self.model[a], np.diff(self.pair(a, b)[0], axis=0)[0]
        chance = np.sqrt(max(corrected.var() - own.var(), corrected.var() / 4))
        return bool(abs(own.mean() - corrected.mean()) > _BY_CHANCE * chance)


class Target(NamedTuple):
    """Whom an average is for."""

    rows: Array  # A mask of the training rows.
    arm: int | None = None  # If given, those of them who had this arm.


def arm_means(
    problem: Problem, draws: AnyDraws, quantity: Quantity, arms: Sequence[int], target: Target
) -> ArmMeans:
    """Return the averages under some arms, given by their positions."""
    rows = training_rows(problem, draws.thinned(MOST_DRAWS))
    rows = replace(rows, n_completions=_COMPLETIONS)
    return correct(rows, quantity, problem.y, arms, target, draws.n_draws)


def correct(
    training: Predictive,
    quantity: Quantity,
    outcomes: Array,
    arms: Sequence[int],
    target: Target,
    n_draws: int,
) -> ArmMeans:
    """Return so many draws of ``arm_means``, given the training rows' predictions and outcomes."""
    problem, n_model = training.problem, training.draws.n_draws
    assert problem.treatment is not None
    assert problem.assignment is not None
    arm, chances, n_rows = problem.arms.of_row, problem.assignment.propensity, len(problem.y)
    unit = np.arange(n_rows) if problem.unit_codes is None else problem.unit_codes
    whom = target.rows & (target.arm is None or arm == target.arm)
    odds = target.rows * (1.0 if target.arm is None else chances[:, target.arm])
    inverse, y = np.array([odds * (arm == a) / chances[:, a] for a in arms]), np.zeros(n_rows)
    obstacles = []
    for own in inverse > 0.0:
        values = quantity.observed(outcomes[own])
        y[own] = 0.0 if values is None else values
        obstacles.append(_obstacle(quantity, values, outcomes[own], unit[own]))

    # The first of the replicates has equal weights. Sums are of w, wμ, v, vμ and vy.
    n_replicates, rng = 1 + -(-n_draws // n_model), np.random.default_rng(0)
    sums = np.zeros((len(arms), 5, n_replicates, n_model))
    order = np.flatnonzero(target.rows)[np.argsort(unit[target.rows], kind="stable")]
    weights, last = np.ones((1, n_replicates, n_model)), -1
    for rows in (order[batch] for batch in row_batches(len(order), n_replicates * n_model)):
        place = np.cumsum(np.diff(unit[rows], prepend=last) != 0)  # A unit may span two batches.
        fresh = rng.standard_exponential((place[-1], n_replicates, n_model))
        fresh[:, 0] = 1.0
        weights, last = np.concatenate([weights[-1:], fresh])[place], unit[rows[-1]]
        for own, v, total in zip(arms, inverse[:, rows], sums, strict=True):
            mu = np.empty((len(rows), n_model))
            under_arm = training.take(rows).with_value(problem.treatment, problem.arms.codes[own])
            for batch, values in quantity.by_draw(under_arm):
                mu[batch] = values
            total[[0, 2, 4]] += np.tensordot([whom[rows], v, v * y[rows]], weights, 1)
            total[[1, 3]] += np.tensordot([whom[rows], v], weights * mu[:, None], 1)
    model, fitted, seen = (
        quantity.link(sums[:, a] / sums[:, b]) for a, b in ((1, 0), (3, 2), (4, 2))
    )
    linked = model + seen - fitted
    spread = (linked[:, 1:] - linked[:, :1]).reshape(len(arms), -1)[:, :n_draws]
    spread = (spread - spread.mean(axis=1, keepdims=True)) * _small_sample(
        inverse, unit, n_draws, rng
    )
    centre, own_mean = (part[:, 0, np.arange(n_draws) % n_model] for part in (linked, model))
    return ArmMeans(quantity.unlink(own_mean), quantity.unlink(centre + spread), obstacles)


def tell_correction(problem: Problem) -> str:
    """Say what a corrected average rests on."""
    assert problem.assignment is not None
    is_constant = not np.ptp(problem.assignment.propensity, axis=0).any()
    has_gaps = any(column.has_missing for column in problem.encoder.columns)
    if is_constant:
        return "This is the doubly robust estimate. The arms look randomised."
    gaps = ", given that the model of the missing values is" * has_gaps
    return (
        f"This is the doubly robust estimate: right if the regression or the propensity is{gaps}."
    )


def tell_obstacle(obstacle: str) -> str:
    """Say why an average is not corrected."""
    return f"This is the model's own estimate, since {obstacle}."


def tell_misfit(figure: str) -> str:
    """Say that the model's own average differs from the corrected one."""
    return (
        f"The model's own average is {figure}, which differs by more than chance. So the model "
        "misses something in this table, and its groups and rows' effects deserve less trust."
    )


def _small_sample(inverse: Array, unit: Array, n_draws: int, rng: np.random.Generator) -> Array:
    """Return factors that make the bootstrap's spread that of Student's t, where units are few."""
    totals = np.array([np.bincount(unit, weights) for weights in inverse])
    counts = np.maximum(totals.sum(axis=1) ** 2 / (totals**2).sum(axis=1), 2.0)
    # Welch's degrees of freedom, for arms of equal variance.
    degrees = np.sum(1.0 / counts) ** 2 / np.sum(1.0 / (counts**2 * (counts - 1.0)))
    degrees = max(min(degrees, np.count_nonzero(totals.any(axis=0)) - 1.0), 3.0)
    widening = np.sum(1.0 / (counts - 1.0)) / np.sum(1.0 / (counts + 1.0))
    return np.asarray(np.sqrt(widening * degrees / rng.chisquare(degrees, n_draws)))


def _obstacle(quantity: Quantity, values: Array | None, y: Array, unit: Array) -> str:
    if values is None:
        return "times that are known only within intervals have no correction"
    if not np.ptp(unit):
        return "an arm has only one row or unit"
    if np.isnan(quantity.top):
        return ""
    # An event is a value off zero, and where there is a top also one off that.
    margin = 0.5 if quantity.is_probability else 1e-9 * min(quantity.top, 1.0)
    sides = values > margin, values < quantity.top - margin
    if y.ndim == 2 and not quantity.is_probability:  # Censored rows also have values below the top.
        sides = sides[0], y[:, 1] < quantity.time
    is_few = min(map(np.count_nonzero, sides)) < _FEWEST_EVENTS
    return f"an arm has fewer than {_FEWEST_EVENTS} events, or rows without one" * bool(is_few)
