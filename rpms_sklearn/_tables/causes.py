"""A y of competing risks: (cause, time)."""

import numpy as np

from .._typing import Array, Table
from .cells import Categories, Key, is_missing_mark, key_order, read_objects
from .censoring import read_times, two_columns
from .labels import merge_labels, review_labels
from .notices import Notices

_MOST_CAUSES = 20  # With more, the first column is far likelier to be the time.
_MARKS = (
    "Found what looks like a missing value, and is fitted as a cause of its own: {}. If it means "
    "that no event was seen, write the label of censored rows in its place."
)


def cause_key(label: object, revision: int) -> Key | None:
    """Return what equal labels share, or None for a blank."""
    return next(iter(_read([label], "cause", revision).keys), None)


def read_causes(y: Table, n_rows: int, censored: object, revision: int) -> tuple[Array, Array]:
    """Return the causes' labels in order, and for each row its time's bounds and its cause.

    The cause is a position among the labels, and -1 in a censored row.
    """
    if (no_event := cause_key(censored, revision)) is None:
        raise ValueError(f"censored must be a label of its own, and not a blank; got {censored!r}.")
    (name, _), (column, time) = two_columns(y, "Pass two columns: (cause, time).")
    name, notices = name or "cause", Notices()
    cells = _read(column.tolist(), name, revision)
    if (blank := np.flatnonzero(cells.codes < 0)).size:
        raise ValueError(
            f"y's cause is blank in {len(blank)} row(s), first at position {blank[0]}. If no event "
            f"was seen, write {censored!r}. If its cause is unknown, make that a cause of its own."
        )
    if len(cells.keys) > _MOST_CAUSES:
        raise ValueError(
            f"y's first column has {len(cells.keys):,} distinct values, which is too many for "
            "causes. The order of the columns is (cause, time)."
        )
    keys = sorted(set(cells.keys) - {no_event}, key=key_order)
    cause = np.array([keys.index(key) if key in keys else -1 for key in cells.keys])[cells.codes]
    bounds = read_times(np.rec.fromarrays([cause >= 0, time], names="event,time"), n_rows)
    rows = review_labels(cells, name, notices, [str(censored)] * (no_event not in cells.keys))[1]
    rows = rows if revision > 2 else np.unique(cells.codes, return_index=True)[1]
    labels = column[[rows[cells.keys.index(key)] for key in keys]]
    marks = [repr(x) for x, key in zip(labels.tolist(), keys, strict=True) if is_missing_mark(key)]
    notices.add(_MARKS, name, " and ".join(marks))
    notices.send()
    return labels, np.column_stack([bounds, cause])


def _read(values: list[object], name: str, revision: int) -> Categories:
    cells = read_objects(values, name)
    return merge_labels(cells) if revision > 2 else cells


def one_cause(y: Array, cause: int) -> Array:
    """Return (event, time) for one cause, from what ``read_causes`` gives.

    A tied event stands for the step of time that ends at it. A row that another cause took in
    that step was at risk for half of it, as in a life table.
    """
    times, place = np.unique(y[:, 0], return_inverse=True)
    is_tied = np.bincount(place, y[:, 2] >= 0)[place] > 1
    is_taken = is_tied & (y[:, 2] >= 0) & (y[:, 2] != cause)
    step = np.diff(times, prepend=0.0)[place]
    return np.column_stack([y[:, 2] == cause, y[:, 0] - is_taken * step / 2])
