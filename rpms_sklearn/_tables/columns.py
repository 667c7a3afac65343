"""What fitting learns about one column, and how its values become terms and statistics."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._typing import Array
from .cells import Categories, Cells, Key, as_categories, as_numbers, is_missing_mark, key_order
from .codes import find_codes
from .lookalikes import merge_roundings
from .scaling import centre_and_scale, fences

# Added to each x² in the profile: a floor on a cluster's variance, without which clusters
# would collapse onto the repeated values of a count or a rounded measurement.
VARIANCE_FLOOR = 0.1
FURTHEST = 1e3  # The profile holds a number within this many standard deviations.


class Entries(NamedTuple):
    """Non-zero values for a sparse matrix: at most one for each row."""

    rows: Array
    indices: Array | int
    values: Array | float


@dataclass(frozen=True)
class Column:
    """One covariate. A "constant" one has a term that is always zero, and no profile."""

    name: str
    kind: str
    has_missing: bool
    # Discrete columns, with the reference category first.
    keys: list[Key] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    counts: list[int] = field(default_factory=list)
    # Continuous columns. The profile sees (x - centre) / scale, and the regression
    # (x - origin) / unit. Values are held within ``limits``.
    centre: float = 0.0
    scale: float = 1.0
    origin: float = 0.0
    unit: float = 1.0
    limits: tuple[float, float] = (-np.inf, np.inf)
    blur: float = 0.0  # A constant column's value is matched to within this.
    is_unit: bool = False  # It names each row's unit, and counts as a constant without a term.
    order: list[int] = field(default_factory=list, compare=False)  # The codes, if declared ordered.

    @property
    def n_value_terms(self) -> int:
        """The number of regression terms, apart from the one for a missing value."""
        return len(self.keys) - 1 if self.kind == "categorical" else int(not self.is_unit)

    @property
    def n_statistics(self) -> int:
        """The number of profile statistics, apart from the one for a missing value."""
        return {"constant": 0, "continuous": 2}.get(self.kind, len(self.keys) - 1)

    @property
    def term_names(self) -> list[str]:
        """The names of the regression terms."""
        names = [self.name] * self.n_value_terms
        if self.kind == "categorical" or any(isinstance(key, str) for key in self.keys[1:]):
            names = [f"{self.name}={label}" for label in self.labels[1:]]
        return names + [f"{self.name} (missing)"] * self.has_missing

    @property
    def ranked(self) -> list[int]:
        """The categories' codes, in their declared order or else sorted."""
        return self.order or _sorted_codes(self.keys)

    def read(self, cells: Cells) -> tuple[Array, Array]:
        """Return numbers or category codes, NaN where unknown, and which values are unseen."""
        if self.kind == "continuous":
            values = np.clip(as_numbers(cells, f"Column {self.name!r}"), *self.limits)
            return values, np.zeros(len(values), dtype=bool)
        if isinstance(cells, Categories):
            codes = np.array([*map(self._code, cells.keys), np.nan])[cells.codes]
        elif self.kind == "categorical":
            return self.read(as_categories(cells))
        else:
            codes = np.where(np.isnan(cells), np.nan, self._binary_codes(cells))
        unseen = codes == -1
        return np.where(unseen, np.nan, codes), unseen

    def terms(self, values: Array, is_missing: Array, first: int) -> Iterator[Entries]:
        """Yield the column's part of the design matrix. An unknown value is the mean."""
        unknown = np.isnan(values)
        if self.kind == "continuous":
            scaled = (np.where(unknown, self.centre, values) - self.origin) / self.unit
            rows = np.flatnonzero(scaled)
            yield Entries(rows, first, scaled[rows])
        elif self.kind != "constant":
            yield _indicators(values, first)
            if (rows := np.flatnonzero(unknown)).size:
                for index, count in enumerate(self.counts[1:]):
                    yield Entries(rows, first + index, count / (sum(self.counts) or 1))
        if self.has_missing:
            yield Entries(np.flatnonzero(is_missing), first + self.n_value_terms, 1.0)

    def decode(self, terms: Array) -> tuple[Array, Array]:
        """Undo ``terms`` for known values, and say which rows have the term for a missing one."""
        is_missing = terms[:, -1] != 0.0 if self.has_missing else np.zeros(len(terms), bool)
        if self.kind == "continuous":
            return self.origin + self.unit * terms[:, 0], is_missing
        indicators = terms[:, : self.n_value_terms] == 1.0
        return indicators @ np.arange(1.0, self.n_value_terms + 1), is_missing

    def rounded(self, values: Array) -> Array:
        """Undo the rounding errors that scaling leaves in decoded values."""
        if self.kind != "continuous":
            return values
        return np.round(values, min(10 - int(np.log10(abs(self.centre) + self.scale)), 300))

    def statistics(self, values: Array, first: int) -> Iterator[Entries]:
        """Yield the sufficient statistics of the known values."""
        if self.kind == "continuous":
            rows = np.flatnonzero(~np.isnan(values))
            z = np.clip((values[rows] - self.centre) / self.scale, -FURTHEST, FURTHEST)
            yield Entries(rows, first, z)
            yield Entries(rows, first + 1, z * z + VARIANCE_FLOOR)
        else:
            yield _indicators(values, first)

    def _code(self, key: Key) -> float:
        if key in self.keys:
            return self.keys.index(key)
        if is_missing_mark(key) and not any(isinstance(known, str) for known in self.keys):
            return np.nan
        if isinstance(key, str) or self.kind == "categorical":
            return -1
        return float(self._binary_codes(np.array([key]))[0])

    def _binary_codes(self, numbers: Array) -> Array:
        known = [key if isinstance(key, float) else np.nan for key in self.keys]
        if self.kind == "constant":
            # Without gaps it has no effect. With gaps it is a tick box, and the value matters.
            is_known = (np.abs(numbers[:, None] - known) <= self.blur).any(axis=1)
            return np.where(is_known | (not self.has_missing), 0.0, -1.0)
        # The slack lets a scaled column match after a trip through float32.
        slack = np.nan_to_num(1e-4 * abs(known[1] - known[0]))
        is_category = [np.abs(numbers - value) <= slack for value in known]
        return np.where(is_category[0], 0.0, np.where(is_category[1], 1.0, -1.0))


