"""Scores and calibration on the rows that the user held out."""

import contextlib
from collections.abc import Callable
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit
from sklearn.metrics import roc_auc_score

from .._fitting.fitted import FittedModel
from .._metrics.brier import brier_score
from .._metrics.censored import concordance, share_above
from .._model.outcomes import Classes, Outcome, Times
from .._posterior.measures import read_quantity, usual_time
from .._posterior.picking import shuffled
from .._posterior.predictive.distribution import Predictive
from .._tables.reader import TableReader
from .._tables.units import group_rows
from .._typing import Array, Table
from .._wording import number, percent

_MOST_BINS, _ROWS_IN_A_BIN = 10, 30
_RESAMPLES, _NEWTON_STEPS = 300, 25


class Score(NamedTuple):
    """A measure of the model with its interval, and the same of a forecast without covariates."""

    name: str
    aim: str
    model: str
    interval: str
    baseline: str


class _Scorer(NamedTuple):
    """A measure, as a function of the positions of some of the held-out rows."""

    name: str
    aim: str
    of_rows: Callable[[Array], float]
    baseline: float
    show: Callable[[float], str] = "{:.2f}".format


_Scored = tuple[Any, float, list[_Scorer]]


class HeldOut(NamedTuple):
    """What the page says of the held-out rows."""

    n_rows: int
    is_training: bool
    scores: list[Score]
    event: str  # The probability that is calibrated.
    calibration: Array  # (n_bins, 2): its mean forecast, and the observed share.


def assess(model: FittedModel, X: Table, y: Table, threshold: Any) -> HeldOut:
    """Score the model on these rows."""
    rows = model._predictive(X)
    outcome, training = rows.problem.response, rows.problem.y
    y = outcome.read(y, rows.n_rows)
    threshold, cut, scorers = _own_scores(outcome, model, rows, y, threshold)
    forecast, event = rows.exceedance(np.array([cut]))[:, 0], read_quantity(rows.problem, threshold)
    if (seen := event.observed(y)) is not None:
        name, weights = f"Calibration slope of {event.name}", event.weights(y)

        def slope(own: Array) -> float:
            return _slope(forecast[own], seen[own], weights[own])

        scorers.append(_Scorer(name, "near 1 is right", slope, np.nan))
    samples = _resamples(rows, X)
    scores = [score for scorer in scorers if (score := _with_interval(scorer, len(y), samples))]
    is_training = np.array_equal(y, training)
    return HeldOut(rows.n_rows, is_training, scores, event.name, _calibration(forecast, y, cut))


def _resamples(rows: Predictive, X: Table) -> list[Array]:
    """Return the rows of each bootstrap sample. Units are drawn whole."""
    unit, rng = np.arange(rows.n_rows), np.random.default_rng(0)
    if rows.problem.units is not None:
        unit = group_rows(TableReader(X), rows.problem.units.column)
    n_units = unit.max() + 1
    drawn = (rng.integers(0, n_units, n_units) for _ in range(_RESAMPLES))
    counts = (np.bincount(units, minlength=n_units) for units in drawn)
    return [np.repeat(np.arange(len(unit), dtype=np.uint32), own[unit]) for own in counts]


def _with_interval(scorer: _Scorer, n_rows: int, samples: list[Array]) -> Score | None:
    """Return None where the score is not defined, as under some patterns of censoring."""

    def attempt(rows: Array) -> float:
        with contextlib.suppress(ValueError):
            return scorer.of_rows(rows)
        return np.nan

    if np.isnan(value := attempt(np.arange(n_rows))):
        return None
    values = np.array([attempt(rows) for rows in samples])
    interval = ""
    if np.isnan(values).mean() < 0.05:
        interval = " to ".join(map(scorer.show, np.nanquantile(values, [0.025, 0.975])))
    baseline = "" if np.isnan(scorer.baseline) else scorer.show(scorer.baseline)
    return Score(scorer.name, scorer.aim, scorer.show(value), interval, baseline)


def _slope(forecast: Array, seen: Array, weights: Array) -> float:
    """Regress what happened on the forecast's logit by Newton's method."""
    x = logit(np.clip(forecast, 1e-6, 1.0 - 1e-6))
    design, coef = np.column_stack([np.ones(len(x)), x - x.mean()]), np.zeros(2)
    for _ in range(_NEWTON_STEPS if x.std() > 1e-3 else 0):
        fitted = expit(design @ coef)
        change = np.linalg.solve(
            design.T * (weights * fitted * (1.0 - fitted)) @ design,
            weights * (seen - fitted) @ design,
        )
        coef += change
        if np.abs(change).max() < 1e-6:
            return float(coef[1])
    return np.nan


