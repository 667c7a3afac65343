"""Merge values that nobody could tell apart: spellings of a word, and roundings of a number."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from .._typing import Array

# Unicode's other compatibility forms carry meaning: 10² is not 102.
_SAME_LOOK = ("<wide>", "<narrow>", "<noBreak>", "<compat>")
_PUNCTUATION = str.maketrans("‘’ʼ“”‐‑‒–—−", "'''\"\"------")
# What carries meaning in a label: numbers, letters, symbols, and a minus that is a sign ("ER-").
_MEANINGFUL = re.compile(
    r"((?:0|[1-9]\d*)\.\d+|(?<![\w.])\.\d+|(?<!\d)[1-9]\d{0,14}(?!\d))"
    r"|(\d+|(?<![\w)])(?<![\w)] )-(?=[\d.])|^-|-(?= ?$|[/,)])|(?<=\S)-(?= )|[^-\s.,;:_'\"/()!])"
)
_MOST_EXAMPLES = 3
# Units in the last place that a sum of a few dozen terms can be out by.
_DOUBLE_ULPS, _SINGLE_ULPS = 64, 4
# What is left when equal numbers are subtracted is tiny, and has only a few significant bits.
_RESIDUE_SIZE, _RESIDUE_BITS = 1e-9, 10


def plain(text: str) -> str:
    """Return text with one form of each accent, letter, dash and space, and nothing invisible."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", "".join(map(_plain_character, text)))
    return " ".join(text.translate(_PUNCTUATION).split())


def near_spellings(labels: Iterable[str]) -> list[list[str]]:
    """Return the sets of labels that differ only in case, spaces or punctuation."""
    by_skeleton = defaultdict(list)
    for label in labels:
        parts = _MEANINGFUL.findall(plain(label.casefold()))
        skeleton = tuple(float(number) if number else other for number, other in parts)
        by_skeleton[skeleton].append(label)
    return [found for skeleton, found in by_skeleton.items() if skeleton and len(found) > 1]


def list_spellings(sets: list[list[str]]) -> str:
    """Name the first few sets of spellings."""
    return "; ".join(" and ".join(map(repr, found)) for found in sets[:_MOST_EXAMPLES])


def merge_roundings(values: Array) -> tuple[Array, float]:
    """Sharpen a column that has one or two values but for rounding; also return the blur."""
    seen = values[~np.isnan(values)]
    if not len(seen):
        return values, 0.0
    low, high = seen.min(), seen.max()
    if low < high and max(-low, high) < _RESIDUE_SIZE:
        mantissas = np.frexp(seen)[0] * 2**_RESIDUE_BITS
        if (mantissas == np.round(mantissas)).all():
            return np.where(np.isnan(values), np.nan, 0.0), _RESIDUE_SIZE
    if blur := _blur(seen):
        return np.where(np.isnan(values), np.nan, _middle(seen)), blur
    is_high = seen > low + (high - low) / 2
    sides = seen[~is_high], seen[is_high]
    if low < high and all(np.ptp(side) == 0.0 or _blur(side) for side in sides if len(side)):
        sharp = values.copy()
        sharp[~np.isnan(values)] = np.where(is_high, _middle(sides[1]), _middle(sides[0]))
        # A binary column matches its categories to within a small part of their distance.
        if np.nanmax(np.abs(sharp - values)) < 1e-5 * (high - low):
            return sharp, 0.0
    return values, 0.0


def _blur(values: Array) -> float:
    """Return how far rounding can move these values if they differ by no more, or else 0."""
    size, spread = np.abs(values).max(), np.ptp(values)
    double, single = _DOUBLE_ULPS * 2.0**-52 * size, _SINGLE_ULPS * 2.0**-23 * size
    if not 0.0 < spread <= single or size > 1e38 or (values == np.round(values)).all():
        return 0.0
    if spread <= double:
        return float(double)
    # Single precision shows in every value, also after it was written out and read back.
    distinct = np.unique(values)
    singles = distinct.astype(np.float32)
    is_single = ((distinct == singles) | (distinct == singles.astype(str).astype(float))).all()
    return float(single * is_single)


def _middle(values: Array) -> float:
    return float(np.quantile(values, 0.5, method="lower"))


def _plain_character(character: str) -> str:
    if character.isspace():
        return " "
    if unicodedata.category(character) in ("Cf", "Cc") or "\ufe00" <= character <= "\ufe0f":
        return ""
    is_variant = unicodedata.decomposition(character).startswith(_SAME_LOOK)
    return unicodedata.normalize("NFKC", character) if is_variant else character
