"""Cumulative incidences of competing causes, from a survival model of each, draw by draw.

Within a step of a grid of times, the causes share the fall of the overall survival in proportion
to their hazards. So a row's incidences and its survival always sum to 1.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._metrics.censored import event_times, pseudo_values
from .._model.problem import Problem
from .._typing import Array
from .correction import MOST_DRAWS
from .draws import AnyDraws
from .measures import Quantity
from .predictive.distribution import ByDraw, Predictive, row_batches

_N_STEPS = 24  # At quantiles of the events' times. The error falls with the square of their number.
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
        self._grid = np.unique(np.concatenate([steps, even, steps[-1] * _LATER]))

    def by_draw(self, rows: Predictive, times: Array) -> Iterator[tuple[Array, Array]]:
        """Yield batches of rows, and their incidences by row, cause, time and draw."""
        grid = np.append(-1.0, self._grid[self._grid < times.max()])  # At -1 all survive.
        last, size = np.maximum(np.searchsorted(grid, times) - 1, 0), len(grid)
        points = np.append(grid, times)
        # A draw has one completion of a row's gaps, and all causes have the same one.
        shared = replace(rows, n_completions=1, gap_model=self.problems[0].gap_model)
        models = [
            replace(shared, problem=problem, draws=draws)
            for problem, draws in zip(self.problems, self.draws, strict=True)
        ]
        for batch in row_batches(rows.n_rows, len(models) * len(points) * self.n_draws):
            survival = np.stack([m.take(batch).exceedances_by_draw(points) for m in models], 1)
            logs = np.log(survival.clip(1e-300, 1.0))
            steps = _fall(logs[:, :, : size - 1], logs[:, :, 1:size]).cumsum(axis=2)
            before = np.insert(steps, 0, 0.0, axis=2)[:, :, last]
            yield batch, before + _fall(logs[:, :, last], logs[:, :, size:])

    def incidence(self, rows: Predictive, times: Array) -> Array:
        """Return the posterior means, of shape (n_rows, n_causes, n_times)."""
        return np.concatenate([values.mean(axis=3) for _, values in self.by_draw(rows, times)])

    def quantity(self, cause: int, label: str, time: float) -> Quantity:
        """Return one cause's incidence by a time. It is observed in rows of ``self.y``."""

        def by_draw(rows: Predictive) -> Iterator[ByDraw]:
            for batch, values in self.by_draw(rows, np.array([time])):
                yield batch, values[:, cause, 0]

        def observed(y: Array) -> Array:
            value = 1.0 * ((y[:, 1] <= time) & (y[:, 2] == cause))
            return pseudo_values(y[:, 0], np.isfinite(y[:, 1]), value, time)

        name = f"the cumulative incidence of cause {label} by time {time:g}"
        return Quantity(name, by_draw, observed, 1.0, True, time)


def _fall(before: Array, after: Array) -> Array:
    """Share a step among the causes, on axis 1, given the logs of their survival at its ends."""
    hazards = np.maximum(before - after, 0.0)
    total = hazards.sum(axis=1, keepdims=True)
    fall = np.exp(before.sum(axis=1, keepdims=True)) * -np.expm1(-total)
    return np.asarray(fall * hazards / np.maximum(total, 1e-300))
