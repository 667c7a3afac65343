"""Completions as sparse rows: what ``Encoder.encode_values`` gives, without a pass per column."""

from typing import NamedTuple

import numpy as np

from ..._compiled import inline, lane_kernel
from ..._typing import Array
from ..columns import FURTHEST, VARIANCE_FLOOR
from ..encoding import Encoder
from ..rows import Rows


class ColumnPlaces(NamedTuple):
    """Where each column goes among terms and statistics, with -1 for nowhere."""

    intercept: bool
    is_number: Array
    term: Array
    missing_term: Array
    statistic: Array
    origin: Array  # These four are as in ``Column``.
    unit: Array
    centre: Array
    scale: Array

    @classmethod
    def of(cls, encoder: Encoder) -> "ColumnPlaces":
        """Gather what the encoder knows."""
        columns, starts = encoder.columns, encoder.term_starts
        return cls(
            bool(encoder.intercept),
            encoder.is_continuous,
            np.where([column.kind == "constant" for column in columns], -1, starts[:-1]),
            np.where([column.has_missing for column in columns], starts[1:] - 1, -1),
            encoder.first_statistics,
            *np.array([[c.origin, c.unit, c.centre, c.scale] for c in columns], float).T.copy(),
        )


def assemble(
    layout: ColumnPlaces, values: Array, is_missing: Array, cells: Array
) -> tuple[Rows, Rows]:
    """Return terms and statistics, by completion and then by row.

    ``cells`` has a line for each NaN in ``values``, row by row, and a column for each completion.
    """
    n_rows, count = len(values), cells.shape[1]
    most_terms = n_rows * (1 + values.shape[1]) + np.count_nonzero(is_missing)
    most_statistics = n_rows * (1 + layout.is_number)[layout.statistic >= 0].sum()
    terms, statistics = (
        Rows(np.zeros(count * n_rows + 1, np.uint64), np.empty(size, np.uint16), np.empty(size))
        for size in (count * most_terms + 1, count * most_statistics + 1)
    )
    places = np.flatnonzero(np.isnan(values))
    _write(layout, places, cells, values.copy(), is_missing.copy(), terms, statistics)
    return _trimmed(terms), _trimmed(statistics)


def _trimmed(rows: Rows) -> Rows:
    return Rows(rows.starts, rows.indices[: rows.starts[-1]], rows.values[: rows.starts[-1]])


@lane_kernel
def _write(
    layout: ColumnPlaces,
    places: Array,
    cells: Array,
    values: Array,
    is_missing: Array,
    terms: Rows,
    statistics: Rows,
) -> None:
    """Fill both matrices, putting each completion in turn at those flat ``places`` of values."""
    n_rows, n_columns = values.shape
    n_terms, n_statistics = np.uintp(0), np.uintp(0)
    for completion in range(cells.shape[1]):
        for cell in range(len(places)):
            values.flat[places[cell]] = cells[cell, completion]
        for row in range(n_rows):
            n_terms = _add(terms, n_terms, 0, 1.0, layout.intercept)
            for column in range(n_columns):
                value, term = values[row, column], layout.term[column]
                statistic = layout.statistic[column]
                if layout.is_number[column]:
                    scaled = (value - layout.origin[column]) / layout.unit[column]
                    n_terms = _add(terms, n_terms, term, scaled, scaled != 0.0)
                    if statistic >= 0:
                        z = (value - layout.centre[column]) / layout.scale[column]
                        z = min(max(z, -FURTHEST), FURTHEST)
                        square = z * z + VARIANCE_FLOOR
                        n_statistics = _add(statistics, n_statistics, statistic, z, True)
                        n_statistics = _add(statistics, n_statistics, statistic + 1, square, True)
                elif term >= 0:
                    code = int(value) - 1  # The reference category has no entry.
                    n_terms = _add(terms, n_terms, term + code, 1.0, code >= 0)
                    is_kept = (code >= 0) & (statistic >= 0)
                    n_statistics = _add(statistics, n_statistics, statistic + code, 1.0, is_kept)
                if is_missing[row, column] and layout.missing_term[column] >= 0:
                    n_terms = _add(terms, n_terms, layout.missing_term[column], 1.0, True)
            line = completion * n_rows + row + 1
            terms.starts[line], statistics.starts[line] = n_terms, n_statistics


@inline
def _add(rows: Rows, size: np.uintp, index: int, value: float, is_kept: bool) -> np.uintp:
    """Write an entry, and return the new size. One that is not kept costs less than a branch."""
    rows.indices[size], rows.values[size] = index, value
    return size + np.uintp(is_kept)
