"""Missing values of x, as latent values."""

import math
from typing import Any

from numpy.random import Generator

from ..._compiled import inline, step
from ..._model.layered_arrays import (
    GAP_SCORES,
    LEAST_CHANCE,
    MAX_SCORE,
    Features,
    GapPrior,
    LayeredPrior,
)
from ..._model.predictor import factor_at, summands_at
from ..._tables.rows import Rows
from ..._typing import Array
from ..updates.rows import copy, dot, fill
from ..updates.variates import draw_exponential, draw_gamma, draw_normal, draw_weighted
from .design import Design, Gaps
from .state import Clusters, Latent, State
from .workspace import Mixture, RegressionWork, Workspace

_TRIES_OF_A_NUMBER = 2  # Where y pins it down, only about half are accepted.


@step
def update_gaps(
    rng: Generator, design: Design, prior: LayeredPrior, state: State, work: Workspace, share: float
) -> None:
    """Propose a share of the missing values from their prior, and accept by p(g, y | x, c).

    The prior of the row's other gaps counts too, where it reads this one. The residuals, the
    weights, the scores and the gates are kept up to date.
    """
    gaps, regression, latent = design.gaps, work.regression, state.latent
    x, new, old = regression.row_terms, regression.cell[0], regression.cell[1]
    fill(x, 0.0)
    for index in range(len(gaps.cells)):
        if rng.random() >= share:
            continue
        cell, start = gaps.cells[index], gaps.starts[index]
        row, term, width = cell.row, cell.term, gaps.starts[index + 1] - start
        _scatter(design.terms, row, 1.0, x)
        component, own = state.components.labels[row], x[term : term + width]
        mean, spread = _column_part(prior, state, regression, cell, width)
        others = _log_linked(gaps, latent, index, regression)
        for _ in range(_TRIES_OF_A_NUMBER if cell.continuous else 1):
            _propose(rng, gaps, state, index, x, new[: width + 1])
            copy(own, old)
            is_changed = False
            for k in range(width):
                own[k] = gap_value(prior.gaps, cell, new[k])
                is_changed = is_changed or new[k] != latent.gaps[start + k]
            if not is_changed:
                continue
            new_mean, new_spread = _column_part(prior, state, regression, cell, width)
            new_others = _log_linked(gaps, latent, index, regression)
            residual, weight = regression.residual[row], regression.weight[row]
            new_residual = residual - (new_mean - mean)
            new_weight = (
                weight * math.exp(-2.0 * (new_spread - spread)) if new_spread != spread else weight
            )
            gain = weight * residual**2 - new_weight * new_residual**2
            gain = 0.5 * state.components.precision[component] * gain - (new_spread - spread)
            is_gated, log_ratio = False, 0.0
            if state.components.count[0] > 1:
                is_gated, log_ratio = _try_gates(
                    prior.features, state, work.mixture, cell, old[:width], own
                )
            if gain + log_ratio + new_others - others > -draw_exponential(rng):
                copy(new[:width], latent.gaps[start:])
                regression.residual[row], regression.weight[row] = new_residual, new_weight
                mean, spread, others, tried = new_mean, new_spread, new_others, work.mixture.trial
                for other in range(state.components.count[0] if is_gated else 0):
                    work.mixture.score[other, row] = tried.score[other]
                    work.mixture.gate[other, row] = tried.gate[other]
            else:
                copy(old[:width], own)
        write_gap(design, prior.gaps, latent.gaps, index)
        _scatter(design.terms, row, 0.0, x)


