"""Signs that a column was read, but not as the user meant it."""

import itertools
import re

import numpy as np

from .._typing import Array
from .cells import Categories, Cells, as_categories, as_numbers
from .codes import find_codes
from .column_types import FEW_CATEGORIES
from .columns import Column
from .lookalikes import plain
from .notices import Notices

_CODES = (
    "Found repeated values far from all others, which may be codes for a missing value: {}. "
    "They are fitted as numbers, held at the column's fences if standardize=True. If they are "
    "codes, replace them with NaN; if not, transform the column or make it categorical."
)
_ROW_NUMBERS = (
    "Found what looks like a row number or an identifier: {}. Drop it. If it is a time or a "
    "rank, say that it is 'continuous' in covariate_types."
)
_DIGITS = (
    "Found text that looks like numbers or dates, but is read as unrelated levels: {}. Convert "
    "it to plain numbers. If these are categories, say 'categorical' in covariate_types."
)
_UNSEEN = "Found values that were not seen in fit: {}. They are treated as unknown."
_FENCED = (
    "Found values far outside the range of most training rows: {}. Predictions do not follow "
    "a column past its fence. Check the values, and use NaN for a missing one."
)

_NUMERAL = re.compile(r"\d+(?:\.\d+)?")
# A series has one row for each time, and means to.
_TIME = re.compile(r"(?i)^t$|(?<![a-z])(time|trend|period|age|date|day|week|month|year)s?(?![a-z])")
_YEARS = (1500, 2100)
_FEW_WORDINGS = 3  # An amount has a unit or two. Many prefixes make a system of codes.
# "Site 1" to "Site 30" only count their categories off, and so do months "01" to "12".
_MOST_NAMED, _MOST_BARE = 40, 12
_CURRENCY = re.compile(r"[A-Z]{3} #.*")  # The form of ISO 4217.
# Measurements would have repeated this often by chance. That none did is then no accident.
_EXPECTED_REPEATS = 10


def doubt_training(notices: Notices, column: Column, cells: Cells, requested: str) -> None:
    """Note what is suspect in a training column."""
    if column.kind == "continuous":
        values = as_numbers(cells, column.name)
        notices.add(_CODES, column.name, " and ".join(f"{v:.12g}" for v in find_codes(values)))
        if requested == "auto" and not _TIME.search(column.name):
            notices.add(_ROW_NUMBERS, column.name, _row_numbers(values))
    elif isinstance(cells, Categories):
        is_guessed = requested == "auto" and not cells.declared
        if is_guessed and _holds_numbers(column.labels):
            example = next(filter(_NUMERAL.search, map(plain, cells.labels)))
            notices.add(_DIGITS, column.name, f"{len(column.labels)} values such as {example!r}")


def doubt_new(notices: Notices, column: Column, cells: Cells, is_unseen: Array) -> None:
    """Note the values of new rows that are not taken as they are."""
    if column.kind == "continuous":
        values = as_numbers(cells, column.name)
        held = np.clip(values, *column.limits)
        if (rows := np.flatnonzero(np.abs(values - held) > 0.0)).size:
            row = rows[np.abs(values - held)[rows].argmax()]
            example = f"{values[row]:.12g} (held at {held[row]:g})"
            others = f" and {len(rows) - 1} more" * (len(rows) > 1)
            notices.add(_FENCED, column.name, example + others)
    elif is_unseen.any():
        categories = as_categories(cells)
        first = categories.labels[categories.codes[is_unseen.argmax()]]
        notices.add(_UNSEEN, column.name, repr(first))


def _row_numbers(values: Array) -> str | None:
    """Describe whole numbers that lie close together and never repeat, in any order."""
    low, high, count = values.min(), values.max(), len(values)
    if (values != np.round(values)).any() or _YEARS[0] <= low <= high <= _YEARS[1]:
        return None
    if count**2 / (2 * (high - low + 1)) < _EXPECTED_REPEATS or len(np.unique(values)) < count:
        return None
    return f"{low:.0f} to {high:.0f} with no repeats"


def _holds_numbers(labels: list[str]) -> bool:
    """Say whether many categories are told apart by their digits, and not by their words."""
    texts = [text for text in map(plain, labels) if _NUMERAL.search(text)]
    if len(labels) <= FEW_CATEGORIES or 2 * len(texts) <= len(labels):
        return False
    numbers = [tuple(map(float, _NUMERAL.findall(text))) for text in texts]
    wordings = {_NUMERAL.sub("#", text) for text in texts}
    if 2 * len(wordings) > len(texts) or _are_bands(numbers):
        return False
    if all(any(_YEARS[0] <= number <= _YEARS[1] for number in found) for found in numbers):
        return True
    distinct = {found[-1] for found in numbers}
    counts_off = min(distinct) <= 1 and len(distinct) >= 0.8 * max(distinct)
    if all(wording[0].isalpha() and not _CURRENCY.fullmatch(wording) for wording in wordings):
        return len(wordings) <= _FEW_WORDINGS and not (counts_off and len(distinct) <= _MOST_NAMED)
    return len(set(numbers)) > (_MOST_BARE if counts_off and wordings == {"#"} else FEW_CATEGORIES)


def _are_bands(numbers: list[tuple[float, ...]]) -> bool:
    """Say whether most are ranges that follow one another, such as "20-24" and "25-29"."""
    bands = sorted(found for found in numbers if len(found) == 2)
    ends = list(itertools.chain(*bands))
    return 2 * len(bands) > len(numbers) and ends == sorted(ends)
