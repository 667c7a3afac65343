"""The regression's terms as a reader meets them: what is compared with what."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._model.problem import Problem
from ..._tables.columns import Column
from ..._tables.encoding import Encoder
from ..._tables.positions import column_position
from ..._typing import Array
from ..._wording import roundest, shorten
from ..setting import list_categories
from .sample import Sample

# A number's two values are the roundest between these quantiles, and between their mirror images.
_ENDS = np.array([0.09, 0.11])

Key = tuple[int, float | None, float | None]


class Term(NamedTuple):
    """A comparison of the predictions at two values of a column."""

    feature: int
    column: Column
    values: tuple[float, float | None]  # As a probe takes them.
    positions: tuple[int, ...]  # The model's terms that differ between the two.
    n_rows: int  # On the rarer side of the comparison.

    @classmethod
    def of(cls, encoder: Encoder, feature: int, values: tuple[float, float], n_rows: int) -> "Term":
        """Compare two numbers, or two categories' codes."""
        column, first = encoder.columns[feature], int(encoder.term_starts[feature])
        if column.kind == "continuous":
            return cls(feature, column, values, (first,), n_rows)
        positions = tuple(first + int(code) - 1 for code in values if code)
        counts = [column.counts[int(code)] for code in values]
        return cls(feature, column, values, positions, min(counts))

    @property
    def key(self) -> Key:
        """What tells it from the others."""
        return (self.feature, None, None) if self.code == -1 else (self.feature, *self.values)

    @property
    def code(self) -> int | None:
        """The second category; None for a number, and -1 for a missing value."""
        if self.values[1] is None:
            return -1
        return None if self.column.kind == "continuous" else int(self.values[1])

    @property
    def span(self) -> float:
        """The distance between a number's two values. It is 1 for anything else."""
        return 1.0 if self.code is not None else float(np.diff(np.array(self.values))[0])

    @property
    def step(self) -> float:
        """How much more of a number a slope is quoted for: one, or else a power of ten."""
        size = self.column.scale
        return 1.0 if 0.1 <= size < 100.0 else 10.0 ** math.floor(math.log10(size))

    def names(self, width: int | None = None) -> list[str]:
        """Return the two values in words."""
        if self.code is None:
            return [f"{value:.12g}" for value in self.values]
        return [shorten(self.column.labels[int(code or 0)], width) for code in self.values]

    def label(self, width: int | None = None) -> str:
        """Say what is compared, with the name and the categories cut to ``width``."""
        name = shorten(self.column.name, width)
        if self.code == -1:
            return f"{name} missing"
        if self.column.keys == [0.0, 1.0] and self.code:
            return name
        return "{2}: {1} vs {0}".format(*self.names(width), name)


def missing_counts(problem: Problem) -> list[int]:
    """Return the number of training rows that lack each column."""
    encoder = problem.encoder
    sums = problem.data.terms.matrix(encoder.n_terms).sum(axis=0)[encoder.term_starts[1:] - 1]
    return [int(n) if c.has_missing else 0 for n, c in zip(sums, encoder.columns, strict=True)]


def read_reference(problem: Problem, reference: Any) -> dict[int, float]:
    """Return, by column, the value that the others are printed against, where one is given."""
    if not isinstance(reference, Mapping | None):
        raise TypeError(f"reference must map columns to their categories; got {reference!r}.")
    encoder, result = problem.encoder, {}
    for name, value in (reference or {}).items():
        index = column_position("reference", name, [column.name for column in encoder.columns])
        column = encoder.columns[index]
        codes, labels = list(map(float, range(len(column.labels)))), column.labels
        if index == problem.treatment:
            codes, labels = problem.arms[:2]
        if len(codes) < 2:
            raise ValueError(f"reference names column {column.name!r}, which has no categories.")
        result[index] = encoder.read_value(index, value, "reference")[0]
        if result[index] not in codes:
            listed = list_categories(labels)
            raise ValueError(f"reference {value!r} is not a category of {column.name!r}: {listed}.")
    return result


def list_terms(
    problem: Problem, sample: Sample, reference: dict[int, float] | None = None
) -> list[Term]:
    """Return one for each term that can vary, or with ``reference`` those to print."""
    encoder, n_rows, terms = problem.encoder, len(problem.y), []
    for feature, n_missing in enumerate(missing_counts(problem)):
        column = encoder.columns[feature]
        codes, n_known = list(map(float, range(len(column.counts)))), n_rows - n_missing
        if reference is not None:
            is_ranked = column.order or (feature == problem.treatment and not column.counts)
            codes = list(map(float, column.order)) or codes
            codes = problem.arms.codes if is_ranked and feature == problem.treatment else codes
        if codes:
            base = (reference or {}).get(feature, codes[0])
            pairs = [(base, code) for code in codes if code != base]
            terms += [Term.of(encoder, feature, pair, n_known) for pair in pairs]
        elif column.kind == "continuous":
            ends = _typical_ends(column, sample.column(feature))
            terms.append(Term.of(encoder, feature, ends, n_known))
        if column.has_missing:
            last = int(encoder.term_starts[feature + 1]) - 1
            terms.append(Term(feature, column, (np.nan, None), (last,), min(n_missing, n_known)))
    return terms


def shape_terms(problem: Problem, sample: Sample, term: Term) -> list[Term]:
    """Return the comparisons on which the shape of a dose's curve is judged."""
    low, high = np.array(term.values)
    codes = problem.arms.codes
    if not codes:
        inner = sample.column(term.feature)
        inner = inner[(inner > low) & (inner < high)]
        codes = [low, *([roundest(*np.quantile(inner, [0.4, 0.6]))] if len(inner) else []), high]
    pairs = [(codes[0], code) for code in codes[1:]] + [(codes[len(codes) // 2], codes[-1])]
    return [term._replace(values=(float(a), float(b))) for a, b in dict.fromkeys(pairs) if a < b]


def _typical_ends(column: Column, known: Array) -> tuple[float, float]:
    """Return round values near the 10th and 90th percentiles.

    Where one value fills both, the other is the median of the rest on their fuller side.
    """
    if not len(known) or not np.ptp(known):
        return column.centre - column.scale, column.centre + column.scale
    low, high = (
        roundest(first, np.nextafter(last, np.inf))
        for first, last in np.quantile(known, [_ENDS, 1.0 - _ENDS[::-1]], method="nearest")
    )
    if low < high:
        return low, high
    rest = max(known[known > low], known[known < low], key=len)
    other = float(np.quantile(rest, 0.5, method="nearest"))
    return min(low, other), max(low, other)
