"""Cumulative incidences of competing causes, from a survival model of each, draw by draw.

Within a step of a grid of times, the causes share the fall of the overall survival in fixed
proportions. So a row's incidences never fall, and with its survival they always sum to 1.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._metrics.censored import event_times
from .._model.problem import Problem
from .._typing import Array
from .draws import AnyDraws
from .measures import MOST_DRAWS, Quantity
from .predictive.distribution import ByDraw, Predictive, row_batches

_N_STEPS = 24  # At quantiles of the events' times. The error falls with the square of their number.
_N_GEOMETRIC = 10  # More steps, for the rows whose events come far earlier or later than most.
_CORRECTING_DRAWS = 25  # An incidence costs many times what a survival does.
_LATER = 1.25 ** np.arange(1, 31)  # Steps past the last event, as multiples of its time.


class Causes:
    """The fits of all causes to one table, with equally many draws."""

    def __init__(self, problems: Sequence[Problem], draws: Sequence[AnyDraws], y: Array) -> None:
        self.problems = problems
        self.n_draws = min(MOST_DRAWS, *(own.n_draws for own in draws))
        self.draws = [own.thinned(self.n_draws) for own in draws]
        self.y = y  # Each training row's bounds for its first event, and the cause's position.
        steps = np.quantile(event_times(self.y), np.linspace(0.0, 1.0, _N_STEPS + 1))
        even = np.linspace(0.0, steps[-1], _N_STEPS // 4)
        geometric = np.geomspace(steps[steps > 0.0][0] / 2, steps[-1], _N_GEOMETRIC, endpoint=False)
        outer = [-1.0, np.inf]  # All survive the first of these, and none the last.
        self._grid = np.unique(np.concatenate([outer, steps, even, geometric, steps[-1] * _LATER]))

    def by_draw(self, rows: Predictive, times: Array) -> Iterator[tuple[Array, Array]]:
        """Yield batches of rows, and their incidences by row, cause, time and draw.

        There are as many draws as ``rows`` has, if every cause has that many.
        """
        grid = self._grid[: np.searchsorted(self._grid, times.max()) + 1]
        last, size = np.searchsorted(grid, times) - 1, len(grid)
        points, n_draws = np.append(grid, times), min(rows.draws.n_draws, self.n_draws)
        # A draw has one completion of a row's gaps, and all causes have the same one.
        shared = replace(rows, n_completions=1, gap_model=self.problems[0].gap_model)
        models = [
            replace(shared, problem=problem, draws=draws.thinned(n_draws))
            for problem, draws in zip(self.problems, self.draws, strict=True)
        ]
        for batch in row_batches(rows.n_rows, len(models) * len(points) * n_draws):
            survival = np.stack([m.take(batch).exceedances_by_draw(points) for m in models], 1)
            overall, shares = survival.prod(axis=1, keepdims=True), _shares(survival[:, :, :size])
            falls = np.maximum(-np.diff(overall[:, :, :size], axis=2), 0.0)
            passed = np.cumsum(shares * falls, axis=2)
            left = np.maximum(overall[:, :, size:] - overall[:, :, last + 1], 0.0)
            yield batch, np.maximum(passed[:, :, last] - shares[:, :, last] * left, 0.0)

    def incidence(self, rows: Predictive, times: Array) -> Array:
        """Return the posterior means, of shape (n_rows, n_causes, n_times)."""
        return np.concatenate([values.mean(axis=3) for _, values in self.by_draw(rows, times)])

    def quantity(self, cause: int, label: str, time: float) -> Quantity:
        """Return one cause's incidence by a time. It is observed in rows of ``self.y``."""

        def by_draw(rows: Predictive) -> Iterator[ByDraw]:
            for batch, values in self.by_draw(rows, np.array([time])):
                yield batch, values[:, cause, 0]

        def given_survival(rows: Predictive, times: Array) -> Array:
            incidence = self.incidence(rows, np.append(times, time))
            later = incidence[:, cause, -1:] - incidence[:, cause, :-1]
            survival = 1.0 - incidence[:, :, :-1].sum(axis=1)
            return np.asarray(np.clip(later / np.maximum(survival, 1e-9), 0.0, 1.0))

        return Quantity(
            f"the cumulative incidence of cause {label} by time {time:g}",
            by_draw,
            self.y,
            lambda y: 1.0 * ((y[:, 1] <= time) & (y[:, 2] == cause)),
            top=1.0,
            is_probability=True,
            time=time,
            given_survival=given_survival,
            most_draws=_CORRECTING_DRAWS,
        )


def _shares(survival: Array) -> Array:
    """Share each step among the causes, given their own survival by row, cause, time and draw.

    By the trapezoid rule, a cause takes its own fall times the others' mean survival in the step.
    """
    before, after = survival[:, :, :-1], survival[:, :, 1:]
    parts = np.maximum(before - after, 0.0) / (before + after + 1e-300) + 1e-300
    return np.asarray(parts / parts.sum(axis=1, keepdims=True))
