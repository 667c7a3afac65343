"""Arrays, sparse matrices and data frames behind one interface, a column at a time."""

import sys
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
from scipy import sparse
from sklearn.utils import check_array, column_or_1d

from .._typing import Array, Table
from .cells import Cells, as_numbers, check_finite, read_objects, time_error

_TOO_WIDE = ("Int128", "UInt128")  # Types of polars that NumPy lacks.


class TableReader:
    """Reads the columns of X, without copying it whole and without changing it.

    ``header`` holds the column labels as text, if there are any. ``outline`` is what
    scikit-learn should check the number and the names of the features on.
    """

    def __init__(self, X: Table) -> None:
        self._table: Any
        self._labels: list[Any] | None = None
        if isinstance(X, np.ndarray) and X.dtype.names and X.ndim == 1:
            self._table, self._labels = X, list(X.dtype.names)
            self.outline = np.broadcast_to(0.0, (len(X), len(self._labels)))
        elif (frame := as_frame(X, "X")) is not None:
            self._table, self._labels, self.outline = frame, list(frame.columns), X
        else:
            self._table = self.outline = _as_matrix(X)
        self.header = None if self._labels is None else [str(label) for label in self._labels]
        self.n_rows, self.n_columns = self.outline.shape
        if not (self.n_rows and self.n_columns):
            raise ValueError(
                f"X is empty: it has {self.n_rows} sample(s) and {self.n_columns} feature(s), "
                "while a minimum of 1 of each is required."
            )
        self.names = self.header or [f"x{index}" for index in range(self.n_columns)]

    def column(self, index: int) -> Cells:
        """Return one column."""
        name = f"Column {self.names[index]!r}"
        if self._labels is not None:
            if isinstance(self._table, np.ndarray):
                return _read_vector(self._table[self._labels[index]], name)
            return _read_series(self._table.get_column(self._labels[index]), name)
        if sparse.issparse(self._table):
            entries = slice(*self._table.indptr[index : index + 2])
            rows, values = self._table.indices[entries], self._table.data[entries]
            return _read_vector(np.bincount(rows, values, self.n_rows), name)
        return _read_vector(self._table[:, index], name)

    def labels(self, index: int) -> list[Any]:
        """Return one column's cells as they are."""
        if self._labels is not None and not isinstance(self._table, np.ndarray):
            return list(self._table.get_column(self._labels[index]).to_list())
        if self._labels is not None:
            return list(self._table[self._labels[index]].tolist())
        column = self._table[:, [index]]
        return list((column.toarray() if sparse.issparse(column) else column)[:, 0].tolist())

    def ordered_categories(self, index: int) -> list[Any]:
        """Return a column's categories if its type gives them an order, and otherwise none."""
        if self._labels is None or isinstance(self._table, np.ndarray):
            return []
        series = self._table.get_column(self._labels[index])
        is_polars = series.implementation.is_polars()  # Whose plain categories only seem ordered.
        if series.dtype == nw.Enum or (not is_polars and nw.is_ordered_categorical(series)):
            return list(series.cat.get_categories().to_list())
        return []


def response_name(y: Table) -> str:
    """Return the name of a series, or of a frame's one column, and otherwise "y"."""
    names = list(y.columns) if hasattr(type(y), "columns") else [getattr(y, "name", None)]
    return names[0] if len(names) == 1 and isinstance(names[0], str) and names[0].strip() else "y"


def read_response(y: Table, n_rows: int) -> Array:
    """Return y as a new vector of finite floats."""
    values = read_numbers(y, n_rows)
    if (missing := np.flatnonzero(np.isnan(values))).size:
        raise missing_response_error(missing)
    return values


def read_numbers(y: Table, n_rows: int) -> Array:
    """Return y as a new vector of floats, with NaN for a missing value."""
    return np.array(as_numbers(_read_vector(as_vector(y, n_rows), "y"), "y"))


def as_array(y: Table) -> Array:
    """Return a column, or a frame with one, as an array."""
    if hasattr(type(y), "to_series") and getattr(y, "shape", ())[1:] == (1,):  # Of polars.
        return as_array(y.to_series())[:, None]
    is_too_wide = str(getattr(y, "dtype", "")) in _TOO_WIDE
    return np.array(y.to_list()) if is_too_wide else np.asarray(y)


