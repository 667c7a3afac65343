"""Decide what kind of covariate each column is, and refuse those that would be misread."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .cells import Categories, Cells, as_numbers, words
from .positions import column_position

TYPES = ("auto", "binary", "categorical", "continuous")

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    r"(\d{4}[-/.]\d{1,2}[-/.]\d{1,2}|\d{1,2}[-/.]\d{1,2}[-/.]\d{2,4})([ t].*)?"
    r"|(19|20)\d\d[-/](0[1-9]|1[0-2])|\d{1,2}/(19|20)\d\d|\d{1,2}:\d\d(:\d\d)?( ?[ap]m)?"
    rf"|([a-z]+,? )?(\d{{1,2}}(st|nd|rd|th)?[-/ ]?)?{_MONTH}[-/ ,]*"
    r"(\d{1,2}(st|nd|rd|th)?[-/ ,]+)?\d{2,4}( .*)?",
    re.IGNORECASE,
)
# A number with separators, a sign of currency or comparison, or a unit.
_DRESSED_NUMBER = re.compile(r"[-+(<>=≤≥~$€£¥'\s]*\d[\d.,/'’\s]*(e[-+]?\d+)?[^\d]{0,8}[23]?", re.I)
_PADDED_CODE = re.compile(r"0\d+")
# With this few categories, a categorical reading loses little even if they are numbers.
FEW_CATEGORIES = 10


def requested_types(covariate_types: Any, names: Sequence[str]) -> list[str]:
    """Expand the ``covariate_types`` parameter to one entry per column."""
    if isinstance(covariate_types, str):
        types = [covariate_types] * len(names)
    elif isinstance(covariate_types, Mapping):
        types = ["auto"] * len(names)
        for column, kind in covariate_types.items():
            types[column_position("covariate_types", column, names)] = kind
    elif isinstance(covariate_types, Sequence | np.ndarray):
        types = list(covariate_types)
        if len(types) != len(names):
            raise ValueError(
                f"covariate_types has {len(types)} entries, but X has {len(names)} columns."
            )
    else:
        raise TypeError(f"covariate_types must be a str, list or dict; got {covariate_types!r}.")
    for kind in types:
        if not isinstance(kind, str) or kind not in TYPES:
            raise ValueError(f"covariate_types entries must be among {TYPES}; got {kind!r}.")
    return types


def interpret(cells: Cells, name: str, requested: str) -> Cells:
    """Return the column as numbers if that is its reading, and otherwise as categories."""
    if not isinstance(cells, Categories) or requested == "categorical":
        return cells
    if requested == "continuous":
        return as_numbers(cells, f"Column {name!r}")
    is_code = any(map(_PADDED_CODE.fullmatch, cells.labels)) and not any(
        isinstance(key, float) and key % 1 for key in cells.keys
    )
    has_numbers = any(isinstance(key, float) for key in cells.keys)
    if has_numbers and not (cells.declared or is_code or words(cells)):
        return as_numbers(cells, name)
    return cells


def refuse_if_not_categories(categories: Categories, name: str) -> None:
    """Refuse dates, identifiers and numbers that are not plain, where they are unmistakable."""
    labels, n_seen = categories.labels, int((categories.codes >= 0).sum())
    override = f"If these are categories, pass covariate_types={{{name!r}: 'categorical'}}."
    dates = [label for label in labels if _DATE.fullmatch(label)]
    if 2 * len(dates) > len(labels) and not categories.declared:
        raise ValueError(
            f"Column {name!r} looks like dates or times, such as {dates[0]!r}. Convert it to a "
            f"number, such as days since a start date, or drop it. {override}"
        )
    n_numeric = sum(bool(_DRESSED_NUMBER.fullmatch(label)) for label in labels)
    unread = words(categories)
    if unread and 2 * n_numeric > len(labels) > FEW_CATEGORIES and not categories.declared:
        raise ValueError(
            f"Column {name!r} looks like numbers, but {unread[0]!r} is not a plain number. "
            "Convert it to numbers, with a decimal point, no units or thousands separators, and "
            f"NaN for a missing value. {override}"
        )
    never_repeats = len(labels) == n_seen >= FEW_CATEGORIES
    if never_repeats or len(labels) >= max(2 * FEW_CATEGORIES, n_seen / 2):
        raise ValueError(
            f"Column {name!r} looks like an identifier or free text: it has {len(labels)} "
            f"different values in {n_seen} rows. Drop it. {override}"
        )
