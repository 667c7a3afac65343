"""Find a row of totals, which a spreadsheet leaves under its table."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from .._typing import Array

_NAMES_A_TOTAL = re.compile(r"(?i)\W*((grand )?totals?|sum|mean|average)\W*")
_ROUNDING = 0.002  # A total of rounded values, or a rounded total, is out by less than this share.
_FEWEST_PARTS = 5  # Fewer small counts often add up to another one by chance.


class Totals:
    """The signs of such a row, gathered column by column."""

    def __init__(self, n_rows: int) -> None:
        self._n_rows, self._signs = n_rows, list[tuple[int, str]]()

    def look_at_numbers(self, values: Array, name: str) -> None:
        """Note a value that is the sum of all the others."""
        known = np.where(np.isnan(values), 0.0, values)
        row = int(np.abs(known).argmax())
        is_sum = abs(2.0 * known[row] - known.sum()) < _ROUNDING * abs(known[row])
        if is_sum and np.count_nonzero(known) > _FEWEST_PARTS:
            self._signs.append((row, f"{known[row]:.12g} in column {name!r} is the others' sum"))

    def look_at_labels(self, values: Sequence[object], name: str) -> None:
        """Note a word such as "Total" that only the last row has."""
        last = values[-1]
        is_named = isinstance(last, str) and _NAMES_A_TOTAL.fullmatch(last)
        if is_named and sum(isinstance(value, str) and value == last for value in values) == 1:
            self._signs.append((self._n_rows - 1, f"column {name!r} says {last!r}"))

    def caution(self) -> str:
        """Return the sentences that name the row, or "". Amid the table it takes two signs."""
        counts = Counter(row for row, _ in self._signs)
        for row, sign in self._signs:
            if counts[row] > 1 or row in (0, self._n_rows - 1):
                return (
                    f"The row at position {row} looks like a row of totals: {sign}. It is fitted "
                    "like any other. If it is one, drop it from X and y."
                )
        return ""
