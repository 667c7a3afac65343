"""The shared effects γ and the groups' deviations δ, updated together.

Each sweep takes the non-zero coefficients and a random few of the others, so that idle columns
and groups cost next to nothing. Given that choice, a coefficient's prior odds of being non-zero
are multiplied by the ratio of the two chances of being chosen.
"""

import math

from numpy.random import Generator

from ..._compiled import inline, lanes, step
from ..._compiled.lanes import WIDTH
from ..._model.layered_arrays import RegressionPrior
from ..._tables.rows import Rows
from ..._typing import Array
from ..updates.normal_equations import (
    JITTER,
    draw_active,
    restore_response,
    toggle,
    update_inclusion,
)
from ..updates.rows import at, fill, sort_by_key
from .design import Outcome
from .mixture import clear
from .moves import Moves
from .slabs import DEVIATION, SHARED, deviation_precision
from .state import Effects, Groups
from .workspace import MAX_JOINT, TILE_ROWS, Members, RegressionWork

_MOST_CANDIDATES = 100.0  # Among the deviations, where more groups otherwise get more.
_MEAN_BLOCK = 0.8 * MAX_JOINT  # At most, so that a random choice is seldom too large.


@step
def load_residuals(
    outcome: Outcome, groups: Groups, effects: Effects, y: Array, error: Array, work: RegressionWork
) -> None:
    """Set each group's coefficients γ + δ, and each row's residual."""
    for group in range(groups.count[0]):
        for term in range(len(effects.shared)):
            work.coef[group, term] = effects.shared[term] + effects.deviation[group, term]
    for row in range(len(y)):
        work.residual[row] = error[groups.labels[row], row]
        if outcome.side[row] != 0.0:
            work.residual[row] += y[row]


@step
def sum_residuals(groups: Groups, work: RegressionWork) -> None:
    """Count each group's rows, and sum their squared residuals."""
    fill(work.size, 0)
    fill(work.squared_error, 0.0)
    for row in range(len(groups.labels)):
        work.size[groups.labels[row]] += 1
        work.squared_error[groups.labels[row]] += work.residual[row] ** 2


@step
def update_effects(
    rng: Generator,
    terms: Rows,
    prior: RegressionPrior,
    groups: Groups,
    effects: Effects,
    members: Members,
    work: RegressionWork,
    moves: Moves,
) -> None:
    """Redraw which of the chosen coefficients are zero, with the others integrated out.

    The non-zero ones are then drawn jointly, from their Normal posterior.
    """
    n_groups, block = groups.count[0], work.block
    size, n_lines = _choose(rng, prior, effects, n_groups, work, moves)
    if size == 0:
        return
    sort_by_key(members.all_rows, groups.labels, members.rows, members.starts)
    owner, term_of, inside = work.chosen[0], work.chosen[1], work.chosen[2]
    matrix, gram, value, slab = block.matrix, block.gram, work.values[0], work.values[1]
    for a in range(size + 1):
        clear(matrix[a, : size + WIDTH - size % WIDTH])
    for group in range(n_groups):
        rows = members.rows[members.starts[group] : members.starts[group + 1]]
        _accumulate(terms, rows, work, n_lines)
        n_inside, precision = 0, groups.precision[group]
        for a in range(size):
            inside[n_inside] = a
            n_inside += owner[a] == group or owner[a] < 0
        for position in range(n_inside):
            a = inside[position]
            line = gram[work.line_of_term[term_of[a]]]
            for b in inside[position:n_inside]:
                matrix[a, b] += precision * line[work.line_of_term[term_of[b]]]
            matrix[a, size] += precision * line[n_lines]
    restore_response(matrix, size, value)
    for a in range(size):
        matrix[a, a], block.active[a] = matrix[a, a] * JITTER + slab[a], False
    for a in range(size):
        if value[a] != 0.0 or a <= n_groups:
            toggle(block, size, a)
    update_inclusion(rng, block, size, n_groups + 1)
    draw_active(rng, block, size, value)
    for a in range(size):
        coef = effects.shared if owner[a] < 0 else effects.deviation[owner[a]]
        coef[term_of[a]] = value[a]


