"""What is averaged, and how two averages are compared: one small table for each."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.special import expit, logit

from .._arguments import check_choice, check_number
from .._metrics.censored import event_times, follow_up, has_intervals, is_visit, survival_at
from .._model.dropout import Followed, n_steps_at_risk
from .._model.outcomes import Classes
from .._model.problem import Problem
from .._typing import Array
from .._wording import central, estimate, roundest, shorten
from .predictive.distribution import ByDraw, Predictive

# Up to the summary's time, each arm still has this share of its rows, and this many, under watch.
_FOLLOWED_SHARE, _FOLLOWED_ROWS = 0.25, 10
_TINY = 1e-9
# The bootstrap, and not the model, decides a corrected interval, so each of these serves several.
MOST_DRAWS = 200
_AREA_STEPS = 16  # Even ones, beside the times asked for, in the area under a survival curve.


class Measure(NamedTuple):
    """How the average under b is compared with that under a."""

    name: str
    compare: Callable[[Any, Any], Any]
    is_ratio: bool

    def figures(self, sides: Array, level: float) -> tuple[float, float, float]:
        """Return the comparison of two averages, given their draws, and its interval's ends."""
        low, high = central(self.compare(*sides), level).tolist()
        return float(self.compare(*sides.mean(axis=1))), low, high

    def tell(self, sides: Array, level: float) -> str:
        """Return the same in print."""
        return "{} ({})".format(*self.words(*self.figures(sides, level)))

    def words(self, mean: float, low: float, high: float) -> tuple[str, str]:
        """Return an estimate and its interval in print."""
        return estimate(mean, low, high, is_ratio=self.is_ratio)


def _ratio(a: Any, b: Any) -> Any:
    return np.where((a > 0.0) & (b >= 0.0), b, np.nan) / np.maximum(a, 1e-300)


def _odds(p: Any) -> Any:
    return np.maximum(p, 1e-15) / np.maximum(1.0 - p, 1e-15)


MEASURES = {
    "difference": Measure("difference", lambda a, b: b - a, False),
    "ratio": Measure("ratio", _ratio, True),
    "odds_ratio": Measure("odds ratio", lambda a, b: _odds(b) / _odds(a), True),
}


class Quantity(NamedTuple):
    """What is predicted for each row, and averaged."""

    name: str
    by_draw: Callable[[Predictive], Iterator[ByDraw]]
    outcomes: Array  # The training rows' y.
    # From some of those: what each shows of it unless it was lost, or None if y does not tell.
    observed: Callable[[Array], Array | None]
    top: float = math.nan  # It lies between 0 and this. NaN if it can be negative.
    is_probability: bool = False
    time: float = math.nan  # Up to which rows must have been followed.
    # For a time: each row's posterior mean of it, given survival to each of some earlier times.
    given_survival: Callable[[Predictive, Array], Array] | None = None
    most_draws: int = MOST_DRAWS  # That a correction can afford.

    def link(self, values: Array) -> Array:
        """Return values on the scale that has no bounds."""
        if math.isnan(self.top):
            return values
        if self.top == math.inf:
            return np.asarray(np.log(np.maximum(values, 1e-300)))
        return np.asarray(logit(np.clip(values / self.top, _TINY, 1.0 - _TINY)))

    def unlink(self, values: Array) -> Array:
        """Undo ``link``."""
        if math.isnan(self.top):
            return values
        return np.asarray(np.exp(values) if self.top == math.inf else self.top * expit(values))

    def plain(self, rows: Array) -> float:
        """Estimate the average from some training rows' y alone: for times, as Kaplan and Meier."""
        y = self.outcomes[rows]
        if y.ndim == 2 and self.time > follow_up(y):
            return math.nan
        if (values := self.observed(y)) is None:
            return survival_at(y, self.time) if self.is_probability else math.nan
        return float(np.mean(values * self.weights(y)))

    def weights(self, y: Array) -> Array:
        """Return 0 for each row that was lost, and for the others 1 / P(not being lost)."""
        if y.ndim == 1:
            return np.ones(len(y))
        time, is_lost = self.follow(y)
        return np.asarray(~is_lost * Followed(time, is_lost).weight(n_steps_at_risk(time, is_lost)))

    def follow(self, y: Array) -> tuple[Array, Array]:
        """Return how long each of some rows had to be followed, and whether it was lost before."""
        return np.minimum(y[:, 0], self.time), np.isinf(y[:, 1]) & (y[:, 0] < self.time)


def read_quantity(problem: Problem, threshold: Any = None, horizon: Any = None) -> Quantity:
    """Return P(y > threshold), the mean of min(y, horizon), or the outcome's usual quantity."""
    if threshold is not None and horizon is not None:
        raise ValueError(
            "Give threshold, to compare a probability, or horizon, to compare a restricted mean, "
            "but not both."
        )
    if horizon is not None and not math.isfinite(horizon := check_number("horizon", horizon)):
        raise ValueError(f"horizon must be finite; got {horizon!r}.")
    return _QUANTITIES[problem.response.kind](problem, threshold, horizon)


def read_measure(problem: Problem, quantity: Quantity, measure: Any) -> Measure:
    """Return the measure of that name, if it can compare the quantity."""
    check_choice("measure", measure, tuple(MEASURES))
    if measure == "odds_ratio" and not quantity.is_probability:
        raise ValueError(
            f"measure='odds_ratio' compares probabilities, and not {quantity.name}. Give a "
            "threshold, or use measure='ratio'."
        )
    if measure == "ratio" and math.isnan(quantity.top) and problem.y.min() < 0.0:
        raise ValueError(
            f"measure='ratio' needs values that cannot be negative, but {problem.outcome_name} "
            f"goes down to {problem.y.min():g}. Use measure='difference', or give a threshold."
        )
    return MEASURES[measure]


