"""Who is in a group: a short rule in the grouping columns, and how well it fits the members.

Conditions are joined greedily, all by "and" or all by "or", to raise the rule's correlation with
the rows' chances of membership. Chances, unlike labels, do not favour the rows whose y happens
to be telling.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._tables.columns import Column
from ..._tables.encoding import Encoder
from ..._typing import Array
from ..._wording import FEWEST_ROWS, percent, roundest, shorten
from .sample import Sample

_MOST_CONDITIONS = 3  # A longer rule does not fit on a line.
_MOST_COLUMNS = 24  # Only those that do best alone are tried together.
_LEAST_GAIN = 0.04  # In correlation, for which one more condition is worth reading.
# A rule is withheld below this correlation with the chances, or twice it with the labels.
_FAINT = 0.15
_LOOSE = 0.5  # With the labels.
_SLACK = 0.003  # The share of the rows that may change sides for the sake of a rounder cut.


class Condition(NamedTuple):
    """A test of one column, and the sample's rows that pass it."""

    feature: int
    name: str
    relation: str
    value: str
    holds: Array


class Description(NamedTuple):
    """A rule, which has no conditions if none was found."""

    conditions: Sequence[Condition]
    joint: str
    correlation: float
    recall: float  # The share of the members that fit the rule,
    precision: float  # and the share of those who fit that are members.

    def sentence(self, width: int | None = None, *, brief: bool = False) -> str:
        """Say it, with names and categories cut to ``width``."""
        if not self.conditions:
            return "everyone" if self.precision == 1.0 else "the covariates cannot tell who belongs"
        rule = f" {self.joint} ".join(
            f"{shorten(c.name, width)} {c.relation} {shorten(c.value, width and max(width, 10))}"
            for c in self.conditions
        )
        recall, precision = percent(self.recall), percent(self.precision)
        if brief:
            return f"{rule} [{recall}, {precision}]"
        hedge = "loosely, " * (self.correlation < _LOOSE)
        return f"{hedge}{rule} (fits {recall} of members; {precision} who fit are members)"


def describe(encoder: Encoder, sample: Sample, chances: Array) -> list[Description]:
    """Describe each group, given every training row's chance of each."""
    if chances.shape[1] == 1:
        return [Description((), "", 0.0, 1.0, 1.0)]
    allowed = range(len(encoder.columns)) if encoder.grouping is None else encoder.grouping
    columns = [_Candidates(i, encoder.columns[i], sample.values[:, i]) for i in allowed]
    chances = chances[sample.rows]
    labels = chances.argmax(axis=1)
    return [_describe(columns, own.copy(), labels == group) for group, own in enumerate(chances.T)]


class _Candidates:
    """The conditions on one column. A missing value passes none but "is missing"."""

    def __init__(self, index: int, column: Column, values: Array) -> None:
        self._index, self._column, self._values = index, column, values
        self._distinct = np.unique(values[~np.isnan(values)])
        self._codes = np.searchsorted(self._distinct, values)  # NaN comes last.
        self._sizes = self._sums(np.bincount(self._codes, minlength=len(self._distinct) + 1))
        # A condition must leave rows on both sides, and one on a value must do so among the known.
        totals = np.append(np.full(len(self._sizes) - 2, self._sizes[-1]), [len(values)] * 2)
        self._is_common = np.minimum(self._sizes, totals - self._sizes) >= FEWEST_ROWS
        if column.kind == "binary":  # "≠" would say the same as "=".
            self._is_common[len(self._distinct) : -2] = False
        self.count = int(self._is_common.sum())

    def best(self, chances: Array, is_open: Array, is_in: Array) -> tuple[float, int]:
        """Return the best correlation and its condition, which adds open rows to ``is_in``."""
        codes, width = self._codes[is_open], len(self._distinct) + 1
        sizes = self._sums(np.bincount(codes, minlength=width)) + is_in.sum()
        totals = self._sums(np.bincount(codes, chances[is_open], width)) + chances[is_in].sum()
        scores = np.where(self._is_common, _correlation(sizes, totals, chances), -1.0)
        return float(scores.max()), int(scores.argmax())

    def condition(self, choice: int) -> Condition:
        """Spell out one of the conditions."""
        values, count, head = self._values, len(self._distinct), (self._index, self._column.name)
        if choice >= 2 * count:
            is_gap = choice == 2 * count
            return Condition(*head, "is", ("known", "missing")[is_gap], np.isnan(values) == is_gap)
        side, place = divmod(choice, count)
        if self._column.kind == "continuous":
            cut = self._cut(place)
            return Condition(*head, "≤>"[side], f"{cut:.12g}", (values <= cut, values > cut)[side])
        code = self._distinct[place]
        holds = ((values == code) != side) & ~np.isnan(values)
        return Condition(*head, "=≠"[side], self._column.labels[int(code)], holds)

    def _sums(self, by_value: Array) -> Array:
        """Sum over "≤" or "=" each value, then over the opposites, then missing and known."""
        known = by_value[:-1]
        first = np.cumsum(known) if self._column.kind == "continuous" else known
        return np.concatenate([first, known.sum() - first, [by_value[-1], known.sum()]])

    def _cut(self, place: int) -> float:
        below, slack = self._sizes[: len(self._distinct)], _SLACK * len(self._values)
        near = np.flatnonzero(np.abs(below - below[place]) <= slack)
        low, high = self._distinct[[near[0], min(near[-1] + 1, len(below) - 1)]]
        return roundest(low, high)


