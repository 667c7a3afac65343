"""Notices about the designs of study that the model does not describe.

Each says what is assumed and what to do. `fit` gives them as warnings, and the summaries and
effects that they concern repeat them. They read a sample of whole units, so they cost little.
"""

import re
from functools import cached_property

import numpy as np
from scipy.special import gammaln, ndtri
from scipy.stats import rankdata

from .._model.problem import Problem
from .._typing import Array
from .._wording import NAME_WIDTH, percent, shorten
from .draws import AnyDraws
from .predictive.own_rows import filled_rows

_MOST_ROWS, _MOST_CELLS, _FEWEST_ROWS = 2000, 200_000, 300  # In the sample.
_FEWEST_SAMPLED = 50  # Units. Of large ones the sample takes only some rows.
_N_DRAWS = 8  # Residuals hardly differ between draws.
_FEWEST_UNITS = 5  # In an arm. With four in each, not even a permutation test reaches 2%.
_SPLIT_SHARE = 0.05  # Of the units: so many have a stray row even where groups are of units.
_SURE = 4.0  # Standard errors. The statistics have long tails, and several columns are tried.
_CHANCE = 1e-4  # That arms which are given at random follow some column as they do a time.
_MOST_SWITCH = 0.8  # Of the units that have both arms. A few may give the treatment up again.
# The variance of the units' variances, over their squared mean. From here, the 90% intervals of the
# least steady fifth cover about 80%.
_UNEQUAL = 0.2
_STEADY = 0.1  # A column with less of its variance within units shows that they are real.
_SPANNING, _ALIKE = 0.2, 0.2  # The share of rows whose id recurs, and the correlation within one.
_MOST_SITES = 200  # A column with more values is taken for a measurement.
_NAMES_SITE = re.compile(
    r"(?i)(site|cent(er|re)|clinic|hospital|practice|ward|school|village|country|study|cohort)"
    r"[\W_]*(id|no|nr|num|number|code|name)?\W*$"
)
_NAMES_TIME = re.compile(r"(?i)time|period|phase|visit|wave|session|day|week|month|quarter|year")