@step
def update_gap_precisions(
    rng: Generator, design: Design, prior: GapPrior, state: State, work: RegressionWork
) -> None:
    """Draw the precision of each number's scores about their regression, which is Gamma."""
    gaps, counts, squares, x = design.gaps, work.tallies[0], work.tallies[1], work.row_terms
    fill(counts, 0.0)
    fill(squares, 0.0)
    for index in range(len(gaps.cells)):
        cell, start = gaps.cells[index], gaps.starts[index]
        if cell.fit >= 0 and cell.continuous:
            if len(gaps.linked):
                _scatter(design.terms, cell.row, 1.0, x)
            _load_prior(gaps, index, x, work.cell[2])
            if len(gaps.linked):
                _scatter(design.terms, cell.row, 0.0, x)
            counts[cell.fit] += 1.0
            squares[cell.fit] += (state.latent.gaps[start] - work.cell[2, 0]) ** 2
    for fit in range(len(prior.term)):
        shape, rate = prior.precision[fit, 0] + 0.5 * counts[fit], prior.precision[fit, 1]
        state.latent.gap_precision[fit] = draw_gamma(rng, shape, rate + 0.5 * squares[fit])


@inline
def _scatter(terms: Rows, row: int, factor: float, x: Array) -> None:
    for entry in range(terms.starts[row], terms.starts[row + 1]):
        x[terms.indices[entry]] = factor * terms.values[entry]


@inline
def _load_prior(gaps: Gaps, index: int, x: Array, out: Array) -> None:
    """Set the mean of a cell's score, or its categories' chances with the reference's last."""
    cell, start = gaps.cells[index], gaps.starts[index]
    width = gaps.starts[index + 1] - start
    for k in range(width):
        out[k] = gaps.expected[start + k]
        if len(gaps.linked):
            out[k] += dot(gaps.reads, cell.fit + k, x)
    if not cell.continuous:
        rest, rest_frequency, total = 1.0, 1.0, 0.0
        for k in range(width):
            frequency = gaps.frequency[cell.term + k]
            rest, rest_frequency = rest - out[k], rest_frequency - frequency
            out[k] = max(out[k], LEAST_CHANCE * frequency)
            total += out[k]
        out[width] = max(rest, LEAST_CHANCE * rest_frequency)
        total += out[width]
        for k in range(width + 1):
            out[k] /= total


@step
def _log_linked(gaps: Gaps, latent: Latent, index: int, work: RegressionWork) -> float:
    """Return the log prior of the row's other gaps that may read this cell, but for a constant."""
    own, expected, result = gaps.cells[index], work.cell[2], 0.0
    for other in gaps.linked[own.first_linked : own.stop_linked]:
        if other != index:
            cell, start = gaps.cells[other], gaps.starts[other]
            level = width = gaps.starts[other + 1] - start
            _load_prior(gaps, other, work.row_terms, expected)
            if cell.continuous:
                error = latent.gaps[start] - expected[0]
                result -= 0.5 * latent.gap_precision[cell.fit] * error * error
            else:
                for k in range(width):
                    level = k if latent.gaps[start + k] else level
                result += math.log(expected[level])
    return result


@inline
def gap_value(prior: GapPrior, cell: Any, latent: float) -> float:
    """Return the term's value. That of a normal score is the column's quantile there."""
    if cell.fit < 0 or not cell.continuous:
        return latent
    quantiles = prior.quantiles[cell.table]
    last = len(quantiles) - 1
    place = min(max((latent / GAP_SCORES + 1.0) * 0.5, 0.0), 1.0) * last
    below = min(int(place), last - 1)
    return float(quantiles[below] + (place - below) * (quantiles[below + 1] - quantiles[below]))


@step
def write_gap(design: Design, prior: GapPrior, latent: Array, index: int) -> None:
    """Put one cell's latent value everywhere that kernels read it."""
    gaps = design.gaps
    cell, start = gaps.cells[index], gaps.starts[index]
    for k in range(gaps.starts[index + 1] - start):
        value = design.terms.values[cell.place + k] = gap_value(prior, cell, latent[start + k])
        design.columns.values[gaps.column_place[start + k]] = value
        if cell.statistic >= 0:
            design.statistics.values[cell.statistic_place + k] = value
    if cell.statistic >= 0 and cell.continuous:
        square = latent[start] * latent[start] + gaps.variance_floor
        design.statistics.values[cell.statistic_place + 1] = square


