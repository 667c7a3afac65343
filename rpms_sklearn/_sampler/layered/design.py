"""The training rows as the layered kernels read them, with a place for each missing value."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._compiled.lanes import WIDTH, padded
from ..._model.arrays import Data
from ..._model.layered_arrays import GapPrior, LayeredPrior, Layout
from ..._tables.rows import Rows
from ..._typing import Array

# A table of up to this many cells has every term stored in full, which is quicker to read.
_DENSE_CELLS = 2**19


class Intervals(NamedTuple):
    """Each row's interval. The last two fields are padded to whole lanes."""

    lower: Array
    upper: Array
    level: Array  # Each row's ordered class, where cut points are learned; otherwise empty.
    side: Array  # 1 if the interval is open above, -1 if below, and otherwise 0.
    bound: Array  # Its other end.


class Gaps(NamedTuple):
    """Missing cells. Cell m has entries ``starts[m]:starts[m + 1]``, one for each term."""

    cells: Array  # Of CELL records.
    starts: Array
    column_place: Array  # By entry: its place in ``Design.columns``.
    frequency: Array  # By term; for columns that have no profile.
    variance_floor: float
    expected: Array  # By entry: what the GapPrior's slopes on the known cells give.
    linked: Array  # The cells whose prior reads other gaps, by row.
    reads: Rows  # The GapPrior's slopes on other gaps, by term, without the many zeros.


# Places are those of the cell's first entry. The statistic and the place in the GapPrior are
# -1 where there is none.
_FIELDS = (
    "row",
    "term",
    "place",
    "statistic",
    "statistic_place",
    "continuous",
    "fit",
    "table",
    "unit",
    "first_linked",
    "stop_linked",
)
CELL = np.dtype([(name, np.int64) for name in _FIELDS], align=True)


class Design(NamedTuple):
    """Kernels write the latent values of gaps into ``values``."""

    terms: Rows
    columns: Rows  # The same by term. Continuous terms have an entry for every row.
    statistics: Rows
    outcome: Intervals
    gaps: Gaps
    unit_starts: Array  # Unit j has rows ``unit_starts[j]:unit_starts[j + 1]``.


def make_design(
    data: Data, layout: Layout, prior: LayeredPrior, order: Array, unit: Array | None = None
) -> Design:
    """Lay out the rows in the given order, in which their units must ascend.

    Gaps go by column, and then by original row.
    """
    n_terms = len(layout.frequency)
    table = data.terms.matrix(n_terms)[order].tocsc()
    table = _with_every_row(table, np.union1d(layout.first[layout.continuous], prior.units.terms))
    cells, starts = _find_cells(table, layout, prior, order)
    cells["table"] = prior.gaps.table if len(prior.gaps.table) else cells["fit"]
    table = _with_entries(table, *_entries(cells, starts))
    by_row = table.tocsr()
    cells["place"] = _places(by_row, cells["row"], cells["term"])
    if len(prior.gaps.term):  # Profiles then see only the known cells.
        cells["statistic"], statistics = -1, data.statistics.take(order)
    else:
        matrix = _statistics(table, layout, int(prior.profile.starts[-1]))
        statistics, profiled = _rows(matrix), cells["statistic"] >= 0
        cells["statistic_place"][profiled] = _places(
            matrix, cells["row"][profiled], cells["statistic"][profiled]
        )
    expected = _expected(table, cells, starts, prior.gaps)
    linked = _link(cells, np.diff(starts), prior.gaps)
    unit = np.zeros(len(order), np.int64) if unit is None else unit[order]
    cells["unit"] = unit[cells["row"]]
    if len(order) * n_terms <= _DENSE_CELLS:
        table = _with_every_row(table, np.arange(n_terms))
    column_place = _places(table, *_entries(cells, starts)[::-1])
    values = np.append(table.data, np.zeros(WIDTH))  # Lanes overhang the last column.
    shared = values[:0] if len(cells) else values  # Kernels write gaps into each matrix.
    return Design(
        _rows(by_row).sharing(shared),
        Rows(table.indptr.astype(np.uint64), table.indices.astype(np.uint32), values),
        statistics.sharing(shared),
        make_outcome(data.lower[order], data.upper[order], prior.cuts),
        Gaps(
            cells,
            starts,
            column_place,
            layout.frequency,
            layout.variance_floor,
            expected,
            linked,
            _reads(prior.gaps),
        ),
        np.searchsorted(unit, np.arange(prior.units.n_units + 1)),
    )


def make_outcome(lower: Array, upper: Array, cuts: Array) -> Intervals:
    """Describe the intervals. A row of the padding is sure to lie in its own."""
    side, bound = np.ones(padded(len(lower))), np.full(padded(len(lower)), -np.inf)
    side[: len(lower)] = np.where(upper == np.inf, 1.0, np.where(lower == -np.inf, -1.0, 0.0))
    bound[: len(lower)] = np.where(upper == np.inf, lower, upper)
    level = np.zeros(0, np.int64)
    if len(cuts) > 2:
        level = np.searchsorted(np.append(cuts[:-1] + np.diff(cuts) / 2, np.inf), upper)
        level += upper == np.inf
    return Intervals(lower, upper, level, side, bound)


def private_copy(design: Design) -> Design:
    """Copy what kernels would write to, so that chains can share the rest."""
    if not len(design.gaps.cells):
        return design
    matrices = (matrix._replace(values=matrix.values.copy()) for matrix in design[:3])
    return Design(*matrices, *design[3:])  # type: ignore[call-arg,arg-type]


