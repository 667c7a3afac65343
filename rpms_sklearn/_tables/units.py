"""The column that says which patient, site or other *unit* each row belongs to."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._typing import Array
from .cells import Categories, decoded, is_missing_mark, is_null, read_objects
from .codes import is_spelled_as_code
from .labels import MERGED_CASE, case_matters, id_look, merge_labels, review_labels
from .lookalikes import list_spellings
from .notices import Notices, warn
from .positions import column_position, column_positions
from .reader import TableReader

NEW = -1  # The code of a unit that was not seen in fit.
EXACT_IN_FLOAT = 2**53  # Floats hold no larger whole numbers exactly.
_ROLES = ("treatment", "grouping_features", "regression_features", "random_slopes")
_UNKNOWN = ("unknown", "unk", "not known", "not recorded")
_DIGIT = re.compile(r"\d")
_PLACEHOLDER = (
    "Found what may stand for an unknown id, and is fitted as one unit: {}. If it does, make it "
    "blank."
)
_ROUNDED = (
    "Found ids with more digits than a float holds: {}. Different units may have been rounded to "
    "one. Read the column as text, or as whole numbers that can be missing (pandas' 'Int64')."
)


@dataclass(frozen=True)
class Units:
    """The training rows' units, in the order in which they first come."""

    column: int
    labels: list[Any]  # Numbers or text. None stands for a row whose unit was blank.
    codes: Array

    @classmethod
    def learn(cls, table: TableReader, column: int) -> "Units":
        """Read the training rows' units, and refuse or remark on what cannot serve."""
        name, notices, given = table.names[column], Notices(), table.labels(column)
        ids, marks = _read_ids(given)
        if len(ids.keys) < 2:
            raise ValueError(
                f"random_intercept names column {name!r}, which has only "
                f"{'one unit' if ids.keys else 'blanks'}. The variance between units needs at "
                "least two."
            )
        rows = review_labels(ids, name, notices)[1]
        known = [ids.values[row] for row in rows]
        notices.add(_PLACEHOLDER, name, _placeholder(ids, known))
        floats = [given[row] for row in rows if isinstance(given[row], float)]
        if EXACT_IN_FLOAT < (largest := max(map(abs, floats), default=0.0)) < np.inf:
            notices.add(_ROUNDED, name, f"{largest:.17g}")
        notices.send()
        codes, firsts = _with_blanks_apart(ids)
        if n_blank := len(firsts) - len(known):
            counting = f", counting {' and '.join(map(repr, marks))}" * bool(marks)
            warn(
                f"Column {name!r} is blank in {n_blank} row(s){counting}. Each is fitted as its "
                "own unit."
            )
        if len(firsts) == len(codes):
            warn(
                f"Every unit in column {name!r} has one row, so the variance between units cannot "
                "be told from the residual variance. Leave random_intercept=None."
            )
        return cls(column, [None if c < 0 else known[c] for c in ids.codes[firsts].tolist()], codes)

    def read(self, table: TableReader, revision: int) -> Array:
        """Return the codes of new rows, by that revision of the rules of reading."""
        ids, merged = _as_ids(table.labels(self.column)), []
        codes = [self._code_of.get(str(key), NEW) for key in ids.keys]
        for place in (p for p, code in enumerate(codes) if code == NEW and revision > 2):
            (keep_case, code_of), text = self._code_of_look, str(ids.keys[place])
            codes[place] = code_of.get(id_look(text, keep_case), NEW)
            known = str(self.labels[codes[place]])
            if codes[place] != NEW and id_look(text, True) != id_look(known, True):
                merged.append([known, text])
        notices = Notices()
        notices.add(MERGED_CASE, table.names[self.column], list_spellings(merged))
        notices.send()
        return np.asarray(np.array([*codes, NEW], np.int64)[ids.codes])

    def are_those_of(self, table: TableReader) -> bool:
        """Say whether a table's rows have these very labels, whatever rules now read them."""
        if table.n_rows != len(self.codes):
            return False
        is_blank = np.array([label is None for label in self.labels])[self.codes]
        return np.array_equal(self.read(table, 1), np.where(is_blank, NEW, self.codes))

    @cached_property
    def _code_of(self) -> dict[str, int]:
        return {str(label): code for code, label in enumerate(self.labels) if label is not None}

    @cached_property
    def _code_of_look(self) -> tuple[bool, dict[str, int]]:
        """Whether letter case tells any two units apart, and their codes by what is left."""
        code_of = {id_look(text, False): code for text, code in self._code_of.items()}
        if len(code_of) == len(self._code_of):
            return False, code_of
        return True, {id_look(text, True): code for text, code in self._code_of.items()}


