"""An unknown cell's values, from donors for which much the same value was predicted."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._compiled import inline, lane_kernel, lanes, step
from ..._compiled.lanes import WIDTH
from ..._typing import Array
from ..columns import Column
from .features import Surrogates
from .ordering import rank, sort

# Donors match if their prediction is within this many residual standard deviations, and the
# nearest few always do. A category is taken as it is, so its donors must be close. A number is
# shifted by the difference, and needs more donors to show its tails.
_LEVEL_RADIUS, _LEVEL_DONORS = 0.25, 12
_NUMBER_RADIUS, _NUMBER_DONORS = 0.5, 64
FEWEST_DONORS = 4  # With fewer, the column's own counts or spread stand in for them.


class Donors(NamedTuple):
    """For each column of a block, the donors in which it is known."""

    starts: Array  # Column c owns ``starts[c]:starts[c + 1]`` of the next two.
    rows: Array  # For categories, in the order of their scores.
    values: Array
    centred: Array  # (n_features, n_donors)
    feature_starts: Array  # (n_columns + 1,)
    n_targets: Array  # (n_columns,), as in ``Surrogates``.
    scale: Array  # (n_columns,), and 0 for a column of categories.
    direction: Array  # (n_features,), as in ``Surrogates``.

    @classmethod
    def of(cls, features: Sequence[Surrogates], values: Array, centred: Array) -> "Donors":
        """Arrange the donors' values, with NaN for gaps, and their centred features."""
        rows = []
        for own, column in zip(features, values.T, strict=True):
            known = np.flatnonzero(~np.isnan(column))
            if len(own.categories):
                known = known[np.argsort(own.scores[column[known].astype(int)], kind="stable")]
            rows.append(known)
        return cls(
            np.cumsum([0, *map(len, rows)]),
            np.concatenate(rows).astype(np.uint32),
            np.concatenate([column[known] for column, known in zip(values.T, rows, strict=True)]),
            np.ascontiguousarray(centred.T),
            np.cumsum([0, *(own.width for own in features)]),
            np.array([own.n_targets for own in features]),
            np.array([0.0 if len(own.categories) else own.column.scale for own in features]),
            np.concatenate([np.resize(own.direction, own.width) for own in features]),
        )


class Pattern(NamedTuple):
    """The rows that share one set of unknown columns, within a block."""

    columns: Array  # (n_unknown_columns,)
    residuals: Array  # (n_donors, n_unknown_features), left out.
    predicted: Array  # (n_rows, n_unknown_features)
    cells: Array  # (n_rows, n_unknown_columns): lines of the result.


class MatchScratch(NamedTuple):
    """Scratch space for ``match``."""

    predicted: Array  # (n_targets, n_donors + WIDTH)
    distances: Array  # (n_donors + WIDTH,), as are the next two.
    pool: Array
    spare: Array
    errors: Array  # (count,), padded to whole lanes with infinity.
    strata: Array  # (count,), as are the next two.
    ranks: Array
    ties: Array

    @classmethod
    def of(cls, n_targets: int, n_donors: int, count: int) -> "MatchScratch":
        """Make room for ``count`` completions."""
        return cls(
            predicted=np.zeros((n_targets, n_donors + WIDTH)),
            distances=np.empty(n_donors + WIDTH),
            pool=np.empty(n_donors + WIDTH),
            spare=np.empty(n_donors + WIDTH),
            errors=np.full(lanes.padded(count), np.inf),
            strata=np.empty(count),
            ranks=np.empty(count, np.intp),
            ties=np.empty(count, np.intp),
        )


def marginal_strata(column: Column, count: int) -> Array:
    """Return equally likely values, in order, of a column that has too few donors."""
    middles = (np.arange(count) + 0.5) / count
    if column.kind == "continuous":
        return np.asarray(column.centre + column.scale * ndtri(middles))
    return np.searchsorted(np.cumsum(column.counts), middles * sum(column.counts))


@lane_kernel
def match(
    donors: Donors, pattern: Pattern, lenders: Array, work: MatchScratch, result: Array
) -> None:
    """Give each cell equally likely values, ranked as the lenders' residuals are.

    This is predictive mean matching. ``result`` has shape (n_cells, count), and already holds
    the values of columns that have too few donors.
    """
    place = np.intp(0)  # Of the column, among the unknown features.
    for number in range(len(pattern.columns)):
        column = pattern.columns[number]
        first, n_targets = donors.feature_starts[column], donors.n_targets[column]
        start, stop = donors.starts[column], donors.starts[column + 1]
        residuals = pattern.residuals[:, place : place + n_targets]
        for index in range(len(lenders)):
            error = 0.0
            for target in range(n_targets):
                error += residuals[lenders[index], target] * donors.direction[first + target]
            work.errors[index] = error
        rank(work.errors, work.ties, work.ranks)

        has_donors, trust, variance = stop - start >= FEWEST_DONORS, 0.0, 0.0
        if has_donors:
            actual = donors.centred[first : first + n_targets]
            trust, variance = _predict(donors.rows[start:stop], actual, residuals, work.predicted)
        for row in range(len(pattern.cells)):
            line = result[pattern.cells[row, number]]
            if has_donors:
                own = pattern.predicted[row, place : place + n_targets]
                _stratify(
                    donors.values[start:stop], donors.scale[column], own, trust, variance, work
                )
            else:
                for index in range(len(line)):
                    work.strata[index] = line[index]
            for index in range(len(line)):
                line[index] = work.strata[work.ranks[index]]
        place += donors.feature_starts[column + 1] - first