def _find_cells(
    table: sparse.csc_array, layout: Layout, prior: LayeredPrior, order: Array
) -> tuple[Array, Array]:
    parts, widths = [np.zeros(0, CELL)], [np.zeros(1, np.int64)]
    for column in np.flatnonzero((layout.gap_term >= 0) & (layout.width > 0)):
        marker, first = layout.gap_term[column], layout.first[column]
        rows = table.indices[table.indptr[marker] : table.indptr[marker + 1]]
        cells = np.zeros(len(rows), CELL)
        cells["row"], cells["term"] = rows[np.argsort(order[rows])], first
        cells["statistic"], cells["continuous"] = (
            layout.statistic[column],
            layout.continuous[column],
        )
        cells["fit"] = np.searchsorted(prior.gaps.term, first) if first in prior.gaps.term else -1
        parts.append(cells)
        widths.append(np.full(len(rows), layout.width[column]))
    return np.concatenate(parts), np.cumsum(np.concatenate(widths))


def _expected(table: sparse.csc_array, cells: Array, starts: Array, prior: GapPrior) -> Array:
    """Return the known cells' part of each entry's chance, or of its score's mean."""
    result = np.zeros(starts[-1])
    for fit in np.unique(cells["fit"][cells["fit"] >= 0]):
        own = np.flatnonzero(cells["fit"] == fit)
        first, width = own[0], starts[own[0] + 1] - starts[own[0]]
        values = np.column_stack(
            [
                (table[:, prior.predictors[k]] @ prior.slopes[k])[cells["row"][own]]
                for k in range(fit, fit + width)
            ]
        )
        result[starts[first] : starts[own[-1] + 1]] = values.ravel()
    return result


def _link(cells: Array, widths: Array, prior: GapPrior) -> Array:
    """List the linked cells, and give each cell that some read the range of its own row's."""
    is_linked = np.append(0, np.cumsum(prior.linked.any(axis=1)))
    is_read = np.append(0, np.cumsum(np.isin(prior.term, prior.predictors[prior.linked != 0.0])))
    first, stop = np.maximum(cells["fit"], 0), (cells["fit"] + widths) * (cells["fit"] >= 0)
    linked = np.flatnonzero(is_linked[stop] > is_linked[first])
    is_read = is_read[stop] > is_read[first]
    linked = linked[np.argsort(cells["row"][linked], kind="stable")]
    for field, step in (("first_linked", 0), ("stop_linked", 1)):
        cells[field] = np.searchsorted(cells["row"][linked], cells["row"] + step) * is_read
    return linked


def _reads(prior: GapPrior) -> Rows:
    is_read = prior.linked != 0.0
    starts = np.append(0, np.cumsum(is_read.sum(axis=1))).astype(np.uint64)
    return Rows(starts, prior.predictors[is_read].astype(np.uint16), prior.linked[is_read])


def _entries(cells: Array, starts: Array) -> tuple[Array, Array]:
    """Return the row and the term of each entry of the gaps."""
    widths = np.diff(starts)
    terms = np.repeat(cells["term"] - starts[:-1], widths) + np.arange(starts[-1])
    return np.repeat(cells["row"], widths), terms


def _with_every_row(table: sparse.csc_array, terms: Array) -> sparse.csc_array:
    terms, n_rows = terms[np.diff(table.indptr)[terms] < table.shape[0]], table.shape[0]
    return _with_entries(table, np.tile(np.arange(n_rows), len(terms)), np.repeat(terms, n_rows))


def _with_entries(table: sparse.csc_array, rows: Array, terms: Array) -> sparse.csc_array:
    """Store a zero wherever one of the given cells has no entry."""
    if not len(rows):
        return table
    old = table.tocoo()
    places = np.append(old.row, rows), np.append(old.col, terms)
    table = sparse.csc_array((np.append(old.data, np.zeros(len(rows))), places), table.shape)
    table.sum_duplicates()  # SciPy 1.13.0 leaves them.
    return table


def _statistics(table: sparse.csc_array, layout: Layout, n_statistics: int) -> sparse.csr_array:
    """Return a level's indicator as it is, and for a continuous column x and its floored square."""
    source, is_square = np.zeros(n_statistics, np.int64), np.zeros(n_statistics, bool)
    for column in np.flatnonzero(layout.statistic >= 0):
        start, first, width = layout.statistic[column], layout.first[column], layout.width[column]
        source[start : start + width] = np.arange(first, first + width)
        if layout.continuous[column]:
            source[start + 1], is_square[start + 1] = first, True
    result = table[:, source]
    for statistic in np.flatnonzero(is_square):
        values = result.data[result.indptr[statistic] : result.indptr[statistic + 1]]
        values[:] = values**2 + layout.variance_floor
    return result.tocsr()


def _places(matrix: sparse.csr_array, lines: Array, indices: Array) -> Array:
    """Find stored entries, by their row and column, or for a CSC matrix the other way round."""
    if not len(lines):
        return np.zeros(0, np.int64)
    width, counts = max(matrix.shape), np.diff(matrix.indptr)
    keys = np.repeat(np.arange(len(counts)) * width, counts) + matrix.indices
    return np.searchsorted(keys, lines * width + indices)


def _rows(matrix: sparse.csr_array) -> Rows:
    return Rows(matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint16), matrix.data)
