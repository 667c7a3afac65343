"""Each row's predictive distribution: a mixture of Normals over draws and clusters."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._compiled import kernel, lanes, special, writable
from ..._model.arrays import ProfilePrior
from ..._model.prior_predictive import log_prior_predictive
from ..._tables.rows import Rows
from ..._typing import Array
from ..draws import Draws

_BATCH_CELLS = 2**17  # Rows × components that are held at once: about a core's cache.


class Mixture(NamedTuple):
    """A batch of rows, on the model's scale. Components are padded to whole lanes."""

    rows: slice
    weight: Array  # (n_rows, n_components), summing to 1 in each row and equally over draws.
    mean: Array  # (n_rows, n_components)
    root_precision: Array  # (n_components,)


def mixtures(draws: Draws, prior: ProfilePrior, terms: Rows, statistics: Rows) -> Iterator[Mixture]:
    """Yield the rows' mixtures in batches. Each batch overwrites the one before.

    Within a draw, cluster j has weight n_j p(x | profile_j) and a new one α p0(x).
    """
    draws, terms, statistics = writable(draws), writable(terms), writable(statistics)
    n_rows, n_components = len(terms.starts) - 1, len(draws.weight)
    padded = math.ceil(n_components / lanes.WIDTH) * lanes.WIDTH
    batch = min(max(_BATCH_CELLS // padded, 1), n_rows)
    weight, mean = np.zeros((2, batch, padded))
    root_precision = np.ones(padded)
    root_precision[:n_components] = np.sqrt(draws.precision)
    base = np.log(draws.weight) + draws.offset
    log_p0 = log_prior_predictive(statistics, prior)
    missing, missing_row = _missing_parameters(draws, prior, statistics)
    for first in range(0, n_rows, batch):
        count = min(batch, n_rows - first)
        weight[:count, :n_components], mean[:count] = base, 0.0
        _add_products(weight[:count], statistics, first, draws.natural, missing, missing_row)
        _add_products(mean[:count], terms, first, draws.coef, missing, missing_row)
        _normalize(weight[:count], log_p0[first : first + count], draws.starts)
        yield Mixture(slice(first, first + count), weight[:count], mean[:count], root_precision)


def log_normalizer(natural: Array, is_continuous: bool) -> Array:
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
        table[row] = log_normalizer(natural, prior.continuous[column])
    table[:, draws.starts[1:] - 1] = 0.0
    return table, np.searchsorted(columns, np.arange(len(prior.continuous)))


@kernel
def _add_products(
    result: Array, matrix: Rows, first: int, table: Array, missing: Array, missing_row: Array
) -> None:
    """Add ``matrix[first:] @ table``. Indices past the table's end go to ``missing``."""
    for position in range(len(result)):
        target = result[position]
        for entry in range(matrix.starts[first + position], matrix.starts[first + position + 1]):
            index, value = matrix.indices[entry], matrix.values[entry]
            line = table[index] if index < len(table) else missing[missing_row[index - len(table)]]
            for component in range(len(line)):
                target[component] += value * line[component]


@kernel
def _normalize(weight: Array, log_p0: Array, starts: Array) -> None:
    """Turn log weights into weights that are normalised within each draw, in place."""
    n_draws = len(starts) - 1
    for position in range(len(weight)):
        line = weight[position]
        for draw in range(n_draws):
            part = line[starts[draw] : starts[draw + 1]]
            part[-1] += log_p0[position]
            top = -math.inf
            for index in range(len(part)):
                top = max(top, part[index])
            for index in range(len(part)):
                part[index] -= top
        for start in range(0, len(line), lanes.WIDTH):
            lanes.store(line, start, special.exp(lanes.load(line, start)))
        for draw in range(n_draws):
            part = line[starts[draw] : starts[draw + 1]]
            total = 0.0
            for index in range(len(part)):
                total += part[index]
            factor = 1.0 / (total * n_draws)
            for index in range(len(part)):
                part[index] *= factor
        for index in range(starts[-1], len(line)):
            line[index] = 0.0
