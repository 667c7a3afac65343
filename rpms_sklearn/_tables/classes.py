"""A y that holds class labels."""

from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
from sklearn.utils.multiclass import check_classification_targets

from .._typing import Array, Table
from .lookalikes import list_spellings, near_spellings
from .reader import as_frame, as_vector, missing_response_error

_SHOWN = 6


def read_classes(y: Table, n_rows: int, ordinal: bool) -> tuple[Array, Array]:
    """Return the position of each row's class, and the classes in order."""
    vector = _as_labels(y, n_rows)
    try:
        labels, positions = np.unique(vector, return_inverse=True)
    except TypeError:
        kinds = " and ".join(sorted({type(label).__name__ for label in vector}))
        raise TypeError(f"y mixes labels of the types {kinds}. Convert them to one.") from None
    if len(labels) < 2:
        raise ValueError(f"y has only one class, {_show(labels)}. At least two are needed.")
    if ordinal and (order := declared_order(y)) is not None:
        return _positions(vector, order), order
    is_graded = ordinal and 2 * len(labels) <= n_rows  # Such as half points, which repeat.
    if labels.dtype.kind == "f" and len(labels) > 2 and not is_graded:
        check_classification_targets(vector)  # Refuses a continuous y, in scikit-learn's words.
    if len(labels) > 2 and not (ordinal and labels.dtype.kind in "iuf"):
        _refuse_slips(vector, labels)
        cause = (
            "These labels have no order" if ordinal else "Only binary classification is supported"
        )
        raise ValueError(
            f"{cause}. y has {len(labels)} classes: {_show(labels)}. For ordered classes, set "
            "ordinal=True and pass numbers or an ordered categorical. For unordered ones, wrap "
            "the estimator in OneVsRestClassifier."
        )
    return positions, labels


def match_classes(y: Table, n_rows: int, labels: Array) -> Array:
    """Return the position of each row's class among known labels."""
    return _positions(_as_labels(y, n_rows), labels)


def respelled_labels(labels: Array) -> str:
    """Name the classes that seem to be spellings of one, if any."""
    return list_spellings(near_spellings(x for x in labels.tolist() if isinstance(x, str)))


def _refuse_slips(vector: Array, labels: Array) -> None:
    """Blame too many classes on how they were typed, where that is a cause."""
    if spellings := respelled_labels(labels):
        raise ValueError(
            f"y has {len(labels)} classes, but some differ only in letter case, spaces or "
            f"punctuation: {spellings}. Spell each class one way, as with "
            "y.str.strip().str.lower()."
        )
    if blanks := [x for x in labels.tolist() if isinstance(x, str) and not x.strip()]:
        raise missing_response_error(np.flatnonzero(np.isin(vector, blanks)))


def _as_labels(y: Table, n_rows: int) -> Array:
    vector = as_vector(y, n_rows)
    if vector.dtype.kind in "US" and isinstance(y, list | tuple):
        vector = np.array(y, dtype=object).ravel()  # NumPy would turn a NaN into the word "nan".
    is_missing = list(map(_is_missing, vector)) if vector.dtype == object else vector != vector
    if np.any(is_missing):
        raise missing_response_error(np.flatnonzero(is_missing))
    if vector.dtype == object and all(
        isinstance(label, int | float | np.number | np.bool_) for label in vector
    ):
        vector = np.array(vector.tolist())
    if vector.dtype.kind == "f" and np.isinf(vector).any():
        raise ValueError("y contains infinity, which cannot be a class.")
    return vector


def _is_missing(label: Any) -> bool:
    return label is None or type(label).__name__ == "NAType" or bool(label != label)


def declared_order(y: Table) -> Array | None:
    """Return the categories of an ordered categorical, empty ones too."""
    column = nw.from_native(y, pass_through=True, allow_series=True)
    if not isinstance(column, nw.Series) and (frame := as_frame(y, "y")) is not None:
        column = frame.get_column(frame.columns[0])
    native = nw.to_native(column, pass_through=True)
    if hasattr(getattr(native, "dtype", None), "pyarrow_dtype"):  # Arrow's data inside pandas.
        native = getattr(native, "array", native).__arrow_array__()
    if hasattr(type(native), "to_pylist"):
        if not getattr(native.type, "ordered", False):
            return None
        whole = native.combine_chunks() if hasattr(native, "chunks") else native
        return np.asarray(whole.dictionary.to_numpy(zero_copy_only=False))
    if isinstance(column, nw.Series) and nw.is_ordered_categorical(column):
        return np.asarray(column.cat.get_categories().to_numpy())
    return np.asarray(y.categories) if getattr(y, "ordered", None) is True else None


def _positions(vector: Array, labels: Array) -> Array:
    position = {label: index for index, label in enumerate(labels.tolist())}
    try:
        return np.array([position[label] for label in vector.tolist()], dtype=np.intp)
    except KeyError as error:
        raise ValueError(
            f"{error.args[0]!r} is not one of the classes seen in fit: {_show(labels)}."
        ) from None


def _show(labels: Array) -> str:
    return ", ".join(map(repr, labels[:_SHOWN].tolist())) + ", ..." * (len(labels) > _SHOWN)