def learn_column(
    cells: Cells, name: str, requested: str, standardize: bool, centre: bool, revision: int
) -> Column:
    """Describe a training column."""
    blur = 0.0
    if not isinstance(cells, Categories) and requested in ("auto", "continuous"):
        if revision > 1:
            cells, blur = merge_roundings(cells)
        seen = cells[~np.isnan(cells)]
        low, high = (seen.min(), seen.max()) if len(seen) else (0.0, 0.0)
        is_varied = ((seen != low) & (seen != high)).any()
        if is_varied or (requested == "continuous" and (low < high or not standardize)):
            usual = seen[~np.isin(seen, find_codes(seen))] if revision > 1 else seen
            mean, scale = centre_and_scale(usual) if len(seen) else (0.0, 1.0)
            return Column(
                name,
                "continuous",
                has_missing=len(seen) < len(cells),
                centre=mean,
                scale=scale,
                origin=mean if standardize and centre else 0.0,
                unit=scale if standardize else 1.0,
                limits=fences(usual, 1.0) if standardize else (-np.inf, np.inf),
            )
    return replace(_learn_discrete(as_categories(cells), name, requested, standardize), blur=blur)


def _learn_discrete(categories: Categories, name: str, requested: str, standardize: bool) -> Column:
    keys, labels = list(categories.keys), list(categories.labels)
    counts = np.bincount(categories.codes + 1, minlength=len(keys) + 1).tolist()
    n_missing = counts.pop(0)
    if keys in ([0.0], [1.0]) and (requested == "binary" or not standardize):
        # The paper's model counts a symptom that nobody, or everybody, has.
        other = 1 - int(keys[0])
        keys, labels, counts = [*keys, float(other)], [*labels, str(other)], [*counts, 0]
    if requested == "binary" and len(keys) > 2:
        raise ValueError(
            f"covariate_types says that column {name!r} is binary, but it has {len(keys)} values."
        )
    kind = ("constant", "constant", "binary", "categorical")[min(len(keys), 3)]
    order = _sorted_codes(keys)
    if kind == "categorical":
        order.insert(0, order.pop(int(np.argmax([counts[category] for category in order]))))
    return Column(
        name,
        kind,
        has_missing=bool(n_missing and keys),
        keys=[keys[category] for category in order],
        labels=[labels[category] for category in order],
        counts=[counts[category] for category in order],
    )


def _sorted_codes(keys: list[Key]) -> list[int]:
    return sorted(range(len(keys)), key=lambda code: key_order(keys[code]))


def _indicators(codes: Array, first: int) -> Entries:
    rows = np.flatnonzero(codes > 0)
    return Entries(rows, first - 1 + codes[rows].astype(np.intp), 1.0)
