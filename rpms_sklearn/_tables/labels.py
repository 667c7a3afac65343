"""Labels as people type them: the one reader of categories, of causes and of units' ids."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._typing import Array
from .cells import Categories, as_text, read_objects
from .lookalikes import list_spellings, near_spellings, plain
from .notices import Notices

# A stored model keeps the rules of reading that it was fitted with. Revision 2 averages over the
# unknown values of new rows, merges look-alike values of X, and keeps codes out of a column's
# scale. Revision 3 also merges ids and causes, names a label by its commonest spelling, and takes
# means under the log link on a finer grid.
REVISION = 3

MERGED_CASE = (
    "Labels that differ only in letter case were merged: {}. To keep them apart, rename them so "
    "that they differ in more than case; if they are the same, spell them one way."
)
_KEPT_CASE = (
    "Ids that differ only in letter case were kept apart, since they look like generated keys: {}. "
    "If they are the same, spell them one way."
)
_PUNCTUATION = (
    "Found spellings that differ only in spaces or punctuation, and are fitted as separate "
    "categories: {}. If they mean the same, spell them one way."
)
_COMMON_ROWS, _COMMON_SHARE = 4, 0.05  # A rarer spelling within its category is a slip.
_INNER_CAPITAL = re.compile(r"[a-z]\d*[A-Z]")
# Of the ids. Random keys of three characters have more inner capitals, and "siteA" typed in three
# ways has no more.
_KEY_SHARE = 1 / 3
_WRITTEN_AS_FLOAT = re.compile(r"(?<=\d)\.0$")  # As whole ids are saved, if one is blank.


def merge_labels(cells: Categories, keep_case: bool = False) -> Categories:
    """Join the labels that look the same. Each keeps its first spelling."""
    looks = [plain(key) if isinstance(key, str) else key for key in cells.keys]
    if cells.are_ids:
        looks = [id_look(str(key), keep_case) for key in cells.keys]
    try:
        merged = read_objects(looks, "", are_ids=cells.are_ids)
    except ValueError:  # A disguised "inf" stays a word.
        return cells
    found, firsts = np.unique(merged.codes, return_index=True)
    return replace(
        cells,
        codes=np.append(merged.codes, -1)[cells.codes],
        keys=merged.keys,
        labels=[cells.labels[first] for first in firsts[found >= 0]],
    )


def id_look(text: str, keep_case: bool) -> str:
    """Return what the spellings of one id share. It stays text: "007" is not "7"."""
    text = plain(text)
    if (whole := _WRITTEN_AS_FLOAT.sub("", text)).isdigit():
        return whole
    return text if keep_case else text.casefold()


def case_matters(ids: Categories) -> bool:
    """Say whether ids seem to be generated keys, in which "aB" is not "Ab"."""
    n_keys = sum(bool(_INNER_CAPITAL.search(text)) and " " not in text for text in ids.labels)
    return n_keys > _KEY_SHARE * len(ids.labels) or len(set(map(str.casefold, ids.labels))) < 2


def review_labels(
    cells: Categories, name: str, notices: Notices, also: Iterable[str] = ()
) -> tuple[Categories, Array]:
    """Note the doubts about merged labels, of which ``also`` are further ones that no row has.

    Return them under their commonest spellings, and for each a row that is spelled so.
    """
    first_row: dict[object, int] = {}
    firsts = [first_row.setdefault(value, row) for row, value in enumerate(cells.values)]
    counts = np.bincount(firsts) * (cells.codes[: max(firsts) + 1] >= 0)
    rows = np.flatnonzero(counts)
    rows = rows[np.lexsort((-counts[rows], cells.codes[rows]))]
    starts = np.searchsorted(cells.codes[rows], np.arange(len(cells.keys) + 1))
    cells = replace(cells, labels=[as_text(cells.values[row]) for row in rows[starts[:-1]]])

    merged = []
    for code in np.flatnonzero(np.diff(starts) > 1):
        spellings: Counter[str] = Counter()
        for row in np.sort(rows[starts[code] : starts[code + 1]]):
            spellings[plain(as_text(cells.values[row]))] += int(counts[row])
        fewest = 1 if cells.are_ids else max(_COMMON_ROWS, _COMMON_SHARE * spellings.total())
        common = [text for text, count in spellings.items() if count >= fewest]
        merged += _differ_in_case(common) if isinstance(cells.keys[code], str) else []
    notices.add(MERGED_CASE, name, list_spellings(sorted(merged, key=str)))
    if cells.are_ids:  # "P-1" is rightly not "P1".
        notices.add(_KEPT_CASE, name, list_spellings(_differ_in_case(cells.labels)))
    else:
        labels = sorted([*cells.labels, *also], key=str.casefold)
        notices.add(_PUNCTUATION, name, list_spellings(near_spellings(labels)))
    return cells, rows[starts[:-1]]


def _differ_in_case(texts: Iterable[str]) -> list[list[str]]:
    by_letters = defaultdict(list)
    for text in texts:
        by_letters[text.casefold()].append(text)
    return [found for found in by_letters.values() if len(found) > 1]