def usual_time(problem: Problem, y: Array | None = None) -> float:
    """Return a round time, or that of a visit, up to which every arm is still well followed.

    ``y`` takes the place of the problem's own bounds.
    """
    y, ends = problem.y if y is None else y, []
    for own in _by_arm(problem, y):
        times = np.sort(own[:, 0])[::-1]
        n_followed = max(int(_FOLLOWED_SHARE * len(times)), min(_FOLLOWED_ROWS, len(times) // 2))
        ends.append(times[n_followed])
    events = event_times(y)
    end = float(min(ends)) or float(np.median(events)) or float(y[:, 0].max())
    rounded = roundest(0.75 * end, np.nextafter(end, np.inf))
    last = float(events[events <= end].max(initial=0.0))
    is_between_visits = last > 0.0 and is_visit(events, last) and not is_visit(events, rounded)
    return last if is_between_visits else rounded


def reached_share(problem: Problem) -> float:
    """Return a round share of the rows, a half at most, that has had the event in every arm.

    It keeps a margin, so that rows with a better outlook than most have reached it too.
    """
    # The last few rows can pull a Kaplan-Meier curve down to anywhere.
    arms = _by_arm(problem, problem.y)
    ends = (np.sort(y[:, 0])[-min(_FOLLOWED_ROWS, (len(y) + 3) // 4)] for y in arms)
    reached = min(1.0 - survival_at(y, end) for y, end in zip(arms, ends, strict=True))
    limit = reached - min(reached / 3, 0.1)
    return next((share for share in (0.5, 0.25, 0.1, 0.05, 0.02) if share <= limit), 0.01)


def _by_arm(problem: Problem, y: Array) -> list[Array]:
    if problem.treatment is None or not problem.arms.codes:
        return [y]
    return [y[problem.arms.of_row == arm] for arm in range(len(problem.arms.codes))]


def check_follow_up(name: str, time: float, bounds: Array, whose: str = "") -> None:
    """Refuse a time that these rows do not reach."""
    if time > follow_up(bounds):
        raise ValueError(
            f"{name}={time:g} lies past the follow-up{whose}, which ends at {follow_up(bounds):g}. "
            "The data say nothing of later times."
        )


def _above(problem: Problem, name: str, cut: float) -> Quantity:
    return Quantity(
        name,
        lambda rows: rows.exceedance_by_draw(cut),
        problem.y,
        lambda y: 1.0 * (y > cut),
        1.0,
        True,
    )


def _of_number(problem: Problem, threshold: Any, horizon: float | None) -> Quantity:
    name, is_log = problem.outcome_name, problem.response.is_log
    if threshold is not None:
        cut = check_number("threshold", threshold)
        return _above(problem, f"P({name} > {cut:g})", cut)
    if horizon is not None and is_log and horizon <= 0.0:
        raise ValueError(f"horizon must be positive under the log link; got {horizon:g}.")
    end = math.inf if horizon is None else horizon
    return Quantity(
        f"the mean of {name}" if horizon is None else f"the mean of min({name}, {end:g})",
        lambda rows: rows.mean_by_draw(end),
        problem.y,
        lambda y: np.minimum(y, end),
        math.inf if is_log else math.nan,
    )


def _of_classes(problem: Problem, threshold: Any, horizon: float | None) -> Quantity:
    outcome, name = cast(Classes, problem.response), problem.outcome_name
    if horizon is not None:
        raise ValueError("Classes have no mean to restrict, so no horizon. Use threshold.")
    (position,) = outcome.read([outcome.labels[-2] if threshold is None else threshold], 1)
    label, *above = (shorten(str(label), None) for label in outcome.labels[int(position) :])
    if not above:
        raise ValueError(f"No class lies above threshold={threshold!r}. Choose a lower one.")
    event = f"= {above[0]}" if len(above) == 1 else f"> {label}"
    return _above(problem, f"P({name} {event})", position)


def _of_times(problem: Problem, threshold: Any, horizon: float | None) -> Quantity:
    if horizon is None:
        time = np.median(event_times(problem.y)) if threshold is None else threshold
        end = check_number("threshold", time)
    elif (end := horizon) <= 0.0:
        raise ValueError(f"horizon must be a positive time; got {end:g}.")
    else:
        check_follow_up("horizon", end, problem.y)

    def survived(y: Array) -> Array | None:
        return None if has_intervals(y) else 1.0 * (y[:, 1] > end)

    def survival_after(rows: Predictive, times: Array) -> Array:
        survival = rows.exceedance(np.append(times, end))
        return np.asarray(np.minimum(survival[:, -1:] / np.maximum(survival[:, :-1], _TINY), 1.0))

    def lived(y: Array) -> Array | None:
        return None if has_intervals(y) else np.minimum(y[:, 0], end)

    def mean_after(rows: Predictive, times: Array) -> Array:
        grid = np.union1d(times, np.linspace(times[0], end, _AREA_STEPS))
        survival, place = rows.exceedance(grid), np.searchsorted(grid, times)
        areas = (survival[:, 1:] + survival[:, :-1]) / 2 * np.diff(grid)
        rest = np.cumsum(areas[:, ::-1], axis=1)[:, ::-1]
        return np.asarray(times + rest[:, place] / np.maximum(survival[:, place], _TINY))

    if horizon is None:
        quantity = _above(problem, f"survival to time {end:g}", end)
        return quantity._replace(observed=survived, time=end, given_survival=survival_after)
    name = f"the restricted mean time to {end:g}"
    return Quantity(
        name, lambda rows: rows.mean_by_draw(end), problem.y, lived, end, False, end, mean_after
    )


_QUANTITIES = {
    "identity": _of_number,
    "log": _of_number,
    "classes": _of_classes,
    "times": _of_times,
}
