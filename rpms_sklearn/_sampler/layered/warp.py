"""The warp's slopes, with the block's coefficients integrated out.

h(y) is linear in the slopes, so the swept matrix gives the likelihood of any others at no cost.
A latent value in a closed interval is held where it is, and one in an open interval keeps its
warped distance from the end. Only the first kind has a Jacobian.
"""

import math

from numpy.random import Generator

from ..._compiled import inline, lanes, step
from ..._compiled.lanes import WIDTH
from ..._model.layered_arrays import ShapePrior
from ..._model.warp import load_slopes
from ..._typing import Array
from ..updates.rows import copy, fill
from ..updates.variates import draw_exponential, draw_gamma, draw_index, draw_normal
from .design import Intervals
from .state import Shape
from .workspace import JointBlock, RegressionWork

_TRIES_PER_KNOT = 3
_STRIDE = 2.0  # In standard deviations of a log slope, as its rows alone would know it.


@step
def count_pieces(knots: Array, outcome: Intervals, y: Array, work: RegressionWork) -> float:
    """Count the closed intervals' values in each piece, and return the log Jacobian.

    ``work.anchor`` gets the value of each row that the warp acts on.
    """
    counts, anchor, zero, one = work.piece_counts, work.anchor, lanes.full(0.0), lanes.full(1.0)
    fill(counts, 0.0)
    if len(knots) == 0:
        return 0.0
    fill(anchor[len(y) :], 0.0)
    copy(y, anchor)
    for row in range(0, len(y), WIDTH):
        side, end = lanes.load(outcome.side, row), lanes.load(outcome.bound, row)
        end = lanes.where_positive(end + 1e300, end, lanes.full(knots[0]))  # h leaves that alone.
        lanes.store(anchor, row, lanes.where_positive(side * side, end, lanes.load(anchor, row)))
    for piece in range(len(knots) + 1):
        start, above = knots[piece - 1] if piece else -math.inf, zero
        for row in range(0, len(y), WIDTH):
            side = lanes.load(outcome.side, row)
            above = above + lanes.where_positive(
                lanes.load(anchor, row) - start, one - side * side, zero
            )
        counts[piece] = lanes.total(above)
    result = 0.0
    for piece in range(len(knots) + 1):
        counts[piece] -= counts[piece + 1] if piece < len(knots) else 0.0
        result += counts[piece] * math.log(work.slopes[piece])
    return result


@step
def load_pieces(knots: Array, anchor: Array, block: JointBlock, first: int) -> None:
    """Put in places ``first:`` the lines that make h: one straight, and a hinge at each knot."""
    for piece in range(len(knots) + 1):
        line, start = block.lines[first + piece], knots[max(piece - 1, 0)]
        floor = lanes.full(0.0 if piece else -math.inf)
        for row in range(0, len(block.root), WIDTH):
            value = lanes.maximum(lanes.load(anchor, row) - start, floor)
            lanes.store(line, row, value * lanes.load(block.root, row))


@step
def update_warp(
    rng: Generator, prior: ShapePrior, shape: Shape, block: JointBlock, work: RegressionWork
) -> None:
    """Move the turns by random walks, and draw their precision. The block's response follows."""
    knots, turns, counts, first = prior.knots, shape.turns, work.piece_counts, block.size[0]
    slopes, change, n_knots = block.slopes[0], block.slopes[1], len(knots)
    current = _log_likelihood(knots, turns, block, work, slopes, change)
    for _ in range(_TRIES_PER_KNOT * n_knots):
        # One piece tilts alone, or all of those above a knot tilt together.
        k, is_alone = draw_index(rng, n_knots), rng.random() < 0.6
        precision = shape.turn_precision[0]
        after = k + 1 if is_alone and k + 1 < n_knots else k
        information = min(counts[k], counts[k + 1]) + (2.0 if after > k else 1.0) * precision
        stride = _STRIDE * draw_normal(rng) / math.sqrt(information)
        old, old_after = turns[k], turns[after]
        turns[after] -= stride
        turns[k] = old + stride
        gain = -0.5 * precision * (turns[k] ** 2 - old**2)
        gain -= 0.5 * precision * (turns[after] ** 2 - old_after**2) * (after > k)
        proposed = _log_likelihood(knots, turns, block, work, slopes, change)
        if proposed - current + gain > -draw_exponential(rng):
            current = proposed
        else:
            turns[k], turns[after] = old, old_after
    _log_likelihood(knots, turns, block, work, slopes, change)
    squares, matrix, response = 0.0, block.matrix, block.lines[0]
    for piece in range(n_knots + 1):
        work.slopes[piece], line, factor = slopes[piece], block.lines[first + piece], change[piece]
        for a in range(1, first):
            matrix[a, 0] = matrix[0, a] = matrix[0, a] + factor * matrix[first + piece, a]
        for row in range(0, len(block.root), WIDTH):
            lanes.store(response, row, lanes.load(response, row) + factor * lanes.load(line, row))
    for turn in turns:
        squares += turn * turn
    count, rate = prior.turn
    shape.turn_precision[0] = draw_gamma(rng, count + 0.5 * n_knots, rate + 0.5 * squares)


@inline
def _bend(slopes: Array, piece: int) -> float:
    return float(slopes[piece] - slopes[piece - 1] if piece else slopes[0])


@step
def _log_likelihood(
    knots: Array,
    turns: Array,
    block: JointBlock,
    work: RegressionWork,
    slopes: Array,
    change: Array,
) -> float:
    """Set the slopes, and each line's change from the block's warp. Return the log-likelihood."""
    load_slopes(knots, turns, slopes)
    first, matrix, result = block.size[0], block.matrix, 0.0
    for piece in range(len(knots) + 1):
        change[piece], line = (
            _bend(slopes, piece) - _bend(work.slopes, piece),
            matrix[first + piece],
        )
        slope = line[0] + 0.5 * change[piece] * line[first + piece]
        for other in range(piece):
            slope += change[other] * line[first + other]
        result += work.piece_counts[piece] * math.log(slopes[piece]) - change[piece] * slope
    return result