@step
def _choose(
    rng: Generator,
    prior: RegressionPrior,
    effects: Effects,
    n_groups: int,
    work: RegressionWork,
    moves: Moves,
) -> tuple[int, int]:
    """List the coefficients, intercepts first. Count them (0 if too many) and their terms."""
    n_terms, line_of_term, size, n_lines = len(effects.shared), work.line_of_term, 0, 1
    keep, visit_shared, visit_own = _chances(prior.term_gain, effects.density, n_groups, moves)
    fill(line_of_term, 0)  # Line 0 takes the terms that are left out.
    for term in range(n_terms):
        if prior.term_gain[term] == 0.0:
            continue
        for owner in range(-1, n_groups):
            value = effects.shared[term] if owner < 0 else effects.deviation[owner, term]
            visit = visit_shared if owner < 0 else visit_own
            if term > 0 and rng.random() >= (visit if value == 0.0 else keep):
                continue
            if size > MAX_JOINT + n_groups:
                return 0, 0
            if owner >= 0:
                slab = deviation_precision(prior, effects, term)
            elif term > 0:
                slab = effects.shared_precision[term] * prior.term_gain[term]
            else:
                slab = prior.intercept_precision
            density = effects.density[SHARED if owner < 0 else DEVIATION]
            odds = density / (1.0 - density) * keep / visit
            work.block.log_odds[size] = math.log(odds * math.sqrt(slab))
            work.chosen[0, size], work.chosen[1, size] = owner, term
            work.values[0, size], work.values[1, size] = value, slab
            size += 1
            if line_of_term[term] == 0:
                line_of_term[term], n_lines = n_lines, n_lines + 1
    return size, n_lines


@inline
def _chances(
    term_gain: Array, density: Array, n_groups: int, moves: Moves
) -> tuple[float, float, float]:
    """Return the chances of choosing a non-zero coefficient, a zero γ and a zero δ.

    They depend on the slabs' densities, which stay as they are, and not on the coefficients.
    """
    n_open = 0
    for term in range(len(term_gain)):
        n_open += term_gain[term] > 0.0
    n_used = n_open * (density[SHARED] + n_groups * density[DEVIATION])
    keep, shared = min(moves.n_kept / n_used, 1.0), min(moves.n_candidates / n_open, 1.0)
    n_own = min(moves.n_candidates * math.sqrt(n_groups), _MOST_CANDIDATES)
    own = min(n_own / (n_open * n_groups), 1.0)
    room = min((_MEAN_BLOCK - keep * n_used) / (n_open * (shared + n_groups * own)), 1.0)
    return keep, shared * room, own * room


@step
def _accumulate(terms: Rows, rows: Array, work: RegressionWork, n_lines: int) -> None:
    """Set the upper triangle of ``block.gram`` to X'[X r] over the rows, for the chosen terms."""
    gram, tile, line_of_term = work.block.gram, work.tile, work.line_of_term
    width = n_lines + WIDTH - n_lines % WIDTH
    for line in range(width):
        clear(gram[line, :width])
    for first in range(0, len(rows), TILE_ROWS):
        batch = rows[first : first + TILE_ROWS]
        # Rows are made dense well before they are read, or the loads would wait for the stores.
        clear(tile[: len(batch) * width])
        for position in range(len(batch)):
            row, dense = batch[position], tile[position * width :]
            for entry in range(terms.starts[row], terms.starts[row + 1]):
                dense[line_of_term[terms.indices[entry]]] = terms.values[entry]
            dense[n_lines] = work.residual[row]
        for line in range(0, n_lines, 4):
            for start in range(line - line % WIDTH, width, WIDTH):
                a, b = lanes.load(gram[line], start), lanes.load(gram[line + 1], start)
                c, d = lanes.load(gram[line + 2], start), lanes.load(gram[line + 3], start)
                for position in range(len(batch)):
                    x, own = lanes.load(tile, position * width + start), position * width + line
                    a, b = a + at(tile, own) * x, b + at(tile, own + 1) * x
                    c, d = c + at(tile, own + 2) * x, d + at(tile, own + 3) * x
                lanes.store(gram[line], start, a)
                lanes.store(gram[line + 1], start, b)
                lanes.store(gram[line + 2], start, c)
                lanes.store(gram[line + 3], start, d)
