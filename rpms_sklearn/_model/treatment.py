"""The one column that a study is about: the checks on it, and its part of the prior."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import rankdata

from .._tables.encoding import Encoder
from .._tables.positions import column_position, column_positions
from .._tables.rows import Rows
from .._typing import Array
from .covariate_fits import dense_samples
from .factors import factor_values
from .gaps import completed_rows
from .layered_arrays import Curves, Factors, GapPrior, Layout, Treatment
from .overlap import Sample, arms_caution, dose_caution
from .propensity import Scores, arm_chances, fit_scores, unit_shares, with_unit_shares

_PRECISION = 0.25  # Two standard deviations of y: wide beside any effect that a trial can have.
_MOST_ARMS, _FEWEST_IN_ARM = 8, 10  # A number with so few values, in so many rows each, is arms.
_LEAST_CHANCE = 0.05  # A propensity is held above this share of its arm's overall one.
_DOSE_BENDS = 8  # That draw a dose's smooth terms.


class Assignment(NamedTuple):
    """How the treatment was given, in the training rows."""

    propensity: Array  # (n_rows, n_arms), or each row's expected dose in one column.
    caution: str  # About overlap, or "".


class Arms(NamedTuple):
    """The arms in order. A continuous dose has none."""

    codes: list[float]  # As the encoder takes them.
    labels: list[str]
    of_row: Array  # The position of each training row's, or -1 if it is unknown.

    @classmethod
    def of(cls, encoder: Encoder, index: int, terms: Rows) -> "Arms":
        """Read them off the training rows."""
        column, values = encoder.columns[index], encoder.values_of(terms, index)
        codes, labels = list(map(float, column.ranked)), [column.labels[c] for c in column.ranked]
        if column.kind == "continuous":
            doses, counts = np.unique(values[~np.isnan(values)], return_counts=True)
            if len(doses) <= _MOST_ARMS and counts.min() >= _FEWEST_IN_ARM:
                codes, labels = doses.tolist(), [f"{dose:.12g}" for dose in doses]
        of_row = np.full(len(values), -1)
        for place, code in enumerate(codes):
            of_row[values == code] = place
        return cls(codes, labels, of_row)


def treatment_position(params: Mapping[str, Any], encoder: Encoder) -> int | None:
    """Return the position of the treatment's column, or None. Refuse one that cannot serve."""
    if params["treatment"] is None:
        return None
    index = column_position("treatment", params["treatment"], encoder.names)
    column = encoder.columns[index]
    if column.kind == "constant" or 0 in column.counts:
        raise ValueError(
            f"treatment names column {column.name!r}, which has only one value. An effect needs "
            "rows in at least two arms."
        )
    listed: Sequence[Any] | None = params["grouping_features"]
    if listed is not None and index in column_positions("grouping_features", listed, encoder.names):
        raise ValueError(
            f"Column {column.name!r} is the treatment, and is also in grouping_features. Groups "
            "must depend only on what was known before treatment: take it out of that list."
        )
    return index


def treatment_terms(layout: Layout, index: int | None) -> range:
    """Return the terms that hold the treatment's value."""
    if index is None:
        return range(0)
    return range(int(layout.first[index]), int(layout.first[index] + layout.width[index]))


def no_treatment(n_terms: int, n_units: int = 0) -> Treatment:
    """Return the part of a model that has none."""
    pairs, offsets = np.zeros((2, 0), np.int64), np.zeros((0, n_units, 1))
    return Treatment(0, 0, _PRECISION, np.zeros((0, n_terms)), pairs, np.zeros((0, 0)), offsets)


class Study(NamedTuple):
    """The training rows, as the treatment's part is made from them."""

    encoder: Encoder
    column: int
    terms: Rows
    layout: Layout
    gaps: GapPrior
    unit: Array | None