class Design:
    """What the training rows say about how a study was made. Each notice may be ""."""

    def __init__(self, problem: Problem, draws: AnyDraws) -> None:
        self._problem, self._draws = problem, draws

    def notices(self) -> list[str]:
        """Return all that concern the fit."""
        return [*self.about_effect(self._problem.treatment), *filter(None, [self._unequal_spread])]

    def about_effect(self, feature: int | None, arms: list[int] | None = None) -> list[str]:
        """Return those that concern a column's effect: for the treatment, between some arms."""
        found = [self._restarted_ids]
        if feature is not None and feature == self._problem.treatment:
            found += [self._few_units(arms), self._staggered_start]
        return list(filter(None, found))

    def about_hidden_groups(self, labels: Array) -> str:
        """Say so if groups, given each training row's, cut across the rows of units."""
        if self._problem.units is None:
            return ""
        unit, own = self._problem.units.codes, np.empty(len(self._problem.units.labels), int)
        own[unit] = labels
        n_split = np.count_nonzero(np.bincount(unit, labels != own[unit]))
        if (share := n_split / max(int(np.sum(np.bincount(unit) > 1)), 1)) <= _SPLIT_SHARE:
            return ""
        return (
            f"These are groups of rows, not of units: {percent(share)} of the units of "
            f"{self._unit_name} are split between them. To group whole units, fit one row for "
            "each, such as its own slope, or use a latent-class mixed model."
        )

    def _few_units(self, arms: list[int] | None) -> str:
        """Name an arm that few units had, unless all units had every arm."""
        problem = self._problem
        if problem.units is None or problem.treatment is None:
            return ""
        arm, labels = problem.arms.of_row, [f"= {label}" for label in problem.arms.labels]
        if not labels:  # A dose counts as two arms: the commonest, and any other.
            doses = problem.encoder.values_of(problem.data.terms, problem.treatment)
            arm, labels, arms = _is_unusual(doses), ["at its usual dose", "at another dose"], [1]
        arms = arms or list(range(len(labels)))
        *counts, n_units = (
            int(np.count_nonzero(np.bincount(problem.units.codes[np.isin(arm, some)])))
            for some in (*([own] for own in arms), arms)
        )
        n_units = n_units if problem.arms.codes else len(problem.units.labels)
        if min(counts) >= min(_FEWEST_UNITS, n_units):
            return ""
        rarest = shorten(labels[arms[int(np.argmin(counts))]], NAME_WIDTH)
        return (
            f"Only {min(counts)} unit(s) of {self._unit_name} had {self._name(problem.treatment)} "
            f"{rarest}. The interval assumes that nothing else sets them apart, beyond what the "
            "model allows any unit, and may be far too narrow: use a permutation test over the "
            "units, or a synthetic control."
        )

    @cached_property
    def _staggered_start(self) -> str:
        """Name a column along which units switch their arm once, at different values."""
        problem, columns = self._problem, self._problem.encoder.columns
        assert problem.treatment is not None
        others = [c for c, own in enumerate(columns) if c != problem.treatment]
        groupings = [c for c in others if len(columns[c].keys) >= _FEWEST_UNITS - 1]
        if problem.units is None and not groupings:
            return ""
        arm = _is_unusual(self._values[:, problem.treatment])
        clocks = [c for c in others if columns[c].kind in ("continuous", "categorical")]
        times = self._values[:, clocks]
        for own, column in zip(times.T, (columns[c] for c in clocks), strict=True):
            if column.kind == "categorical":  # Periods in words come in the order of their uptake.
                is_known = ~np.isnan(own)
                codes = own[is_known].astype(int)
                uptake = np.bincount(codes, arm[is_known] == 1) / np.bincount(codes).clip(1)
                own[is_known] = rankdata(uptake, "ordinal")[codes]
        units = {problem.units.column: 1.0 * self._unit} if problem.units else {}
        for index, unit in (units | {c: self._values[:, c] for c in groupings}).items():
            rows = (arm >= 0) & ~np.isnan(unit)
            if (found := _staggered_clock(unit[rows].astype(int), arm[rows], times[rows])) >= 0:
                return (
                    f"Treatment {self._name(problem.treatment)} is switched on or off at different "
                    f"times ({self._name(clocks[found])}) in the units of {self._name(index)}. Its "
                    "effect is taken not to depend on the time since then, so one that builds or "
                    "fades is misjudged: use an event study for staggered adoption."
                )
        return ""

    @cached_property
    def _restarted_ids(self) -> str:
        """Name a column in whose categories the same ids recur, with unrelated rows."""
        problem, columns = self._problem, self._problem.encoder.columns
        if problem.units is None or len(self._unit) == self._unit.max() + 1:
            return ""
        varies = np.fmin.reduce(self._values) < np.fmax.reduce(self._values)
        others = [c for c in np.flatnonzero(varies).tolist() if c != problem.treatment]
        if any(_within_share(self._values[:, c], self._unit) < _STEADY for c in others):
            return ""
        found = []
        for index in others:
            name, is_known = columns[index].name, ~np.isnan(self._values[:, index])
            sites, site = np.unique(self._values[is_known, index], return_inverse=True)
            is_named = bool(_NAMES_SITE.search(name))
            if len(sites) > _MOST_SITES or (_NAMES_TIME.search(name) and not is_named):
                continue
            scores = self._scores_as_new[is_known]
            if (alike := _likeness_if_restarted(scores, self._unit[is_known], site, is_named)) >= 0:
                found.append((not is_named, -round(alike, 1), len(sites), index))
        if not found:
            return ""
        return (
            f"The labels of {self._unit_name} repeat in several values of "
            f"{self._name(min(found)[-1])}, with unrelated rows. One label is taken to be one "
            "unit, so if the numbering restarts, different units are merged: combine the two "
            "columns into one label."
        )

    @cached_property
    def _unequal_spread(self) -> str:
        """Say so if some units' residuals vary far more than others'.

        The test takes differences within pairs of a unit's rows, which serial correlation and a
        unit's own trend hardly affect. As Normal scores, their sum of squares is then χ².
        """
        if self._problem.units is None or not self._problem.response.has_scale:
            return ""
        unit = self._unit
        place = np.arange(len(unit)) - np.searchsorted(unit, unit)
        second = np.flatnonzero(place % 2)
        if np.bincount(unit[second], minlength=1).max() < 2:
            return ""
        scores = self._scores(self._problem.units.codes[self._rows])
        ranks = rankdata(np.abs(scores[second] - scores[second - 1]))
        squares = ndtri(0.5 + ranks / (2 * len(ranks) + 2)) ** 2
        squares /= squares.mean()
        counts, sums = np.bincount(unit[second]), np.bincount(unit[second], squares)
        n_pairs = np.sum(counts * (counts - 1.0))
        excess = (np.sum((sums - counts) ** 2) - np.sum((squares - 1.0) ** 2)) / n_pairs
        if excess < max(_UNEQUAL, _SURE * squares.var() * np.sqrt(2.0 / n_pairs)):
            return ""
        return (
            f"The units of {self._unit_name} differ in their residual spread. The model gives all "
            "the same but for their columns, so predictive intervals are too narrow for the "
            "unsteady ones: add a column that marks them, or use a location-scale mixed model."
        )

    @cached_property
    def _rows(self) -> Array:
        """A sample of the training rows, by unit and then in their own order."""
        unit, rng = self._problem.independent, np.random.default_rng(0)
        most = int(np.clip(_MOST_CELLS // self._problem.encoder.n_terms, _FEWEST_ROWS, _MOST_ROWS))
        n_units = unit.max() + 1
        is_taken = rng.permutation(n_units) < max(most * n_units / len(unit), _FEWEST_SAMPLED)
        rows = np.sort(rng.permutation(np.flatnonzero(is_taken[unit]))[:most])
        return np.asarray(rows[np.argsort(unit[rows], kind="stable")])

    @cached_property
    def _unit(self) -> Array:
        return np.unique(self._problem.independent[self._rows], return_inverse=True)[1]

    @cached_property
    def _values(self) -> Array:
        values, is_missing = self._problem.encoder.decode(self._problem.data.terms.take(self._rows))
        return np.asfortranarray(np.where(is_missing, np.nan, values))

    @cached_property
    def _scores_as_new(self) -> Array:
        return self._scores(None)

    def _scores(self, unit: Array | None) -> Array:
        """Return the sample's quantile residuals, drawn at random within an interval."""
        data, rows = self._problem.data, self._rows
        predictive = filled_rows(self._problem, self._draws.thinned(_N_DRAWS), rows, unit)
        low, high = predictive.mass_below(np.stack([data.lower[rows], data.upper[rows]]))
        levels = low + (high - low) * np.random.default_rng(0).random(len(rows))
        return np.asarray(ndtri(levels.clip(1e-6, 1.0 - 1e-6)))

    @property
    def _unit_name(self) -> str:
        assert self._problem.units is not None
        return self._name(self._problem.units.column)

    def _name(self, index: int) -> str:
        return repr(shorten(self._problem.encoder.columns[index].name, NAME_WIDTH))


def _is_unusual(values: Array) -> Array:
    """Return 0 for the commonest value, 1 for any other, and -1 for a missing one."""
    distinct, counts = np.unique(values, return_counts=True)
    usual = distinct[np.argmax(counts * ~np.isnan(distinct))]
    return np.where(np.isnan(values), -1, values != usual)


def _staggered_clock(unit: Array, arm: Array, times: Array) -> int:
    """Return the first column of ``times`` in which units switch at different values, or -1."""
    counts = np.bincount(2 * unit + arm, minlength=2 * unit.max(initial=0) + 2).reshape(-1, 2)
    has_both = counts.all(axis=1)
    if has_both.sum() < 2 or not times.size:
        return -1
    rows, counts = np.flatnonzero(has_both[unit]), counts[has_both]
    times = times[rows[np.argsort((2 * unit + arm)[rows])]]
    starts = np.cumsum(counts) - counts.ravel()
    first, last = (
        f.reduceat(times, starts).reshape(len(counts), 2, -1) for f in (np.fmin, np.fmax)
    )
    log_orders = gammaln(counts.sum(axis=1) + 1) - gammaln(counts + 1).sum(axis=1)
    found = []
    for before, after in ((0, 1), (1, 0)):
        switches = last[:, before] < first[:, after]
        log_chance = len(counts) * np.log(2.0) * ~switches.all(axis=0) - log_orders @ switches
        is_clock = switches.mean(axis=0) >= _MOST_SWITCH
        for clock in np.flatnonzero(is_clock & (log_chance < np.log(_CHANCE / times.shape[1]))):
            own = switches[:, clock]
            if last[own, before, clock].max() < first[own, after, clock].min():
                return -1  # All switch together, by this column.
            found += [clock] * bool(np.mean((last > first)[own, after, clock]) >= 0.5)
    return int(min(found, default=-1))


def _within_share(values: Array, unit: Array) -> float:
    """Return a column's variance within units, over its whole variance."""
    values, unit = values[~np.isnan(values)], unit[~np.isnan(values)]
    counts = np.bincount(unit)
    within = np.sum((values - (np.bincount(unit, values) / counts.clip(1))[unit]) ** 2)
    n_free = len(values) - np.count_nonzero(counts)
    return float(within / n_free / values.var()) if n_free >= _FEWEST_UNITS else 1.0


def _likeness_if_restarted(scores: Array, unit: Array, site: Array, is_named: bool) -> float:
    """Return the correlation of an id's rows within a site, or -1 if ids do not seem to restart.

    They do if an id's rows are unrelated across sites, and alike within one. A column with a
    site's name needs less evidence, and none of likeness where each id has one row in a site.
    """
    shape = unit.max() + 1, site.max() + 1
    cell = np.ravel_multi_index((unit, site), shape)
    counts = np.bincount(cell, minlength=shape[0] * shape[1]).reshape(shape)
    if np.mean(np.count_nonzero(counts, axis=1)[unit] > 1) < _SPANNING:
        return -1.0
    scores = scores - (np.bincount(site, scores) / counts.sum(axis=0))[site]
    scores /= scores.std() or 1.0
    sums = np.bincount(cell, scores, counts.size).reshape(shape)
    squares, n_within = np.sum(sums**2, axis=1), int(np.sum(counts**2)) - len(unit)
    n_across = np.sum(counts.sum(axis=1) ** 2) - np.sum(counts**2)
    within = (squares.sum() - scores @ scores) / max(n_within, 1)
    across = (np.sum(sums.sum(axis=1) ** 2) - squares.sum()) / n_across
    error = np.sqrt(2.0 * abs(squares @ squares - np.sum(sums**4))) / n_across
    if not n_within:
        return 0.0 if is_named and across < 2.0 * error else -1.0
    if not is_named and np.median(counts[counts > 0]) < 2:  # Rows that share a value by chance.
        return -1.0
    chance = np.sqrt(2.0 / n_within)
    least, doubt = (2.5 * chance, 0.0) if is_named else (max(_ALIKE, _SURE * chance), 2.0 * error)
    return float(within) if within > least and across + doubt < within / 2 else -1.0
