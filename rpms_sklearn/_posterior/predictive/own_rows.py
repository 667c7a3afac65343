"""The density of each training row in each draw, as the other rows would have it.

Importance sampling can take a row's pull out of parameters that other rows hold in place. It
cannot take away a component that exists only for that row, so that is done here.
"""

import numpy as np
from scipy import sparse
from scipy.special import logsumexp

from ..._model.problem import Problem
from ..._tables.rows import Rows
from ..._typing import Array
from ..draws import AnyDraws, LayeredDraws, Partitions
from .distribution import Predictive

# A far outlier can have one value in all draws, and Pareto smoothing needs a tail without ties.
_TIE_BREAK = 1e-9


def training_rows(problem: Problem, draws: AnyDraws) -> Predictive:
    """Return the distribution of the training rows, averaged over their gaps like new ones."""
    data = problem.data
    return Predictive(
        problem, draws, data.terms, data.statistics, _unknown(problem), problem.unit_codes
    )


def filled_rows(
    problem: Problem, draws: AnyDraws, rows: Array, unit: Array | None = None
) -> Predictive:
    """Return that of some of them, quickly and roughly: a gap gets a usual value."""
    encoder, data = problem.encoder, problem.data
    terms, statistics = data.terms.take(rows), data.statistics.take(rows)
    if any(column.has_missing for column in encoder.columns):
        values, is_missing = encoder.decode(terms)
        for own, gaps, column in zip(values.T, is_missing.T, encoder.columns, strict=True):
            if column.kind == "continuous" or gaps.all():
                own[gaps] = column.centre
            else:
                own[gaps] = np.bincount(own[~gaps].astype(int)).argmax()
        terms, statistics = encoder.encode_values(values, is_missing)
    return Predictive(problem, draws, terms, statistics, unit=unit)


def pointwise_log_likelihood(problem: Problem, draws: AnyDraws, partitions: Partitions) -> Array:
    """Return log p(y_i | x_i, the draw less row i), of shape (n_rows, n_draws)."""
    places = partitions.places(draws)
    predictive = training_rows(problem, draws)
    without_row = _without_layered_row if isinstance(draws, LayeredDraws) else _without_flat_row
    labelled, result = np.flatnonzero(places >= 0), np.empty((len(problem.y), draws.n_draws))
    for rows, weight, logs in predictive.log_density_parts(problem.response.draw_in(problem.y)):
        own = _likeliest(np.where(draws.sizes > 0, logs.max(axis=1), -np.inf), draws.starts)
        labels = partitions.components[labelled, rows[:, None]]
        own[:, places[labelled]] = draws.starts[places[labelled]] + labels
        with np.errstate(divide="ignore"):
            by_round = without_row(draws, own, weight, logs)
        result[rows] = logsumexp(by_round, axis=1) - np.log(weight.shape[1])
    result -= np.linspace(_TIE_BREAK, 3 * _TIE_BREAK, draws.n_draws)[::-1]
    return result


def _without_flat_row(draws: AnyDraws, own: Array, weight: Array, logs: Array) -> Array:
    """Return log densities by row, round and draw, given each row's component in each draw.

    An empty component is one draw from the prior, which would mostly miss an outlier by far.
    Its density is therefore averaged over all draws.
    """
    sizes, is_empty = draws.sizes[own], draws.sizes == 0
    # A cluster weighs as much as it has rows.
    held, spare, log_held = _sums_without_row(draws, own, (sizes - 1.0) / sizes, weight, logs)
    log_new = _log_mean(logs[..., is_empty] - np.log(weight[..., is_empty]))
    return np.asarray(np.logaddexp(log_held, np.log(spare) + log_new) - np.log(held + spare))


def _without_layered_row(draws: AnyDraws, own: Array, weight: Array, logs: Array) -> Array:
    """Return the same where a component's weight is a parameter, and goes with its last row."""
    starts, is_empty, n_others = draws.starts, draws.sizes == 0, draws.sizes[own] - 1.0
    held, spare, log_held = _sums_without_row(draws, own, n_others > 0, weight, logs)
    total = held + spare
    # Empty components come and go, so their weight is averaged too. They may be too rare to be
    # seen. But where a row is alone the rest is a fit without it, which can be averaged as it is.
    log_new = _log_mean(_log_sums(logs + np.log(is_empty), starts) - np.log(total))
    log_held += np.log((held / total).mean(axis=2, keepdims=True)) - np.log(held)
    is_alone = (n_others == 0)[:, None]
    log_alone = _log_mean(np.where(is_alone, log_held, -np.inf))
    log_alone -= np.log(np.maximum(is_alone.mean(axis=2, keepdims=True), 1 / draws.n_draws))
    return np.asarray(np.logaddexp(np.where(is_alone, log_alone, log_held), log_new))


def _sums_without_row(
    draws: AnyDraws, own: Array, share: Array, weight: Array, logs: Array
) -> tuple[Array, Array, Array]:
    """Return the weights of the occupied and the empty components, and the former's log density.

    Each row's own component keeps only ``share`` of its weight.
    """
    is_empty = draws.sizes == 0
    kept = np.tile(1.0 - is_empty, (len(own), 1))
    np.put_along_axis(kept, own, share, axis=1)
    held = np.add.reduceat(weight * kept[:, None], draws.starts[:-1], axis=2)
    spare = np.add.reduceat(weight * is_empty, draws.starts[:-1], axis=2)
    return held, spare, _log_sums(logs + np.log(kept)[:, None], draws.starts)


def _unknown(problem: Problem) -> Rows | None:
    """Return the columns to average over in each training row, as prediction would."""
    encoder = problem.encoder
    columns = np.flatnonzero([c.has_missing and c.n_statistics > 0 for c in encoder.columns])
    if encoder.revision == 1 or not len(columns):
        return None
    markers = encoder.term_starts[columns + 1] - 1
    gaps = sparse.csr_array(problem.data.terms.matrix(encoder.n_terms)[:, markers])
    return Rows(gaps.indptr.astype(np.uint64), columns[gaps.indices].astype(np.uint16), gaps.data)


def _likeliest(logs: Array, starts: Array) -> Array:
    """Return each draw's likeliest component, which stands in where no labels were kept."""
    top = np.repeat(np.maximum.reduceat(logs, starts[:-1], axis=1), np.diff(starts), axis=1)
    return np.maximum.reduceat((logs == top) * np.arange(starts[-1]), starts[:-1], axis=1)


def _log_sums(logs: Array, starts: Array) -> Array:
    """Sum the components of each draw."""
    top = np.maximum(np.maximum.reduceat(logs, starts[:-1], axis=-1), -1e300)
    scaled = np.exp(logs - np.repeat(top, np.diff(starts), axis=-1))
    return np.asarray(top + np.log(np.add.reduceat(scaled, starts[:-1], axis=-1)))


def _log_mean(logs: Array) -> Array:
    return np.asarray(_log_sums(logs, np.array([0, logs.shape[-1]])) - np.log(logs.shape[-1]))
