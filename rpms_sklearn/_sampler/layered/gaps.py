"""Missing values of x, as latent values."""

import math
from typing import Any

from numpy.random import Generator

from ..._compiled import inline, step
from ..._model.layered_arrays import MAX_SCORE, Curves, Features
from ..._typing import Array
from ..updates.rows import fill
from ..updates.variates import draw_exponential, draw_normal, draw_weighted
from .curves import curve_at
from .design import Design
from .state import Clusters, State
from .workspace import Mixture, RegressionWork


@step
def update_gaps(
    rng: Generator,
    design: Design,
    curves: Curves,
    features: Features,
    state: State,
    mixture: Mixture,
    work: RegressionWork,
    share: float,
) -> None:
    """Propose a share of the missing values from their profiles, and accept by p(g, y | x, c).

    A column without a profile has one distribution for all: its overall frequencies, or the
    standard Normal. The residuals, the scores and the gates are kept up to date.
    """
    gaps, groups, values, new = design.gaps, state.groups, design.terms.values, work.values[0]
    rules, n_groups = state.rules, groups.count[0]
    for index in range(len(gaps.cells)):
        if rng.random() >= share:
            continue
        cell, start = gaps.cells[index], gaps.starts[index]
        row, term, place, width = (
            cell.row,
            cell.term,
            cell.place,
            gaps.starts[index + 1] - start,
        )
        group, is_ruled = groups.labels[row], False
        _propose(rng, state.clusters, gaps.frequency, cell, new[: width + 1])
        shift, is_changed = 0.0, False
        for k in range(width):
            shift += work.coef[group, term + k] * (new[k] - values[place + k])
            is_changed = is_changed or new[k] != values[place + k]
        if not is_changed:
            continue
        if cell.curve >= 0:
            shift += curve_at(curves, state.effects.bend, cell.curve, new[0])
            shift -= curve_at(curves, state.effects.bend, cell.curve, values[place])
        gain = groups.precision[group] * shift * (work.residual[row] - 0.5 * shift)

        scores, gates = mixture.tables[0, :, 0], mixture.tables[0, :, 1]
        fill(scores, 0.0)
        for feature in range(features.term_starts[term], features.term_starts[term + width]):
            k = features.term[feature] - term
            for other in range(n_groups):
                if rules.coef[other, feature] != 0.0:
                    cut, is_ruled = features.cut[rules.option[other, feature]], True
                    change = new[k] - values[place + k]
                    if cut < math.inf:
                        change = int(new[k] > cut) - int(values[place + k] > cut)
                    scores[other] += rules.coef[other, feature] * features.gain[feature] * change
        if is_ruled:
            old_total, new_total = 0.0, 0.0
            for other in range(n_groups):
                scores[other] += mixture.score[other, row]
                tilt = math.exp(min(max(scores[other], -MAX_SCORE), MAX_SCORE))
                gates[other] = mixture.share[other, state.clusters.labels[row]] * tilt
                old_total += mixture.gate[other, row]
                new_total += gates[other]
            gain += math.log(gates[group] / new_total * (old_total / mixture.gate[group, row]))
        if gain > -draw_exponential(rng):
            for k in range(width):
                state.latent.gaps[start + k] = new[k]
            work.residual[row] -= shift
            for other in range(n_groups if is_ruled else 0):
                mixture.score[other, row], mixture.gate[other, row] = scores[other], gates[other]
            write_gap(design, curves, state.latent.gaps, index)


@inline
def write_gap(design: Design, curves: Curves, latent: Array, index: int) -> None:
    """Put one cell's latent value everywhere that kernels read it."""
    gaps = design.gaps
    cell, start = gaps.cells[index], gaps.starts[index]
    for k in range(gaps.starts[index + 1] - start):
        design.terms.values[cell.place + k] = latent[start + k]
        design.columns.values[gaps.column_place[start + k]] = latent[start + k]
        if cell.statistic >= 0:
            design.statistics.values[cell.statistic_place + k] = latent[start + k]
    if cell.statistic >= 0 and cell.continuous:
        square = latent[start] * latent[start] + gaps.variance_floor
        design.statistics.values[cell.statistic_place + 1] = square
    curve = cell.curve
    if curve >= 0:
        n_below = 0
        for knot in range(curves.starts[curve], curves.starts[curve + 1]):
            n_below += curves.knot[knot] < latent[start]
        design.bins[curve, cell.row] = n_below


@inline
def _propose(rng: Generator, clusters: Clusters, frequency: Array, cell: Any, new: Array) -> None:
    """Draw the cell's terms into ``new``, whose last place is for the reference level."""
    statistic, natural = cell.statistic, clusters.natural[:, clusters.labels[cell.row]]
    if cell.continuous:
        new[0] = draw_normal(rng)
        if statistic >= 0:
            precision = -2.0 * natural[statistic + 1]
            new[0] = natural[statistic] / precision + new[0] / math.sqrt(precision)
        return
    width, top = len(new) - 1, 0.0
    for k in range(width if statistic >= 0 else 0):
        top = max(top, natural[statistic + k])
    new[width] = math.exp(-top)
    for k in range(width):
        if statistic >= 0:
            new[k] = math.exp(natural[statistic + k] - top)
        else:
            new[k] = frequency[cell.term + k]
            new[width] -= new[k]
    level = draw_weighted(rng, new)
    for k in range(width):
        new[k] = k == level
