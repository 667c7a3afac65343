"""The shared curves: spike-and-slab bends in continuous columns.

A curve is straight between knots, so one pass that sums the rows by bin gives the normal
equations of all of a column's bends.
"""

import math

from numpy.random import Generator

from ..._compiled import inline, step
from ..._compiled.lanes import WIDTH
from ..._model.layered_arrays import Curves
from ..._tables.rows import Rows
from ..._typing import Array
from ..updates.normal_equations import (
    JITTER,
    draw_active,
    restore_response,
    toggle,
    update_inclusion,
)
from ..updates.rows import fill
from .mixture import clear
from .slabs import BEND
from .state import Effects, Groups
from .workspace import RegressionWork


@inline
def curve_at(curves: Curves, bend: Array, curve: int, x: float) -> float:
    """Return f_d(x)."""
    result = 0.0
    for k in range(curves.starts[curve], curves.starts[curve + 1]):
        if bend[k] != 0.0:
            hinge = max(x - curves.knot[k], 0.0) - curves.level[k] - curves.slope[k] * x
            result += bend[k] * curves.gain[k] * hinge
    return result


@step
def load_curves(
    columns: Rows, bins: Array, curves: Curves, bend: Array, lines: Array, result: Array
) -> None:
    """Set each row's Σ_d f_d(x_id)."""
    clear(result)
    for curve in range(len(curves.term)):
        if _tabulate(curves, curve, bend[curves.starts[curve] :], lines):
            x = columns.values[columns.starts[curves.term[curve]] :]
            _add_lines(lines, bins[curve], x, 1.0, result)


@step
def update_curves(
    rng: Generator,
    columns: Rows,
    bins: Array,
    curves: Curves,
    groups: Groups,
    effects: Effects,
    work: RegressionWork,
    share: float,
) -> None:
    """For a share of the curves, redraw which bends are zero and then the others."""
    block, sums, change = work.block, work.by_bin, work.values[0]
    matrix, residual = block.matrix, work.residual
    for curve in range(len(curves.term)):
        if rng.random() >= share:
            continue
        first, size = curves.starts[curve], curves.starts[curve + 1] - curves.starts[curve]
        x, bend = columns.values[columns.starts[curves.term[curve]] :], effects.bend[first:]
        for line in range(size + 2):
            fill(sums[line], 0.0)
        for row in range(len(residual)):
            weight, line = groups.precision[groups.labels[row]], sums[bins[curve, row]]
            line[0] += weight
            line[1] += weight * x[row]
            line[2] += weight * x[row] * x[row]
            line[3] += weight * residual[row]
            line[4] += weight * residual[row] * x[row]
        for line in range(size, -1, -1):  # Line k + 1 then covers the rows above knot k.
            for moment in range(5):
                sums[line, moment] += sums[line + 1, moment]

        for a in range(size + 1):
            clear(matrix[a, : size + WIDTH - size % WIDTH])
        for a in range(size):
            k = first + a
            t, u, v = curves.knot[k], curves.level[k], curves.slope[k]
            above = sums[a + 1]
            linear = above[4] - t * above[3] - u * sums[0, 3] - v * sums[0, 4]
            matrix[a, size] += curves.gain[k] * linear
            # Bend a times 1 and times x, summed over all rows.
            by_one = above[1] - t * above[0] - u * sums[0, 0] - v * sums[0, 1]
            by_x = above[2] - t * above[1] - u * sums[0, 1] - v * sums[0, 2]
            for b in range(a, size):
                m, above = first + b, sums[b + 1]
                hinge = above[1] - curves.knot[m] * above[0]
                hinge_by_x = above[2] - curves.knot[m] * above[1]
                entry = (1.0 - v) * hinge_by_x - (t + u) * hinge
                entry -= curves.level[m] * by_one + curves.slope[m] * by_x
                matrix[a, b] = entry * curves.gain[k] * curves.gain[m]
        restore_response(matrix, size, bend)

        density, slab = effects.density[BEND + curve], effects.bend_precision[curve]
        fill(block.log_odds[:size], math.log(density / (1.0 - density) * math.sqrt(slab)))
        for a in range(size):
            matrix[a, a], block.active[a] = max(matrix[a, a], 0.0) * JITTER + slab, False
        for a in range(size):
            if bend[a] != 0.0:
                toggle(block, size, a)
        update_inclusion(rng, block, size, 0)
        draw_active(rng, block, size, change)
        for a in range(size):
            bend[a], change[a] = change[a], change[a] - bend[a]
        if _tabulate(curves, curve, change, sums):
            _add_lines(sums, bins[curve], x, -1.0, residual)


@step
def _tabulate(curves: Curves, curve: int, bend: Array, lines: Array) -> bool:
    """Set each bin's intercept and slope. Return whether the curve bends at all."""
    first, size = curves.starts[curve], curves.starts[curve + 1] - curves.starts[curve]
    level, slope, is_bent = 0.0, 0.0, False
    for a in range(size):
        scaled, is_bent = bend[a] * curves.gain[first + a], is_bent or bend[a] != 0.0
        level -= scaled * curves.level[first + a]
        slope -= scaled * curves.slope[first + a]
    for a in range(size + 1):
        lines[a, 0], lines[a, 1] = level, slope
        if a < size:
            scaled = bend[a] * curves.gain[first + a]
            level, slope = level - scaled * curves.knot[first + a], slope + scaled
    return is_bent


@step
def _add_lines(lines: Array, bins: Array, x: Array, factor: float, result: Array) -> None:
    for row in range(len(bins)):
        result[row] += factor * (lines[bins[row], 0] + lines[bins[row], 1] * x[row])
