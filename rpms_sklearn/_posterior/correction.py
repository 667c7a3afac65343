"""Each arm's average in the training rows, corrected by the residuals: the one-step posterior.

With μ a draw's prediction under the arm, π the propensity and w a Bayesian bootstrap of the units,

    link(mean) = link(Σ w μ / Σ w) + link(Σ v y / Σ v) - link(Σ v μ / Σ v),   v = w [arm] / π.

It is right if μ is, since the last two then agree, or if π is, since the first and the last do.
Where whole units have one arm, μ is a new unit's. A censored y is replaced as in ``completed``.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.stats import chi2

from .._model.problem import Problem
from .._model.propensity import are_whole
from .._typing import Array
from .._wording import FEWEST_ROWS
from .completed import Completed
from .draws import AnyDraws
from .measures import MOST_DRAWS, Quantity
from .predictive.distribution import Predictive, row_batches
from .predictive.own_rows import training_rows
from .target import Target

_COMPLETIONS = 4  # With one, the doubt about a row's gaps would count twice in its residual.
_FEWEST_EVENTS = 5  # With fewer in an arm, their bootstrap is no guide.
_BY_CHANCE = 2.5  # Standard deviations of the difference between the two averages.
_RECENTRINGS = 4  # One is exact, but for the logit.
CONTINUOUS_DOSE = "a continuous dose has no correction"


class ArmMeans(NamedTuple):
    """Draws of two arms' averages, each of shape (2, n_draws)."""

    model: Array
    corrected: Array
    obstacles: list[str]  # By arm: why it has no correction, or "".
    has_dropout: list[bool]  # By arm: whether the columns predict who is lost.

    def pair(self) -> tuple[Array, str]:
        """Return the draws to report, and why those are the model's, or ""."""
        obstacle = self.obstacles[0] or self.obstacles[1]
        return self.model if obstacle else self.corrected, obstacle

    def model_differs(self) -> bool:
        """Say whether the model's own difference is further from the corrected than by chance.

        If the model is right it is the more precise, and the two differ by what it gains (Hausman).
        """
        own, corrected = (b - a for a, b in (self.model, self.pair()[0]))
        chance = np.sqrt(max(corrected.var() - own.var(), corrected.var() / 4))
        return bool(abs(own.mean() - corrected.mean()) > _BY_CHANCE * chance)


def arm_means(
    problem: Problem,
    draws: AnyDraws,
    quantity: Quantity,
    arms: Sequence[int],
    targets: Sequence[Target],
    n_draws: int,
) -> list[ArmMeans]:
    """Return each target's averages under two arms, given by their positions, on one bootstrap.

    Each target needs rows in each of the arms.
    """
    obstacles = [
        [_obstacle(problem, quantity, t.of_arm(problem, a)) for a in arms] for t in targets
    ]
    most = MOST_DRAWS if any(map(any, obstacles)) else quantity.most_draws
    training = replace(training_rows(problem, draws.thinned(most)), n_completions=_COMPLETIONS)
    lines, has_dropout = [], []
    for arm in arms:
        rows = np.flatnonzero(problem.arms.of_row == arm)
        completed = Completed(training, quantity, rows)
        by_target = [_lines(problem, target, arm, rows, completed) for target in targets]
        lines.append(sparse.vstack(by_target, "csc"))
        has_dropout.append(completed.risk is not None)
    is_compared = np.isin(problem.arms.of_row, arms)
    if are_whole(problem.arms.of_row[is_compared], problem.independent[is_compared]):
        training = replace(training, unit=None)  # A unit's own effect would absorb its residuals.
    sums, result = _bootstrap(training, quantity, arms, lines, n_draws), []
    for target, own, reasons in zip(targets, sums, obstacles, strict=True):
        means = _combine(own, quantity, _small_sample(problem, arms, target, n_draws))
        result.append(ArmMeans(*means, reasons, has_dropout))
    return result