def _correlation(sizes: Any, totals: Any, chances: Array) -> Array:
    """Return Matthews' correlation for rules that hold so many rows, and so many members."""
    n, share = len(chances), chances.mean()
    variance = np.maximum(sizes * (n - sizes) * share * (1.0 - share), 1e-12)
    return np.asarray((totals - sizes * share) / np.sqrt(variance))


def _describe(columns: list[_Candidates], chances: Array, is_member: Array) -> Description:
    # The best of many conditions reaches about this n × correlation² by luck.
    luck = 2.0 * math.log(20.0 * max(sum(column.count for column in columns), 1)) / len(chances)
    everyone = np.ones(len(chances), bool)
    columns = sorted(columns, key=lambda c: -c.best(chances, everyone, ~everyone)[0])
    rules = {joint: _grow(columns[:_MOST_COLUMNS], chances, joint, luck) for joint in ("and", "or")}
    joint = max(rules, key=lambda joint: rules[joint][1] - _LEAST_GAIN * len(rules[joint][0]))
    conditions, correlation = rules[joint]
    fits = _holds(conditions, joint, len(chances))
    n_fits, n_both = fits.sum(), np.sum(fits & is_member)
    by_label = float(_correlation(n_fits, n_both, is_member))
    if correlation < _FAINT or by_label < 2 * _FAINT:
        return Description((), "", by_label, 0.0, 0.0)
    return Description(conditions, joint, by_label, n_both / is_member.sum(), n_both / n_fits)


def _grow(
    columns: list[_Candidates], chances: Array, joint: str, luck: float
) -> tuple[list[Condition], float]:
    def extend(others: list[Condition]) -> list[Condition]:
        fits = _holds(others, joint, len(chances))
        rows = (fits, np.zeros_like(fits)) if joint == "and" else (~fits, fits)
        tried = [(*column.best(chances, *rows), column) for column in columns]
        _, choice, column = max(tried, key=lambda one: one[0])
        return [*others, column.condition(choice)]

    rule: list[Condition] = []
    score, columns = 0.0, [column for column in columns if column.count]
    while columns and len(rule) < _MOST_CONDITIONS:
        longer = extend(rule)
        for _ in range(len(longer) if rule else 0):  # Choose each again, given the others.
            longer = extend(longer[1:])
        fits = _holds(longer, joint, len(chances))
        new = float(_correlation(fits.sum(), chances[fits].sum(), chances))
        if new < score + _LEAST_GAIN or new**2 - score**2 < luck * (1.0 - score**2):
            break
        rule, score = longer, new
    return rule, score


def _holds(conditions: Sequence[Condition], joint: str, n_rows: int) -> Array:
    tests = np.array([condition.holds for condition in conditions], bool).reshape(-1, n_rows)
    return np.asarray(tests.all(axis=0) if joint == "and" else tests.any(axis=0))
