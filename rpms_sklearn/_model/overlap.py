"""What to tell the user about how the treatment was given: who has no counterpart, and by unit."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.stats import binom

from .._tables.encoding import Encoder
from .._tables.rows import Rows
from .._typing import Array
from .._wording import FEWEST_ROWS, percent, roundest
from .propensity import by_unit

_MANY = 0.05  # Of the rows: fewer without a counterpart hardly move an average.
_WIDE = 0.1  # Of the rows. Any confounder has a shorter tail without one arm.
_CHANCE = 0.001  # That a randomised trial gets a notice about some category.
_LITTLE_OVERLAP_OF_A_DOSE = 0.9  # The share of its variance that the other columns explain.
_MOST_NAMED = 4
_FEWEST_UNITS = 4  # With fewer categories, a column more likely just codes the arm.
_ADVICE = (
    "Its effect then rests on the model's form more than on like rows. Drop any column that "
    "follows from the treatment, or keep only rows that could have had either arm."
)


class Sample(NamedTuple):
    """Some training rows of a study with arms."""

    values: Array  # (n_rows, n_columns), with NaN where missing.
    arm: Array  # A position in ``labels``, or -1 if it is unknown.
    unit: Array
    labels: list[str]

    @property
    def shares(self) -> Array:
        """Each arm's share of the rows whose arm is known."""
        known = self.arm[self.arm >= 0]
        return np.bincount(known, minlength=len(self.labels)) / len(known)


def arms_caution(encoder: Encoder, index: int, sample: Sample, is_held: Array) -> str:
    """Name the rows that lack a counterpart, given which of their propensities were held."""
    values, arm, _, labels = sample
    found = _empty_categories(encoder, index, sample) + _empty_ranges(encoder, index, sample)
    for place, (own, label) in enumerate(zip(is_held.T, labels, strict=True)):
        if own.mean() > _MANY and min(own.sum(), np.sum(arm == place)) >= FEWEST_ROWS:
            share, who = percent(own.mean()), _describe(encoder, index, values, own)
            found.append(f"{share} of the rows have next to no chance of {label!r}{who}")
    if not found:
        return ""
    listed = "; ".join(found[:_MOST_NAMED] + ["and more"] * (len(found) > _MOST_NAMED))
    return f"The arms of treatment {encoder.names[index]!r} barely overlap: {listed}. {_ADVICE}"


def dose_caution(name: str, explained: float) -> str:
    """Say so if the other columns nearly determine a dose."""
    if explained <= _LITTLE_OVERLAP_OF_A_DOSE:
        return ""
    return (
        f"The doses of treatment {name!r} barely overlap: the other columns explain "
        f"{explained:.0%} of its variance. {_ADVICE}"
    )


def assignment_caution(encoder: Encoder, index: int, terms: Rows) -> str:
    """Say so if the treatment is constant within the categories of another column."""
    values = encoder.values(terms)
    values = values[~np.isnan(values[:, index])]
    dose = np.unique(values[:, index], return_inverse=True)[1]
    pure = np.sum((np.bincount(dose) / len(dose)) ** 2)  # The chance that two rows are alike.
    for other, column in enumerate(encoder.columns):
        is_known = ~np.isnan(values[:, other])
        own, given = values[is_known, other], dose[is_known]
        if other == index or column.kind == "constant" or len(own) < 2 * _FEWEST_UNITS:
            continue
        unit = np.unique(own, return_inverse=True)[1]
        n_units, first = unit.max() + 1, np.unique(unit, return_index=True)[1]
        # An arm that a number's cut decides is no unit's.
        n_changes = np.count_nonzero(np.diff(given[first]))
        if (
            max(_FEWEST_UNITS, int(dose.max()) + 2) <= n_units <= len(own) / 2
            and (column.kind == "categorical" or n_changes > dose.max() + 1 or not (own % 1).any())
            and not (by_unit(unit) @ (given != given[first][unit])).any()
            and pure ** (len(own) - n_units) < _CHANCE
        ):
            return (
                f"The treatment {encoder.columns[index].name!r} is constant within each value of "
                f"column {column.name!r}. If that names the patient or site that was treated as a "
                f"whole, intervals are too narrow: pass random_intercept={column.name!r}."
            )
    return ""


