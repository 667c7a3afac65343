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
# An incidence costs many times what a survival does, so a correction takes few draws: the most up
# to 2,000 rows, and fewer as more rows bring them closer together.
_CORRECTING_DRAWS, _CORRECTING_CELLS = (6, 25), 50_000
_MOST_TIMES = 128  # At once. With more, a batch would hold too few rows to be quick.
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
        for batch, survival in self._own_survival(rows, np.append(grid, times)):
            overall, shares = survival.prod(axis=1, keepdims=True), _shares(survival[:, :, :size])
            falls = np.maximum(-np.diff(overall[:, :, :size], axis=2), 0.0)
            passed = np.cumsum(shares * falls, axis=2)
            left = np.maximum(overall[:, :, size:] - overall[:, :, last + 1], 0.0)
            yield batch, np.maximum(passed[:, :, last] - shares[:, :, last] * left, 0.0)

    def incidence(self, rows: Predictive, times: Array) -> Array:
        """Return the posterior means, of shape (n_rows, n_causes, n_times)."""
        result = np.empty((rows.n_rows, len(self.problems), len(times)))
        for some in _runs(len(times)):
            for batch, values in self.by_draw(rows, times[some]):
                result[batch, :, some] = values.mean(axis=3)
        return result

    def survival(self, rows: Predictive, times: Array) -> Array:
        """Return the probability of no event, of shape (n_rows, n_times). It needs no grid."""
        result = np.empty((rows.n_rows, len(times)))
        for some in _runs(len(times)):
            for batch, own in self._own_survival(rows, times[some]):
                result[batch, some] = own.prod(axis=1).mean(axis=2)
        return result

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
            most_draws=int(np.clip(_CORRECTING_CELLS // len(self.y), *_CORRECTING_DRAWS)),
        )

    def _own_survival(self, rows: Predictive, times: Array) -> Iterator[tuple[Array, Array]]:
        """Yield batches of rows, and each cause's own survival by row, cause, time and draw."""
        n_draws = min(rows.draws.n_draws, self.n_draws)
        # A draw has one completion of a row's gaps, and all causes have the same one.
        shared = replace(rows, n_completions=1, gap_model=self.problems[0].gap_model)
        models = [
            replace(shared, problem=problem, draws=draws.thinned(n_draws))
            for problem, draws in zip(self.problems, self.draws, strict=True)
        ]
        for batch in row_batches(rows.n_rows, len(models) * len(times) * n_draws):
            yield batch, np.stack([m.take(batch).exceedances_by_draw(times) for m in models], 1)


def _runs(n_times: int) -> list[slice]:
    return [slice(first, first + _MOST_TIMES) for first in range(0, n_times, _MOST_TIMES)]


def _shares(survival: Array) -> Array:
    """Share each step among the causes, given their own survival by row, cause, time and draw.

    By the trapezoid rule, a cause takes its own fall times the others' mean survival in the step.
    """
    before, after = survival[:, :, :-1], survival[:, :, 1:]
    parts = np.maximum(before - after, 0.0) / (before + after + 1e-300) + 1e-300
    return np.asarray(parts / parts.sum(axis=1, keepdims=True))
