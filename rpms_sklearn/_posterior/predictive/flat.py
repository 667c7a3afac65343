"""The flat structure's components: one for each cluster, and one for a new cluster."""

import math

import numpy as np

from ..._compiled import kernel, lanes, special, writable
from ..._model.arrays import ProfilePrior
from ..._model.prior_predictive import log_prior_predictive
from ..._tables.rows import Rows
from ..._typing import Array
from ..draws import Draws
from .mixture import Completed, Filled, Warps


class FlatComponents:
    """Within a draw, cluster j has weight n_j p(x | profile_j) and a new one α p0(x)."""

    def __init__(self, draws: Draws, prior: ProfilePrior, statistics: Rows) -> None:
        """Prepare for rows that lack no columns but those that ``statistics`` lack."""
        self._draws, self._prior = writable(draws), prior
        self.starts, self.precision = self._draws.starts, draws.precision
        self.wide_share, self.has_spread = np.zeros(len(self.precision)), False
        self.has_units = False
        self.warps = Warps.of(np.zeros(0), np.zeros((0, len(self.precision))))
        self._base = np.log(draws.weight) + draws.offset
        self._missing = _missing_parameters(draws, prior, statistics)

    def cuts(self, bounds: Array) -> Array:
        """Return the bounds, which are the same for all components."""
        return self.warps.apply(bounds)[0]

    def fill(self, rows: Completed, draws: range, out: Filled) -> None:
        """Write those draws' columns; see ``DrawnComponents``."""
        (terms, statistics, _), weight, mean = rows, out.weight, out.mean
        starts = self.starts[draws.start : draws.stop + 1]
        low, high = starts[0], starts[-1]
        weight[:, low:high], mean[:, low:high] = self._base[low:high], 0.0
        _add_products(weight, low, high, statistics, self._draws.natural, *self._missing)
        _add_products(mean, low, high, terms, self._draws.coef, *self._missing)
        log_p0 = log_prior_predictive(statistics, self._prior)
        _normalize(weight, log_p0, starts, self._draws.n_draws)


def _log_normalizer(natural: Array, is_continuous: bool) -> Array:
    """Return minus one column's share of each component's offset."""
    natural = natural.astype(np.float64)
    if not is_continuous:
        return np.asarray(np.logaddexp.reduce(natural, axis=0, initial=0.0))
    precision = np.where(natural[1] < 0.0, -2.0 * natural[1], 1.0)
    return np.asarray(0.5 * (natural[0] ** 2 / precision - np.log(precision / (2.0 * math.pi))))


def _missing_parameters(draws: Draws, prior: ProfilePrior, statistics: Rows) -> tuple[Array, Array]:
    """Return the natural parameters that drop a missing column, and each column's row there."""
    n_kept = prior.starts[-1]
    columns = np.unique(statistics.indices[statistics.indices >= n_kept]) - n_kept
    table = np.empty((len(columns), len(draws.weight)), np.float32)
    for row, column in enumerate(columns):
        natural = draws.natural[prior.starts[column] : prior.starts[column + 1]]
        table[row] = _log_normalizer(natural, prior.continuous[column])
    table[:, draws.starts[1:] - 1] = 0.0
    return table, np.searchsorted(columns, np.arange(len(prior.continuous)))


@kernel
def _add_products(
    result: Array, low: int, high: int, matrix: Rows, table: Array, missing: Array, place: Array
) -> None:
    """Add ``matrix @ table`` in columns low:high. Indices past its end go to ``missing``."""
    for row in range(len(result)):
        target = result[row][low:high]
        for entry in range(matrix.starts[row], matrix.starts[row + 1]):
            index, value = matrix.indices[entry], matrix.values[entry]
            whole = table[index] if index < len(table) else missing[place[index - len(table)]]
            line = whole[low:high]
            for component in range(len(line)):
                target[component] += value * line[component]


@kernel
def _normalize(weight: Array, log_p0: Array, starts: Array, n_draws: int) -> None:
    """Turn some draws' log weights into weights that sum to 1 / n_draws in each, in place."""
    low = starts[0]
    line = np.zeros((starts[-1] - low + lanes.WIDTH - 1) // lanes.WIDTH * lanes.WIDTH)
    for row in range(len(weight)):
        for draw in range(len(starts) - 1):
            part, logs = weight[row][starts[draw] : starts[draw + 1]], line[starts[draw] - low :]
            part[-1] += log_p0[row]
            top = -math.inf
            for index in range(len(part)):
                top = max(top, part[index])
            for index in range(len(part)):
                logs[index] = part[index] - top
        for start in range(0, len(line), lanes.WIDTH):
            lanes.store(line, start, special.exp(lanes.load(line, start)))
        for draw in range(len(starts) - 1):
            part, odds = weight[row][starts[draw] : starts[draw + 1]], line[starts[draw] - low :]
            total = 0.0
            for index in range(len(part)):
                total += odds[index]
            factor = 1.0 / (total * n_draws)
            for index in range(len(part)):
                part[index] = odds[index] * factor
        line[starts[-1] - low :] = 0.0