def group_rows(table: TableReader, column: int) -> Array:
    """Return a code for each row's unit. Each blank is its own."""
    return _with_blanks_apart(_read_ids(table.labels(column))[0])[0]


def unit_position(params: Mapping[str, Any], names: list[str]) -> int | None:
    """Return the position of the units' column, or None. Refuse one that has another role too."""
    if params["random_intercept"] is None:
        return None
    index = column_position("random_intercept", params["random_intercept"], names)
    for role in _ROLES:
        listed = [params[role]] if role == "treatment" else params[role]
        if params[role] is not None and index in column_positions(role, listed, names):
            raise ValueError(
                f"Column {names[index]!r} is the random_intercept, and is also named in {role}. "
                "The units' column is no covariate: give it one of the two roles."
            )
    if len(names) == 1:
        raise ValueError(f"X has no covariate, but only the units' column {names[0]!r}.")
    return index


def _as_ids(cells: list[Any]) -> Categories:
    return read_objects(list(map(_label, cells)), "", are_ids=True)


def _read_ids(cells: list[Any]) -> tuple[Categories, list[str]]:
    """Merge the spellings of ids. Among numbered ones, blank and return marks such as "NA"."""
    ids = _as_ids(cells)
    ids = merge_labels(ids, keep_case=case_matters(ids))
    is_mark = np.array(list(map(_is_mark, ids.keys)), bool)
    if not is_mark.any() or 2 * sum(bool(_DIGIT.search(t)) for t in ids.labels) <= len(is_mark):
        return ids, []
    marks = [ids.labels[code] for code in np.flatnonzero(is_mark)]
    blanked = ["" if own else key for key, own in zip(ids.keys, is_mark, strict=True)]
    return merge_labels(replace(ids, keys=blanked), keep_case=True), marks


def _is_mark(key: Any) -> bool:
    return is_missing_mark(key.casefold()) or key.casefold() in _UNKNOWN


def _placeholder(ids: Categories, known: list[Any]) -> str:
    """Name a mark among words, or a code such as 999 that lies apart and has the most rows."""
    counts = np.bincount(ids.codes + 1)[1:]
    found = [code for code, key in enumerate(ids.keys) if _is_mark(key)]
    top = int(counts.argmax())
    numbers = [float(key) for key in map(str, ids.keys) if key.removeprefix("-").isdecimal()]
    if len(numbers) == len(known) and np.sum(counts == counts[top]) == 1:
        value, others = numbers[top], np.delete(numbers, top)
        is_apart = not others.min() - 1 <= value <= others.max() + 1
        found += [top] * (is_apart and (value == 0 or is_spelled_as_code(value)))
    return " and ".join(f"{known[code]!r} ({counts[code]:,} rows)" for code in found)


def _with_blanks_apart(ids: Categories) -> tuple[Array, Array]:
    """Return codes in the order of the rows, with one for each blank, and each one's first row."""
    apart = np.where(ids.codes < 0, -1 - np.arange(len(ids.codes)), ids.codes)
    _, firsts, codes = np.unique(apart, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts))[codes].astype(np.int64), np.sort(firsts)


def _label(cell: Any) -> int | float | str | None:
    """Return a cell as a built-in value. 7 and 7.0 are one unit, but "007" and "7" are two."""
    cell = cell.item() if isinstance(cell, np.generic) else cell
    if is_null(cell) or cell != cell:
        return None
    if isinstance(cell, int | float):
        return int(cell) if cell % 1 == 0 else cell
    return str(decoded(cell)).strip() or None