def tell_correction(problem: Problem, means: ArmMeans) -> str:
    """Say what the reported averages rest on."""
    if obstacle := means.pair()[1]:
        return tell_obstacle(obstacle)
    assert problem.assignment is not None
    has_dropout = any(means.has_dropout)
    dropout = " The columns predict who is censored, and that is allowed for." * has_dropout
    if not np.ptp(problem.assignment.propensity, axis=0).any():
        return f"This is the doubly robust estimate. No column predicts the arm.{dropout}"
    has_gaps = any(column.has_missing for column in problem.encoder.columns)
    gaps = ", given that the model of the missing values is" * has_gaps
    return (
        "This is the doubly robust estimate: right if the regression or the propensity "
        f"is{gaps}.{dropout}"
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


def _lines(
    problem: Problem, target: Target, arm: int, members: Array, completed: Completed
) -> sparse.csr_array:
    """Return each row's part in the sums of w, v and vy."""
    whom, (rows, v) = target.whom(problem), target.weights(problem, arm)
    y = completed.among(np.searchsorted(members, rows))
    parts = np.concatenate([np.ones(len(whom)), v, v * y]), np.concatenate([whom, rows, rows])
    starts = np.cumsum([0, len(whom), len(rows), len(rows)])
    return sparse.csr_array((*parts, starts), (3, len(problem.y)))


def _bootstrap(
    training: Predictive,
    quantity: Quantity,
    arms: Sequence[int],
    lines: Sequence[sparse.csc_array],
    n_draws: int,
) -> Array:
    """Return the sums, by target, by line, without μ and with it, by arm, replicate and draw.

    The first replicate has equal weights. A unit's weights do not depend on the targets.
    """
    problem, n_model = training.problem, training.draws.n_draws
    assert problem.treatment is not None
    shape, rng = (1 + -(-n_draws // n_model), n_model), np.random.default_rng(0)
    sums = np.zeros((lines[0].shape[0], 2, len(arms), np.prod(shape)))
    unit = problem.independent
    order, weights, last = np.argsort(unit, kind="stable"), np.ones((1, *shape)), -1
    for rows in (order[batch] for batch in row_batches(len(order), int(np.prod(shape)))):
        place = np.cumsum(np.diff(unit[rows], prepend=last) != 0)  # A unit may span two batches.
        fresh = rng.standard_exponential((place[-1], *shape))
        fresh[:, 0] = 1.0
        weights, last = np.concatenate([weights[-1:], fresh])[place], unit[rows[-1]]
        for index, arm in enumerate(arms):
            if not len(used := np.flatnonzero(np.diff(lines[index][:, rows].indptr))):
                continue
            mu, own = np.empty((len(used), 1, n_model)), lines[index][:, rows[used]]
            code = problem.arms.codes[arm]
            under_arm = training.take(rows[used]).with_value(problem.treatment, code)
            for batch, values in quantity.by_draw(under_arm):
                mu[batch, 0] = values
            w = weights if len(used) == len(rows) else weights[used]
            sums[:, 0, index] += own @ w.reshape(len(used), -1)
            sums[:, 1, index] += own @ (w * mu).reshape(len(used), -1)
    return sums.reshape(-1, 3, 2, len(arms), *shape)


def _combine(sums: Array, quantity: Quantity, widening: Array) -> tuple[Array, Array]:
    """Return draws of the model's own averages and of the corrected, from one target's sums."""
    (w, w_mu), (v, v_mu), (v_y, _) = sums
    model, fitted, seen = (quantity.link(mean) for mean in (w_mu / w, v_mu / v, v_y / v))
    linked, n_draws = model + seen - fitted, len(widening)
    spread = (linked[:, 1:] - linked[:, :1]).reshape(len(linked), -1)[:, :n_draws]
    spread = (spread - spread.mean(axis=1, keepdims=True)) * widening
    centre, own = (part[:, 0, np.arange(n_draws) % part.shape[-1]] for part in (linked, model))
    linked, estimate = centre + spread, quantity.unlink(centre).mean(axis=1, keepdims=True)
    for _ in range(_RECENTRINGS):  # So that the bootstrap does not move the estimate.
        mean = quantity.unlink(linked).mean(axis=1, keepdims=True)
        linked += quantity.link(estimate) - quantity.link(mean)
    return quantity.unlink(own), quantity.unlink(linked)


def _small_sample(problem: Problem, arms: Sequence[int], target: Target, n_draws: int) -> Array:
    """Return factors that make the bootstrap's spread that of Student's t, where units are few."""
    widening, degrees = target.few_units(problem, arms)
    levels = np.random.default_rng(1).permutation(np.arange(0.5, n_draws)) / n_draws
    return np.asarray(np.sqrt(widening * degrees / chi2.ppf(levels, degrees)))


def _obstacle(problem: Problem, quantity: Quantity, rows: Array) -> str:
    y = quantity.outcomes[rows]
    if (values := quantity.observed(y)) is None or quantity.observed(quantity.outcomes) is None:
        return "times that are known only within intervals have no correction"
    if len(rows) < FEWEST_ROWS:
        return f"an arm has fewer than {FEWEST_ROWS} rows"
    if not np.ptp(problem.independent[rows]):
        return "an arm has only one unit"
    if np.isnan(quantity.top):
        return ""
    # An event is a value off zero, and where there is a top also one off that.
    margin = 0.5 if quantity.is_probability else 1e-9 * min(quantity.top, 1.0)
    sides = values > margin, values < quantity.top - margin
    if y.ndim == 2:  # A row that was lost is on neither side.
        is_known = ~quantity.follow(y)[1]
        sides = sides[0] & is_known, sides[1] & is_known
    is_few = min(map(np.count_nonzero, sides)) < _FEWEST_EVENTS
    return f"an arm has fewer than {_FEWEST_EVENTS} events, or rows without one" * bool(is_few)