@step
def _predict(rows: Array, actual: Array, residuals: Array, predicted: Array) -> tuple[float, float]:
    """Set the donors' left-out predictions.

    Return the factor that best shrinks them, as ``regression.trust``, and the variance then left.
    """
    products, squares, total = 0.0, 0.0, 0.0
    for target in range(len(actual)):
        # Sums about the first donor take one pass, and are exact where nothing varies.
        value_origin = actual[target, rows[0]]
        guess_origin = value_origin - residuals[rows[0], target]
        guesses, values = 0.0, 0.0
        for index in range(len(rows)):
            value = actual[target, rows[index]]
            guess = predicted[target, index] = value - residuals[rows[index], target]
            guess, value = guess - guess_origin, value - value_origin
            guesses, values, products = guesses + guess, values + value, products + guess * value
            squares, total = squares + guess * guess, total + value * value
        products -= guesses * values / len(rows)
        squares -= guesses * guesses / len(rows)
        total -= values * values / len(rows)
    trust = min(max(products / (squares + 1e-12), 0.0), 1.0)
    return trust, max(total - trust * (2.0 * products - trust * squares), 0.0) / len(rows)


@step
def _stratify(
    values: Array, scale: float, own: Array, trust: float, variance: float, work: MatchScratch
) -> None:
    """Set ``work.strata`` to equally likely values, in order, given the row's prediction."""
    distances, pool, size = work.distances[: len(values)], work.pool, np.uintp(0)
    for start in range(0, len(values), WIDTH):
        total = lanes.full(0.0)
        for target in range(len(own)):
            offset = trust * (own[target] - lanes.load(work.predicted[target], start))
            total = total + offset * offset
        lanes.store(work.distances, start, total)
    lanes.store(work.distances, len(values), lanes.full(math.inf))
    radius, fewest = (_NUMBER_RADIUS, _NUMBER_DONORS) if scale else (_LEVEL_RADIUS, _LEVEL_DONORS)
    reach = _widen(radius * radius * variance, min(fewest, len(values)), distances, work)
    slope, mine, theirs = scale * trust, own[0], work.predicted[0]
    for index in range(len(values)):  # Every donor is written, so that there is no branch.
        pool[size] = values[index] + slope * (mine - theirs[index])
        size += np.uintp(distances[index] <= reach)
    if scale:
        sort(pool[:size], work.spare)
        _equal_parts(pool[:size], work.spare, work.strata)
    else:
        for index in range(len(work.strata)):
            work.strata[index] = pool[int((index + 0.5) / len(work.strata) * size)]


@inline
def _widen(reach: float, fewest: int, distances: Array, work: MatchScratch) -> float:
    """Return the least distance, from ``reach`` up, that takes in ``fewest`` donors."""
    within = lanes.full(0.0)
    for start in range(0, len(distances), WIDTH):
        excess = lanes.load(work.distances, start) - reach
        within = within + lanes.where_positive(excess, lanes.full(0.0), lanes.full(1.0))
    if lanes.total(within) >= fewest:
        return reach
    nearest = work.pool[:fewest]  # Ascending. Most donors need one comparison, with the last.
    for place in range(fewest):
        nearest[place] = math.inf
    for index in range(len(distances)):
        if distances[index] < nearest[-1]:
            place = fewest - 1
            while place > 0 and nearest[place - 1] > distances[index]:
                nearest[place] = nearest[place - 1]
                place -= 1
            nearest[place] = distances[index]
    return nearest[-1]  # type: ignore[no-any-return]


@inline
def _equal_parts(ascending: Array, totals: Array, parts: Array) -> None:
    """Set the means of equal parts of a sample, stretched to keep its variance."""
    size, count, mean = len(ascending), len(parts), 0.0
    for index in range(size):
        mean += ascending[index]
    mean, total, squares = mean / size, 0.0, 0.0
    for index in range(size):
        deviation = ascending[index] - mean
        totals[index] = total
        total, squares = total + deviation, squares + deviation * deviation
    below, part_squares = 0.0, 0.0
    for part in range(count):
        edge = (part + 1) * (size / count)
        index = min(int(edge), size - 1)
        total = totals[index] + (edge - index) * (ascending[index] - mean)
        parts[part], below = total - below, total
        part_squares += parts[part] * parts[part]
    # A new value also differs from the sample by the error of the sample's mean.
    variance = squares / size * (size + 1) / (size - 1)
    stretch = math.sqrt(variance / max(part_squares / count, 1e-300))
    for part in range(count):
        parts[part] = mean + parts[part] * stretch
