"""Numbers and names as people read them."""

import math
import sys
from collections.abc import Sequence

import numpy as np

from ._typing import Array

# A figure that rests on fewer rows than this would tell of individuals.
FEWEST_ROWS = 5
NAME_WIDTH = 24  # Of a name within a sentence.
_IN_ASCII = str.maketrans({"≤": "<=", "≠": "!=", "×": "x", "…": "~"})


def number(value: float, width: float, sign: str = "") -> str:
    """Round to two digits of ``width``, the value's uncertainty. Zero has no sign or decimals."""
    width = width or abs(value)
    if not (math.isfinite(value) and math.isfinite(width) and width):
        return f"{value + 0.0:.2g}"
    decimals = 1 - math.floor(math.log10(width))
    if not (value := round(float(value), decimals)):
        return "0"
    if decimals > 7 or abs(value) >= 1e9:
        digits = min(decimals + math.floor(math.log10(abs(value))), 9)
        return f"{value:{sign}.{max(digits, 0)}e}"
    return f"{value:{sign},.{max(decimals, 0)}f}"


def estimate(mean: float, low: float, high: float, *, is_ratio: bool = False) -> tuple[str, str]:
    """Return an effect and its interval, with the digits that the interval supports."""
    width = max(high, mean) - min(low, mean)  # Rare large draws can pull a mean outside.
    if is_ratio:  # Over a wide interval, each ratio gets two digits of its own.
        middle, *ends = (number(value, min(width, value)) for value in (mean, low, high))
        return f"×{middle}", " to ".join(ends)
    return number(mean, width, "+"), f"{number(low, width)} to {number(high, width)}"


def central(values: Array, level: float) -> Array:
    """Return the central interval along the last axis, with its two ends as the first."""
    return np.asarray(np.quantile(values, [(1.0 - level) / 2, (1.0 + level) / 2], axis=-1))


def percent(share: float) -> str:
    """Return a share in whole percent, as 0% or 100% only if it is exactly that."""
    if 0.0 < share <= 0.005:
        return "<1%"
    return ">99%" if 0.995 <= share < 1.0 else f"{share:.0%}"


def count(n_rows: int | np.integer) -> str:
    """Return a number of rows, unless it is so small as to point at individuals."""
    return f"fewer than {FEWEST_ROWS}" if 0 < n_rows < FEWEST_ROWS else f"{n_rows:,}"


def listed(names: Sequence[str], most: int, joint: str = ", ") -> str:
    """Join at most so many names, and count the others."""
    return joint.join([*names[:most], *[f"{len(names) - most} more"] * (len(names) > most)])


def roundest(low: float, high: float) -> float:
    """Return the number with the fewest digits in [low, high)."""
    if low <= 0.0 < high:
        return 0.0
    first = -math.ceil(math.log10(max(abs(low), abs(high)) or 1.0))
    for decimals in range(first, first + 14):
        for value in (round((low + high) / 2, decimals), round(low, decimals)):
            if low <= value < high:
                return float(value)
    return float(low)


def without_controls(text: str) -> str:
    """Put a space for each character that a terminal would obey, or not show."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def shorten(name: str, width: int | None) -> str:
    """Put a name on one line. Cut it in the middle, since long names often differ at the end."""
    name = " ".join(without_controls(name).split())
    if width is None or len(name) <= width:
        return name
    tail = (width - 1) // 3
    return f"{name[: width - 1 - tail]}…{name[len(name) - tail :]}"


def printable(text: str) -> str:
    """Return the text in characters that standard output can take."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        return text.translate(_IN_ASCII).encode(encoding, "replace").decode(encoding)
    return text