def require_y(y: Table) -> None:
    """Refuse None, in scikit-learn's words."""
    if y is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")


def as_vector(y: Table, n_rows: int) -> Array:
    """Return y as an array with one cell, of any type, for each row."""
    require_y(y)
    if sparse.issparse(y):
        raise TypeError("y is sparse. Pass a dense vector.")
    vector = _unmasked(y) if np.ma.isMaskedArray(y) else as_array(y)
    if vector.dtype.kind == "c":
        raise ValueError("Complex data not supported: y must be real.")
    if vector.shape[1:] == (1,):
        column_or_1d(np.zeros((1, 1)), warn=True)  # Warn in scikit-learn's words.
        vector = vector[:, 0]
    if vector.ndim != 1:
        raise ValueError(f"y should be a 1d array, got an array of shape {vector.shape} instead.")
    if len(vector) != n_rows:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {n_rows} and {len(vector)}."
        )
    return vector


def missing_response_error(rows: Array) -> ValueError:
    """Build the error for rows that have no y."""
    return ValueError(
        f"y contains NaN or a missing value in {len(rows)} row(s), first at position "
        f"{rows[0]}. Drop those rows from X and y."
    )


def as_frame(X: Table, argument: str) -> Any:
    """Return a data frame of any library as one of Narwhals, and anything else as None."""
    # Ask the class: on a pandas frame, any column is an attribute too.
    has_schema, is_arrow = (hasattr(type(X), name) for name in ("collect_schema", "column_names"))
    if not has_schema and not hasattr(X, "columns"):
        return None
    labels = [] if has_schema else list(X.column_names if is_arrow else X.columns)
    if len(set(labels)) < len(labels):
        repeated = next(label for label in labels if labels.count(label) > 1)
        raise ValueError(
            f"{argument} has more than one column named {repeated!r}. Rename or drop one."
        )
    if is_arrow and type(X).__name__ == "RecordBatch":  # Narwhals reads only Arrow's tables.
        X = sys.modules["pyarrow"].Table.from_batches([X])
    frame = nw.from_native(X, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise TypeError(f"{argument} is a lazy frame. Collect it first.")
    return frame if isinstance(frame, nw.DataFrame) else None


def _as_matrix(X: Table) -> Any:
    if np.ma.isMaskedArray(X):
        X = _unmasked(X)
    elif isinstance(X, list | tuple):
        X = np.array(X, dtype=object)  # Otherwise one word would turn every number into text.
        if X.ndim == 1 and X.size and np.ndim(X[0]):
            raise ValueError("The rows of X have different lengths.")
    matrix = check_array(X, accept_sparse=True, dtype=None, ensure_all_finite=False, input_name="X")
    return sparse.csc_array(matrix, dtype=np.float64) if sparse.issparse(matrix) else matrix


def _unmasked(masked: Any) -> Array:
    return np.where(np.ma.getmaskarray(masked), np.array(None), masked.data)


def _read_vector(vector: Array, name: str) -> Cells:
    if np.ma.isMaskedArray(vector):
        vector = _unmasked(vector)
    if vector.dtype.kind in "mM":
        raise time_error(name)
    if vector.dtype.kind in "biuf":
        return check_finite(np.ascontiguousarray(vector, dtype=np.float64), name)
    return read_objects(vector.tolist(), name)


def _read_series(series: Any, name: str) -> Cells:
    dtype = series.dtype
    if dtype.is_temporal():
        raise time_error(name)
    if str(dtype) in _TOO_WIDE:
        return _read_vector(series.cast(nw.Float64).to_numpy(), name)
    if dtype.is_integer() or dtype.is_float() or dtype == nw.Boolean:
        values = series.to_numpy()  # Casting is slow, and needed only where nulls are not NaN.
        is_plain = values.dtype.kind in "biuf"
        return _read_vector(values if is_plain else series.cast(nw.Float64).to_numpy(), name)
    return read_objects(series.to_list(), name, declared=dtype in (nw.Categorical, nw.Enum))