def _rounder(cut: float, y: Array) -> float:
    """Round a median, which may be one row's value, as far as moves few rows across it."""
    rounded = (float(f"{cut:.{digits}g}") for digits in range(2, 18))
    return next(value for value in rounded if abs(np.mean(y > value) - np.mean(y > cut)) <= 0.02)


def _brier(name: str, rows: Predictive, y: Array, cuts: Array) -> _Scorer:
    training, forecast = rows.problem.y, rows.exceedance(cuts)
    plain = np.tile([share_above(training, cut) for cut in cuts], (len(y), 1))
    return _Scorer(
        name,
        "lower is better",
        lambda i: brier_score(training, y[i], cuts, forecast[i]),
        brier_score(training, y, cuts, plain),
        "{:.3f}".format,
    )


@singledispatch
def _own_scores(
    outcome: Outcome, model: FittedModel, rows: Predictive, y: Array, t: Any
) -> _Scored:
    """Return the threshold t as the user gives it and as a cut, and the kind's own scores."""
    cut = _rounder(model._threshold(None), rows.problem.y) if t is None else t
    training, levels = rows.problem.y, np.array([0.05, 0.95])
    squares, plain = (y - rows.mean()) ** 2, np.sqrt(np.mean((y - training.mean()) ** 2))
    covered, plain_covered = (
        (ends[..., 0] <= y) & (y <= ends[..., 1])
        for ends in (rows.quantiles(levels), np.quantile(training, levels))
    )
    error = "Root mean squared error", "lower is better", lambda i: np.sqrt(squares[i].mean())
    inside = (
        "Rows in their 90% prediction interval",
        "near 90% is right",
        lambda i: covered[i].mean(),
    )
    scorers = [
        _Scorer(*error, plain, lambda value: number(value, plain / 10)),
        _brier(f"Brier score of {rows.problem.outcome_name} > {cut:g}", rows, y, np.array([cut])),
        _Scorer(*inside, plain_covered.mean(), percent),
    ]
    return cut, cut, scorers


@_own_scores.register
def _of_classes(
    outcome: Classes, model: FittedModel, rows: Predictive, y: Array, t: Any
) -> _Scored:
    cuts = np.arange(len(outcome.labels) - 1)
    evenest = np.abs((rows.problem.y[:, None] > cuts).mean(axis=0) - 0.5).argmin()
    cut = int(evenest if t is None else outcome.read([t], 1)[0])
    name = "Brier score" + ", averaged over the cuts between classes" * (len(cuts) > 1)
    scorers, forecast = [_brier(name, rows, y, cuts)], rows.exceedance(cuts)[:, 0]

    def area(own: Array) -> float:
        return float(roc_auc_score(y[own], forecast[own])) if np.ptp(y[own]) else np.nan

    if len(cuts) == 1:
        scorers.append(_Scorer("Area under the ROC curve", "higher is better", area, 0.5))
    return outcome.labels[cut], cut, scorers


@_own_scores.register
def _of_times(outcome: Times, model: FittedModel, rows: Predictive, y: Array, t: Any) -> _Scored:
    time, risk = usual_time(rows.problem) if t is None else t, -rows.latent_mean()
    scorers = [
        _Scorer("Harrell's C", "higher is better", lambda i: concordance(y[i], risk[i]), 0.5)
    ]
    with contextlib.suppress(ValueError):  # It is not defined for some patterns of censoring.
        name = f"Brier score of survival to time {time:g}"
        scorers.append(_brier(name, rows, y, np.array([time])))
    return time, time, scorers


def _calibration(forecast: Array, y: Array, cut: float) -> Array:
    n_bins = min(len(y) // _ROWS_IN_A_BIN, _MOST_BINS)
    if n_bins < 2:
        return np.empty((0, 2))
    # Equal forecasts are shuffled, since the rows may come in the order of y.
    order = np.lexsort((shuffled(len(y)), forecast))
    bins = np.array_split(order, n_bins)
    seen = [share_above(y[rows], cut) for rows in bins]
    return np.column_stack([[forecast[rows].mean() for rows in bins], seen])
