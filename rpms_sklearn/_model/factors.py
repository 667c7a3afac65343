"""Factors: the lines, hinges, steps and bends of single columns, of which products are made."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._typing import Array
from .bases import quantile_knots, step_cuts
from .layered_arrays import FACTOR_REACH, Curves, Factors

_MOST_STEPS, _MOST_HINGES = 255, 12  # Places in a column. A hinge's matters far less.
_MOST_SUBSETS = 640  # All those of ten categories. With more, the larger ones are sums of products.
_MOST_ROWS = 10_000  # That centre and scale the hinges.
# A rare category, or a hinge near the end, is not magnified beyond this standard deviation.
_LEAST_SPREAD = 0.35


def make_factors(means: Array, continuous: Mapping[int, Array], hinges: bool) -> Factors:
    """Build them from each term's mean, and each continuous term's known values in order."""
    lines = [_line(mean, continuous.get(term)) for term, mean in enumerate(means)]
    lines[0] = np.array([[np.inf, 1.0, 0.0, 1.0, 0.0, 0.0]])
    parts, none = lines, np.zeros((0, 6))
    for is_wanted, make in ((hinges, _hinges), (True, _steps)):
        parts += [
            make(continuous[term]) if is_wanted and term in continuous else none
            for term in range(len(means))
        ]
    counts, table = [len(part) for part in parts], np.vstack(parts)
    places = len(means) * np.arange(3)[:, None] + np.arange(len(means) + 1)
    term = np.repeat(np.tile(np.arange(len(means)), 3), counts)
    starts = np.cumsum([0, *counts], dtype=np.int64)[places]
    return single_factors(term, starts, table[:, :5], table[:, 5].copy())


def single_factors(term: Array, starts: Array, pieces: Array, trend: Array) -> Factors:
    """Return factors that have one term each, given their pieces without the largest size."""
    held = np.column_stack([pieces, np.full(len(term), FACTOR_REACH)])
    places = np.arange(len(term) + 1)
    return Factors(term, starts, held, trend, np.ones(len(term)), places, term.copy(), len(term))


def with_factors(factors: Factors, term: Array, pieces: Array, trend: Array) -> Factors:
    """Append some that have one term each."""
    ends = factors.member_starts[-1] + np.arange(1, len(term) + 1)
    return factors._replace(
        term=np.append(factors.term, term),
        pieces=np.vstack([factors.pieces, pieces]),
        trend=np.append(factors.trend, trend),
        weight=np.append(factors.weight, np.ones(len(term))),
        member_starts=np.append(factors.member_starts, ends),
        members=np.append(factors.members, term),
    )


def with_wholes(factors: Factors, means: Array, stop: Array) -> Factors:
    """Append the shape WHOLE. The first term of a column, which ends at ``stop``, holds its own.

    A subset and its complement are one factor but for the sign, so the subsets without the
    reference category serve for all. Each further category on the smaller side halves the chance.
    """
    chosen: list[int] = []
    weights, members = [], []
    for first in np.flatnonzero(stop > np.arange(len(stop))).tolist():
        subsets, sizes = _subsets(int(stop[first]) - first + 1)
        weight = 0.5**sizes / np.bincount(sizes)[sizes]
        chosen += [first] * len(subsets)
        weights += list(weight / weight.max())
        members += [first - 1 + np.array(subset) for subset in subsets]
    term, shares = np.array(chosen, np.int64), [means[own].sum() for own in members]
    pieces, trend = factors.pieces[term], factors.trend[term]
    for place in np.flatnonzero(stop[term] > term + 1):
        (line,) = _line(shares[place], None)
        pieces[place, :5], trend[place] = line[:5], line[5]
    starts = len(factors.term) + np.searchsorted(term, np.arange(len(stop) + 1))
    ends = factors.member_starts[-1] + np.cumsum([len(own) for own in members], dtype=np.int64)
    return with_factors(factors, term, pieces, trend)._replace(
        starts=np.vstack([factors.starts, starts]),
        weight=np.append(factors.weight, weights),
        member_starts=np.append(factors.member_starts, ends),
        members=np.concatenate([factors.members, *members]),
    )


def _subsets(n_categories: int) -> tuple[list[list[int]], Array]:
    """Return the ways to part categories in two: the side without 0, and the smaller's size."""
    found: list[list[int]] = []
    codes, sizes = range(n_categories), []
    for size in range(1, n_categories // 2 + 1):
        if size > 1 and len(found) + math.comb(n_categories, size) > _MOST_SUBSETS:
            break
        for subset in itertools.combinations(codes, size):
            if 2 * size < n_categories or 0 not in subset:
                found.append(sorted(set(codes) - set(subset)) if 0 in subset else list(subset))
                sizes.append(size)
    return found, np.array(sizes)


def with_bends(factors: Factors, curves: Curves) -> Factors:
    """Append the curves' bends. They have no trend, and are not held within a size."""
    cut, gain = curves.knot, curves.gain
    intercept, slope = -gain * curves.level, -gain * curves.slope
    pieces = [cut, intercept, slope, intercept - gain * cut, slope + gain, np.inf + cut]
    term = np.repeat(curves.term, np.diff(curves.starts))
    factors = factors._replace(first_bend=len(factors.term))
    return with_factors(factors, term, np.column_stack(pieces), np.zeros(len(cut)))


def members_of(factors: Factors, chosen: Array) -> tuple[Array, Array]:
    """Return the members of some factors, and for each the position of its factor among those."""
    first = factors.member_starts[chosen]
    counts = factors.member_starts[chosen + 1] - first
    place = np.repeat(np.arange(len(chosen)), counts)
    within = np.arange(len(place)) - (np.cumsum(counts) - counts)[place]
    return factors.members[first[place] + within], place


def factor_values(factors: Factors, chosen: Array, x: Array, rows: Array | None = None) -> Array:
    """Return each chosen factor at its own row of the dense terms x, or else at every row."""
    terms, place = members_of(factors, chosen.ravel())
    own_rows = slice(None) if rows is None else np.broadcast_to(rows, chosen.shape).ravel()[place]
    sums = x[own_rows, terms]
    if len(terms) > chosen.size:
        sums = np.add.reduceat(sums, np.searchsorted(place, np.arange(chosen.size)), axis=-1)
    sums = sums.reshape(*sums.shape[:-1], *chosen.shape)
    cut, *lines, reach = np.moveaxis(factors.pieces[chosen], -1, 0)
    values = np.where(sums > cut, lines[2] + lines[3] * sums, lines[0] + lines[1] * sums)
    return np.asarray(np.clip(values, -reach, reach))


def _line(mean: float, known: Array | None) -> Array:
    spread = 1.0 if known is not None else _category_spread(mean)
    return np.array([[np.inf, -mean / spread, 1.0 / spread, 0.0, 0.0, 1.0 / spread]])


def _category_spread(share: Any) -> Any:
    return np.sqrt(np.maximum(share * (1.0 - share), _LEAST_SPREAD**2))


def _steps(x: Array) -> Array:
    cut, share = step_cuts(x, _MOST_STEPS)
    gain, zero = 1.0 / _category_spread(share), np.zeros(len(cut))
    above = np.cumsum((x - x.mean())[::-1])[::-1][np.searchsorted(x, cut)] / len(x)
    trend = gain * above / (x.var() or 1.0)
    return np.column_stack([cut, -share * gain, zero, (1.0 - share) * gain, zero, trend])


def _hinges(x: Array) -> Array:
    """Return those that rise past a knot, and then those that fall to one, from the last back."""
    knots, parts = quantile_knots(x, _MOST_HINGES), []
    x = x[:: len(x) // _MOST_ROWS + 1]
    for sign, own in ((1.0, knots), (-1.0, knots[::-1])):
        values = np.maximum(sign * (x - own[:, None]), 0.0)
        gain = 1.0 / np.maximum(values.std(axis=1), _LEAST_SPREAD)
        flat = [-gain * values.mean(axis=1), 0.0 * gain]
        sloped = [flat[0] - sign * gain * own, sign * gain]
        trend = gain * (values @ (x - x.mean())) / (len(x) * x.var() or 1.0)
        parts.append(np.column_stack([own, *(flat + sloped if sign > 0 else sloped + flat), trend]))
    return np.vstack(parts)