def fit_assignment(
    study: Study, is_open: Array, factors: Factors
) -> tuple[Assignment, Scores, Array, Factors]:
    """Fit the propensity on the open terms. Also return its scores, and the units' own shares."""
    encoder, index, terms, layout, gaps, unit = study
    arms, own = Arms.of(encoder, index, terms), treatment_terms(layout, index)
    dose = encoder.values_of(terms, index)
    is_known, batches = ~np.isnan(dose), completed_rows(terms, layout, gaps)
    target = np.eye(len(arms.codes))[arms.of_row, 1:] if arms.codes else dose[:, None].copy()
    target[~is_known] = target[is_known].mean(axis=0)
    x, rows = next(batches)
    fitted = rows[is_known[rows]]
    others = np.setdiff1d(np.flatnonzero(is_open), range(own.start, encoder.term_starts[index + 1]))
    scores, factors, explained = fit_scores(
        x[is_known[rows]], target[fitted], others, factors, None if unit is None else unit[fitted]
    )
    values = np.zeros((len(dose), len(scores.slopes)))
    for table, batch in chain([(x, rows)], batches) if len(scores.slopes) else ():
        values[batch] = scores.at(factors, table)
    if arms.codes:
        chances = arm_chances(values, arms.of_row, len(arms.codes))
    else:
        design = np.column_stack([np.ones(len(dose)), values])
        chances = design @ np.linalg.lstsq(design[is_known], target[is_known])[0]
    shares = np.zeros((0, 0))
    if unit is not None:
        shares = unit_shares(target, chances[:, -target.shape[1] :], unit)
    if not arms.codes:
        caution = dose_caution(encoder.columns[index].name, explained)
        return Assignment(chances, caution), scores, shares, factors
    least = _LEAST_CHANCE * chances.mean(axis=0)
    own_unit = rows if unit is None else unit[rows]
    sample = Sample(encoder.values(terms.take(rows)), arms.of_row[rows], own_unit, arms.labels)
    caution = arms_caution(encoder, index, sample, chances[rows] < least)
    if unit is not None and shares.size:
        chances = with_unit_shares(chances, arms.of_row, unit)
    chances = np.maximum(chances, least)
    chances /= chances.sum(axis=1, keepdims=True)
    return Assignment(chances, caution), scores, shares, factors


def make_treatment(
    study: Study, scores: Scores, shares: Array, factors: Factors, curves: Curves
) -> Treatment:
    """Make the unshrunk functions: the scores, a dose's two smooth terms, and the units' shares."""
    own = treatment_terms(study.layout, study.column)
    bends, smooth = _smooth_terms(study, own.start, factors, curves)
    ends = np.cumsum([len(scores.slopes), len(smooth), shares.shape[1]])
    slopes = np.zeros((ends[2], study.encoder.n_terms))
    offsets = np.zeros((ends[2], len(shares), 1))
    pairs = np.hstack([scores.pairs, [bends, 0 * bends]])
    weights = np.zeros((ends[2], pairs.shape[1]))
    slopes[: ends[0]], weights[: ends[0], : scores.pairs.shape[1]] = scores.slopes, scores.weights
    weights[ends[0] : ends[1], scores.pairs.shape[1] :], offsets[ends[1] :, :, 0] = smooth, shares.T
    return Treatment(own.start, own.stop, _PRECISION, slopes, pairs, weights, offsets)


def with_unshrunk_terms(treatment: Treatment, terms: list[int]) -> Treatment:
    """Add some terms as they are. A slope that differs by unit is not taken to average zero."""
    slopes, weights, offsets = (
        np.concatenate([part, np.zeros((len(terms), *part.shape[1:]))])
        for part in (treatment.slopes, treatment.weights, treatment.offsets)
    )
    slopes[len(treatment.slopes) + np.arange(len(terms)), terms] = 1.0
    return treatment._replace(slopes=slopes, weights=weights, offsets=offsets)


def _smooth_terms(study: Study, term: int, factors: Factors, curves: Curves) -> tuple[Array, Array]:
    """Return some of a dose's bends, and their weights in up to two terms of unit spread.

    They are what a cubic in the dose's rank has beyond a straight line, so any spacing will do.
    """
    knots = np.flatnonzero(np.repeat(curves.term, np.diff(curves.starts)) == term)
    if not len(knots):
        return knots, np.zeros((0, 0))
    places = np.linspace(0, len(knots), _DOSE_BENDS + 2)[1:-1].astype(int)
    bends = factors.first_bend + (knots if len(knots) <= _DOSE_BENDS else knots[np.unique(places)])
    x = next(dense_samples(study.terms, study.layout))[0]
    rank = (2.0 * rankdata(x[:, term]) - 1.0) / len(x) - 1.0
    design = factor_values(factors, bends, x)
    weights = np.linalg.lstsq(design, np.polynomial.legendre.legvander(rank, 3)[:, 1:])[0]
    _, sizes, axes = np.linalg.svd(design @ weights, full_matrices=False)
    count = min(int(np.sum(sizes > 1e-6 * sizes[0])), 2)
    return bends, axes[:count] @ weights.T * (len(x) ** 0.5 / sizes[:count, None])
