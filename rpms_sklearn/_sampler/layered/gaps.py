"""Missing values of x, as latent values."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from ..._compiled import inline, step
from ..._model.layered_arrays import MAX_SCORE, Curves, Features
from ..._tables.rows import Rows
from ..._typing import Array
from ..updates.variates import draw_exponential, draw_normal, draw_weighted
from .curves import curve_at
from .design import Design
from .state import Clusters, Groups, Rules, State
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
    standard Normal. The residuals, the curves and the gates are kept up to date.
    """
    gaps, groups, values, new = design.gaps, state.groups, design.terms.values, work.values[0]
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
        shift, bent, is_changed = 0.0, 0.0, False
        for k in range(width):
            shift += work.coef[group, term + k] * (new[k] - values[place + k])
            is_changed = is_changed or new[k] != values[place + k]
        if not is_changed:
            continue
        if cell.curve >= 0:
            bent = curve_at(curves, state.effects.bend, cell.curve, new[0])
            bent -= curve_at(curves, state.effects.bend, cell.curve, values[place])
        shift += bent
        gain = groups.precision[group] * shift * (work.residual[row] - 0.5 * shift)

        for feature in range(features.term_starts[term], features.term_starts[term + width]):
            for other in range(groups.count[0]):
                is_ruled = is_ruled or state.rules.coef[other, feature] != 0.0
        gates = mixture.tables[0, :, 0]
        if is_ruled:
            for k in range(width):
                values[place + k] = new[k]
            cluster = state.clusters.labels[row]
            gain += _regate(design.terms, features, groups, state.rules, mixture, row, cluster)
        if gain > -draw_exponential(rng):
            for k in range(width):
                state.latent.gaps[start + k] = new[k]
            work.residual[row] -= shift
            mixture.curve[row] += bent
            for other in range(groups.count[0] if is_ruled else 0):
                mixture.gate[other, row] = gates[other]
            write_gap(design, curves, state.latent.gaps, index)
        elif is_ruled:
            for k in range(width):
                values[place + k] = state.latent.gaps[start + k]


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


@step
def _regate(
    terms: Rows,
    features: Features,
    groups: Groups,
    rules: Rules,
    work: Mixture,
    row: int,
    cluster: int,
) -> float:
    """Work out a row's gates anew, into scratch space. Return the change in log P(its group)."""
    gates, old_total, new_total = work.tables[0, :, 0], 0.0, 0.0
    for group in range(groups.count[0]):
        score = rule_score(terms, features, rules.coef[group], rules.option[group], row)
        gates[group] = work.share[group, cluster] * math.exp(min(max(score, -MAX_SCORE), MAX_SCORE))
        old_total, new_total = old_total + work.gate[group, row], new_total + gates[group]
    own = groups.labels[row]
    return math.log(gates[own] / new_total) - math.log(work.gate[own, row] / old_total)


@inline
def rule_score(terms: Rows, features: Features, coef: Array, options: Array, row: int) -> float:
    """Return one rule's a · x at one row."""
    score, entry, stop = 0.0, np.int64(terms.starts[row]), np.int64(terms.starts[row + 1])
    for feature in range(len(coef)):
        if coef[feature] != 0.0:
            term, option = features.term[feature], options[feature]
            while entry < stop and terms.indices[entry] < term:
                entry += 1
            x = terms.values[entry] if entry < stop and terms.indices[entry] == term else 0.0
            if features.cut[option] < math.inf:
                x = 1.0 if x > features.cut[option] else 0.0
            score += coef[feature] * features.gain[feature] * (x - features.centre[option])
    return score