@step
def _column_part(
    prior: LayeredPrior, state: State, work: RegressionWork, cell: Any, width: int
) -> tuple[float, float]:
    """Return the parts of a row's mean and log spread in which the cell's column has a hand."""
    row, first, stop = cell.row, cell.term, cell.term + width
    factors, x, mean, spread = prior.products.factors, work.row_terms, 0.0, 0.0
    for term in range(first, stop):
        mean += work.coef[state.components.labels[row], term] * x[term]
        if state.shape.spread[term] != 0.0:
            spread += state.shape.spread[term] * factor_at(factors, term, x)
    for k in range(len(prior.units.terms)):
        mean += state.units.effect[cell.unit, k] * x[prior.units.terms[k]]
    return mean + summands_at(factors, work.summands, first, stop, x), spread


@step
def _try_gates(
    features: Features, state: State, work: Mixture, cell: Any, old: Array, new: Array
) -> tuple[bool, float]:
    """Say whether a gate reads the cell, and return the log ratio of its row's component's chances.

    If so, ``work.trial`` gets the new scores and gates.
    """
    gates, n_components, row, term = state.gates, state.components.count[0], cell.row, cell.term
    scores, new_gate, is_gated = work.trial.score, work.trial.gate, False
    fill(scores, 0.0)
    for feature in range(features.term_starts[term], features.term_starts[term + len(new)]):
        k = features.term[feature] - term
        for other in range(n_components):
            if gates.coef[other, feature] != 0.0:
                cut, is_gated = features.cut[gates.option[other, feature]], True
                change = new[k] - old[k]
                if cut < math.inf:
                    change = int(new[k] > cut) - int(old[k] > cut)
                scores[other] += gates.coef[other, feature] * features.gain[feature] * change
    if not is_gated:
        return is_gated, 0.0
    old_total, new_total, component = 0.0, 0.0, state.components.labels[row]
    for other in range(n_components):
        scores[other] += work.score[other, row]
        tilt = math.exp(min(max(scores[other], -MAX_SCORE), MAX_SCORE))
        new_gate[other] = work.share[other, state.clusters.labels[row]] * tilt
        old_total, new_total = old_total + work.gate[other, row], new_total + new_gate[other]
    return is_gated, math.log(
        new_gate[component] / new_total * (old_total / work.gate[component, row])
    )


@step
def _propose(rng: Generator, gaps: Gaps, state: State, index: int, x: Array, new: Array) -> None:
    """Draw the cell's latent values into ``new``, whose last place is for the reference level."""
    cell, start, width = gaps.cells[index], gaps.starts[index], len(new) - 1
    if cell.fit >= 0:
        _load_prior(gaps, index, x, new)
    if cell.continuous:
        mean, precision = _normal_prior(state.clusters, cell)
        if cell.fit >= 0:
            mean, precision = new[0], state.latent.gap_precision[cell.fit]
        fresh = rng.random() ** 2  # The share of its variance that is drawn anew.
        kept = math.sqrt(1.0 - fresh) * (state.latent.gaps[start] - mean)
        new[0] = mean + kept + draw_normal(rng) * math.sqrt(fresh / precision)
        return
    if cell.fit < 0:
        natural, top = state.clusters.natural[:, state.clusters.labels[cell.row]], 0.0
        for k in range(width if cell.statistic >= 0 else 0):
            top = max(top, natural[cell.statistic + k])
        new[width] = math.exp(-top)
        for k in range(width):
            if cell.statistic >= 0:
                new[k] = math.exp(natural[cell.statistic + k] - top)
            else:
                new[k] = gaps.frequency[cell.term + k]
                new[width] -= new[k]
    level = draw_weighted(rng, new)
    for k in range(width):
        new[k] = k == level


@inline
def _normal_prior(clusters: Clusters, cell: Any) -> tuple[float, float]:
    """Return the mean and the precision of the cell's profile, or else of the standard Normal."""
    if cell.statistic < 0:
        return 0.0, 1.0
    natural = clusters.natural[:, clusters.labels[cell.row]]
    precision = -2.0 * natural[cell.statistic + 1]
    return natural[cell.statistic] / precision, precision