def _empty_categories(encoder: Encoder, index: int, sample: Sample) -> list[str]:
    """Name the categories in which an arm is absent, by more than chance explains."""
    (values, arm, _, labels), shares = sample, sample.shares
    n_tests, found = len(labels) * sum(len(column.counts) for column in encoder.columns), []
    for other, column in enumerate(encoder.columns):
        if other != index and len(column.counts) > 1:
            rows = (arm >= 0) & ~np.isnan(values[:, other])
            counts = np.zeros((len(column.counts), len(labels)))
            np.add.at(counts, (values[rows, other].astype(int), arm[rows]), 1.0)
            sizes = counts.sum(axis=1, keepdims=True)
            is_rare = (binom.cdf(0, sizes, shares) < _CHANCE / n_tests) & (sizes >= FEWEST_ROWS)
            found += [
                f"none of the {sizes[code, 0]:,.0f} rows with {column.name} = "
                f"{column.labels[code]} had {labels[absent]!r}"
                for code, absent in np.argwhere((counts == 0) & is_rare)
            ]
    return found


def _empty_ranges(encoder: Encoder, index: int, sample: Sample) -> list[str]:
    """Name each number's longest range without an arm, if it is longer than chance explains."""
    (values, arm, unit, labels), shares, found = sample, sample.shares, []
    numbers = [other for other in np.flatnonzero(encoder.is_continuous) if other != index]
    for other, absent in itertools.product(numbers, range(len(labels))):
        column, rows = encoder.columns[other], (arm >= 0) & ~np.isnan(values[:, other])
        x = column.rounded(values[rows, other])
        seen = np.unique(x[arm[rows] == absent])
        # Between which two of those each other row lies.
        gap = np.where(np.isin(x, seen), -1, np.searchsorted(seen, x))
        inside = gap == np.bincount(gap[gap >= 0], minlength=1).argmax()
        n_places = (len(seen) + 1) * len(numbers) * len(labels)
        chance = n_places * (1.0 - shares[absent]) ** len(np.unique(unit[rows][inside]))
        if chance < _CHANCE and inside.sum() >= max(_WIDE * len(arm), FEWEST_ROWS) and len(seen):
            where = _between(column.name, x, inside)
            found.append(f"none of the {inside.sum():,} rows with {where} had {labels[absent]!r}")
    return found


def _between(name: str, x: Array, inside: Array) -> str:
    """Describe a range of a number by round values, which are no single row's."""
    low, high = x[inside].min(), x[inside].max()
    sides = [f"> {roundest(x[x < low].max(), low):.12g}"] if low > x.min() else []
    sides += [f"≤ {roundest(high, x[x > high].min()):.12g}"] if high < x.max() else []
    return f"{name} {' and '.join(sides)}"


def _describe(encoder: Encoder, index: int, values: Array, is_held: Array) -> str:
    """Return the one condition that best marks some rows, if most of them meet it."""
    best, words, centred = 0.0, "", is_held - is_held.mean()
    for other, column in enumerate(encoder.columns):
        x = values[:, other]
        known = np.unique(x[~np.isnan(x)])
        if other == index or len(known) < 2:
            continue
        tests = {f"= {label}": x == code for code, label in enumerate(column.labels)}
        if column.kind == "continuous":
            places = np.searchsorted(known, np.nanquantile(x, np.linspace(0.02, 0.98, 49)))
            for cut in {roundest(*known[p : p + 2]) for p in places if p + 1 < len(known)}:
                tests |= {f"≤ {cut:.12g}": x <= cut, f"> {cut:.12g}": x > cut}
        for test, holds in sorted(tests.items()):
            score = centred @ holds / (holds.std() or np.inf)
            if score > best and holds[is_held].mean() > 0.5 and holds.sum() >= FEWEST_ROWS:
                best, words = score, f", mostly those with {column.name} {test}"
    return words
