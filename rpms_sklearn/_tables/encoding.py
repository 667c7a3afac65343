"""From a whole table to the two sparse matrices that the model reads."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._typing import Array
from .cells import Categories, Cells, read_objects
from .column_types import interpret, refuse_if_not_categories, requested_types
from .columns import Column, Entries, learn_column
from .doubts import doubt_new, doubt_training
from .labels import REVISION, merge_labels, review_labels
from .notices import Notices, warn
from .reader import TableReader
from .rows import Rows
from .totals import Totals

# Indices are 16 bits wide, and a term brings up to three statistics.
MAX_TERMS = 20_000

# From a column's position to its values, and the rows that get its term for a missing one.
_Read = Callable[[int], tuple[Array, Array]]


@dataclass(frozen=True)
class Encoder:
    """The columns of the training table, and their places among terms and statistics."""

    columns: list[Column]
    header: list[str] | None
    intercept: bool  # If so, it is term 0.
    profiled: bool  # RPMS models the covariates; SSP does not.
    revision: int = 1
    grouping: list[int] | None = None  # The columns that may have a profile; None is all.

    @classmethod
    def learn(
        cls,
        table: TableReader,
        covariate_types: Any,
        *,
        standardize: bool,
        intercept: bool,
        profiled: bool,
        revision: int = REVISION,
        unit: int | None = None,
    ) -> "Encoder":
        """Describe the training table. ``unit`` is the position of the units' column."""
        _check_width(table.n_columns, "X has that many columns. Select some first.")
        types = requested_types(covariate_types, table.names)
        columns, notices, totals = [], Notices(), Totals(table.n_rows)
        for index, (name, requested) in enumerate(zip(table.names, types, strict=True)):
            if index == unit:
                columns.append(Column(name, "constant", has_missing=False, is_unit=True))
                totals.look_at_labels(table.labels(index), name)
                continue
            given = table.column(index)
            cells = interpret(_merged(given, revision), name, requested)
            if isinstance(cells, Categories) and isinstance(given, Categories):
                if requested == "auto":
                    refuse_if_not_categories(given, name)
                respelled = review_labels(cells, name, notices)[0]
                cells = respelled if revision > 2 else cells
                totals.look_at_labels(given.values, name)
            elif not isinstance(cells, Categories):
                totals.look_at_numbers(cells, name)
            columns.append(learn_column(cells, name, requested, standardize, intercept, revision))
            doubt_training(notices, columns[-1], cells, requested)
            if columns[-1].counts and (declared := table.ordered_categories(index)):
                codes = columns[-1].read(_merged(read_objects(declared, name), revision))[0]
                order = list(dict.fromkeys(codes[codes >= 0].astype(int).tolist()))
                columns[-1] = replace(columns[-1], order=order)
        encoder = cls(columns, table.header, intercept, profiled, revision)
        widest = max(columns, key=lambda column: column.n_value_terms)
        _check_width(
            len(encoder.term_names),
            f"Drop columns or merge rare levels; the widest column is {widest.name!r}.",
        )
        notices.send()
        if caution := totals.caution():
            warn(caution)
        return encoder

    @property
    def names(self) -> list[str]:
        """The names of the columns."""
        return [column.name for column in self.columns]

    @property
    def is_continuous(self) -> Array:
        """Whether each column is a number."""
        return np.array([column.kind == "continuous" for column in self.columns])

    @cached_property
    def term_names(self) -> list[str]:
        """The names of the terms, without the intercept."""
        return [name for column in self.columns for name in column.term_names]

    @cached_property
    def term_starts(self) -> Array:
        """Column c owns terms ``term_starts[c]:term_starts[c + 1]``."""
        return np.cumsum([int(self.intercept), *(len(c.term_names) for c in self.columns)])

    @property
    def n_terms(self) -> int:
        """The number of terms, with the intercept."""
        return int(self.term_starts[-1])

    @cached_property
    def is_profiled(self) -> Array:
        """Whether each column has a profile."""
        result = np.zeros(len(self.columns), bool)
        result[slice(None) if self.grouping is None else self.grouping] = self.profiled
        return result & [column.n_statistics > 0 for column in self.columns]

    @cached_property
    def profile_columns(self) -> list[Column]:
        """The columns that have a profile."""
        return [self.columns[index] for index in np.flatnonzero(self.is_profiled)]

    @cached_property
    def statistic_starts(self) -> Array:
        """Profile column c owns statistics ``statistic_starts[c]:statistic_starts[c + 1]``."""
        return np.cumsum([0, *(c.n_statistics for c in self.profile_columns)], dtype=np.int64)

    @property
    def first_statistics(self) -> Array:
        """Each column's first statistic, or -1 if it has no profile."""
        result = np.full(len(self.columns), -1)
        result[self.is_profiled] = self.statistic_starts[:-1]
        return result

    @cached_property
    def term_scales(self) -> tuple[Array, Array]:
        """The origin and the unit of each term. A constant column's unit is infinite."""
        origins, units = np.zeros(self.n_terms), np.ones(self.n_terms)
        for column, first in zip(self.columns, self.term_starts, strict=False):
            if column.is_unit:
                continue
            origins[first] = column.origin
            units[first] = np.inf if column.kind == "constant" else column.unit
        return origins, units

    def encode(
        self, table: TableReader, fixed: tuple[int, float | None] | None = None
    ) -> tuple[Rows, Rows, Rows | None]:
        """Return new rows' terms and statistics, and the columns to average over in each.

        ``fixed`` is a column's position, and a number or a category's code that all rows get in it.
        With None for that, the column is about to be set, and is read without complaint.
        """
        if table.n_columns != len(self.columns):
            raise ValueError(f"X has {table.n_columns} features, but fit saw {len(self.columns)}.")
        if None not in (self.header, table.header) and self.header != table.header:
            raise ValueError(
                "The columns of X must have the same labels, in the same order, as in fit. "
                f"Expected {self.header}, got {table.header}."
            )
        notices = Notices()

        def read(index: int) -> tuple[Array, Array]:
            if fixed is None or index != fixed[0]:
                return self._read(table, notices, index)
            code = np.nan if fixed[1] is None else fixed[1]
            if fixed[1] is None:
                with contextlib.suppress(ValueError, TypeError):
                    return self._read(table, None, index)
            return np.full(table.n_rows, code), np.full(table.n_rows, np.isnan(code))

        terms, statistics, unknown = self._assemble(table.n_rows, read)
        notices.send()
        return terms, statistics, unknown if self.revision > 1 else None

    def encode_training(self, table: TableReader) -> tuple[Rows, Rows]:
        """Return the terms and statistics of the table that was learned from."""
        terms, statistics, _ = self._assemble(table.n_rows, partial(self._read, table, None))
        return terms, statistics.sharing(terms.values)

    def encode_values(self, values: Array, is_missing: Array) -> tuple[Rows, Rows]:
        """Return terms and statistics from the two arrays that ``decode`` gives."""
        values, is_missing = np.asfortranarray(values), np.asfortranarray(is_missing)
        return self._assemble(len(values), lambda c: (values[:, c], is_missing[:, c]))[:2]

    def decode(self, terms: Rows) -> tuple[Array, Array]:
        """Return numbers or category codes, and the "(missing)" terms, as (n_rows, n_columns)."""
        parts = np.split(terms.dense(self.n_terms), self.term_starts[:-1], axis=1)[1:]
        values, is_missing = zip(*map(Column.decode, self.columns, parts), strict=True)
        return np.column_stack(values), np.column_stack(is_missing)

    def values(self, terms: Rows) -> Array:
        """Return what ``decode`` does as one array, with NaN where missing."""
        values, is_missing = self.decode(terms)
        return np.where(is_missing, np.nan, values)

    def values_of(self, terms: Rows, index: int) -> Array:
        """Return one column's numbers or category codes in encoded rows, with NaN where missing."""
        first, stop = self.term_starts[index : index + 2]
        column = self.columns[index]
        values, is_missing = column.decode(terms.matrix(self.n_terms)[:, first:stop].toarray())
        return np.where(is_missing, np.nan, column.rounded(values))

    def with_value(
        self, terms: Rows, statistics: Rows, index: int, code: float
    ) -> tuple[Rows, Rows]:
        """Return encoded rows in all of which one column has a known number or category."""
        column, value = self.columns[index], np.array([code])

        def put(rows: Rows, is_replaced: Array, found: Iterator[Entries]) -> Rows:
            own = [(np.ravel(e.indices)[0], np.ravel(e.values)[0]) for e in found if len(e.rows)]
            return rows.with_entries(is_replaced, *np.reshape(own, (-1, 2)).T)

        first, stop = self.term_starts[index : index + 2]
        is_own = np.isin(np.arange(self.n_terms), range(first, stop))
        terms = put(terms, is_own, column.terms(value, np.zeros(1, bool), first))
        if self.is_profiled[index]:
            starts, place = self.statistic_starts, int(self.is_profiled[:index].sum())
            own = [*range(*starts[place : place + 2]), starts[-1] + place]
            is_own = np.isin(np.arange(starts[-1] + len(starts) - 1), own)
            statistics = put(statistics, is_own, column.statistics(value, starts[place]))
        return terms, statistics

    def read_value(self, index: int, value: Any, name: str) -> tuple[float, bool]:
        """Return one value's number or code, NaN if unknown, and whether it is an unseen one."""
        cells = _merged(read_objects([value], name), self.revision)
        (code,), (is_unseen,) = self.columns[index].read(cells)
        return float(code), bool(is_unseen)

    @property
    def is_indicator(self) -> Array:
        """Whether each term is 0 or 1: all are, but for the intercept and the numbers."""
        result = np.arange(self.n_terms) >= self.term_starts[0]
        result[self.term_starts[:-1][self.is_continuous]] = False
        return result

    def by_column(self, reduce: np.ufunc, by_term: Array) -> Array:
        """Reduce each column's terms, along the first axis. A column without any gets zero."""
        has_terms = np.diff(self.term_starts) > 0
        result = np.zeros((len(has_terms), *by_term.shape[1:]), by_term.dtype)
        result[has_terms] = reduce.reduceat(by_term, self.term_starts[:-1][has_terms], axis=0)
        return result

    def _read(self, table: TableReader, notices: Notices | None, index: int) -> tuple[Array, Array]:
        """Return a column's values, NaN where unknown, and which are missing."""
        if self.columns[index].is_unit:
            return np.zeros(table.n_rows), np.zeros(table.n_rows, bool)
        column, cells = self.columns[index], _merged(table.column(index), self.revision)
        values, is_unseen = column.read(cells)
        if notices is not None:
            doubt_new(notices, column, cells, is_unseen)
        return values, np.isnan(values) & (~is_unseen | (column.kind == "constant"))

    def _assemble(self, n_rows: int, read: _Read) -> tuple[Rows, Rows, Rows]:
        # Two passes, one to count and one to fill, need no second copy of the result.
        starts = np.zeros((3, n_rows + 1), np.int64)
        for which, entries in self._entries(n_rows, read):
            starts[which, 1:][entries.rows] += 1
        np.cumsum(starts, axis=1, out=starts)
        terms, statistics, unknown = matrices = [
            Rows(start.astype(np.uint64), np.empty(start[-1], np.uint16), np.empty(start[-1]))
            for start in starts
        ]
        for which, (rows, indices, values) in self._entries(n_rows, read):
            places = starts[which][rows]
            matrices[which].indices[places], matrices[which].values[places] = indices, values
            starts[which][rows] = places + 1
        return terms, statistics, unknown

    def _entries(self, n_rows: int, read: _Read) -> Iterator[tuple[int, Entries]]:
        """Yield (0, terms), (1, statistics) and (2, unknown columns) by ascending index."""
        if self.intercept:
            yield 0, Entries(np.arange(n_rows), 0, 1.0)
        unknown_rows: list[Array] = []
        for index, column in enumerate(self.columns):
            values, is_missing = read(index)
            for entries in column.terms(values, is_missing, self.term_starts[index]):
                yield 0, entries
            if not column.n_statistics:
                continue
            unknown = np.flatnonzero(np.isnan(values))
            yield 2, Entries(unknown, index, 1.0)
            if self.is_profiled[index]:
                for entries in column.statistics(values, self.statistic_starts[len(unknown_rows)]):
                    yield 1, entries
                unknown_rows.append(unknown)
        for index, rows in enumerate(unknown_rows):
            yield 1, Entries(rows, self.statistic_starts[-1] + index, 1.0)


def _merged(cells: Cells, revision: int) -> Cells:
    return merge_labels(cells) if isinstance(cells, Categories) and revision > 1 else cells


def _check_width(n_terms: int, advice: str) -> None:
    if n_terms > MAX_TERMS:
        raise ValueError(
            f"The model would have {n_terms:,} terms after encoding; the limit is "
            f"{MAX_TERMS:,}. {advice}"
        )
