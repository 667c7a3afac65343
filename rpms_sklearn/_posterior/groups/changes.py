"""Each term's effect in each group: how its members' predictions change between two values."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._model.outcomes import Outcome
from ..._typing import Array
from ..._wording import central, estimate
from ..agreement import disputed_range
from ..regressions import regressions_of
from .probe import Probe
from .sample import RARE_ROWS
from .scales import Values
from .terms import Key, Term

_MOST_DRAWS = 250  # They give an interval's ends to about a sixth of a standard deviation.
# Rows × components for all terms together, and again for a treatment: a few tenths of a second.
_CELLS = 300_000
_RARE = 0.2  # A term that acts in fewer of the draws is worked out for those alone.


class Effect(NamedTuple):
    """A term's effect in some of the groups, in figures and in print."""

    term: Term
    among: Array  # A mask of the groups.
    mean: float
    low: float
    high: float
    value: str
    interval: str
    remark: str = ""

    @property
    def figures(self) -> str:
        """The value, with its interval if it has one."""
        return f"{self.value} ({self.interval})" if self.interval else self.value


def as_read(outcome: Outcome, changes: Array) -> Array:
    """Turn changes into the differences or ratios that the user reads."""
    return np.exp(np.minimum(changes, 300.0)) if outcome.is_log else changes + 0.0


def describe_effect(
    outcome: Outcome, term: Term, among: Array, changes: Array, level: float
) -> Effect:
    """Sum up the draws of a change between the term's two values."""
    draws = as_read(outcome, changes)
    mean, (low, high) = float(outcome.mean_effect(draws)), central(draws, level)
    if low == high == outcome.no_effect:
        return Effect(term, among, mean, low, high, "no effect", "")
    return Effect(term, among, mean, low, high, *estimate(mean, low, high, is_ratio=outcome.is_log))


@dataclass(frozen=True)
class Change:
    """One term's predictions at its two values, by group and then by draw."""

    outcome: Outcome
    sizes: Array
    chain: Array
    before: Values
    after: Values

    def pooled(self, field: str, among: Array) -> tuple[Array, Array]:
        """Return one of ``Values`` at the two values, over the groups that a mask picks."""
        weights = self.sizes * among / (self.sizes @ among)
        return weights @ getattr(self.before, field), weights @ getattr(self.after, field)

    def shown(self, among: Array) -> Array:
        """Return the change that is printed."""
        return self.outcome.shown_change(*self.pooled("shown", among))

    def latent(self, among: Array) -> Array:
        """Return the change on the scale of the regression, in standard deviations of the noise."""
        before, after = self.pooled("latent", among)
        return np.asarray(after - before)

    def coef(self, among: Array) -> Array:
        """Return the change in the units of ``coef``: as printed, but for classes and times."""
        return self.outcome.shown_change(*self.pooled("coef", among))

    def is_disputed(self, among: Array) -> bool:
        """Say whether the chains disagree on the printed change."""
        return disputed_range(self.shown(among), self.chain) is not None


@dataclass(frozen=True)
class GroupMembers:
    """The probe's rows by group, and for hidden groups the components that stand for each."""

    probe: Probe
    labels: Array  # Of all training rows.
    source: Array | None = None  # (n_components, n_groups)

    @property
    def sizes(self) -> Array:
        """The number of training rows in each group."""
        return np.bincount(self.labels)

    def rows(self, group: int, count: int) -> Array:
        """Return up to so many rows that stand for a group."""
        rows = np.flatnonzero(self.labels[self.probe.sample.rows] == group)
        random = rows[rows < self.probe.sample.n_random]
        rows = random if len(random) >= RARE_ROWS else rows
        return self.probe.spaced(rows, count) if len(rows) else self.probe.typical(count)

    def weights(self, groups: Array) -> Array | None:
        """Return the components' weights for rows of these groups, unless x decides them."""
        return None if self.source is None else self.source.T[groups]

    def thinned(self, most: int = _MOST_DRAWS) -> "GroupMembers":
        """Return the same with fewer draws. Hidden groups come with few already."""
        if self.source is not None:
            return self
        return GroupMembers(self.probe.thinned(most), self.labels)

    def average(
        self, term: Term, values: Sequence[float | None], count: int, probe: Probe | None = None
    ) -> list[Values]:
        """Return the groups' mean predictions at each of some values, from about ``count`` rows."""
        sizes, probe = self.sizes, probe or self.probe
        counts = np.maximum(count * np.sqrt(sizes) // np.sqrt(sizes).sum(), RARE_ROWS)
        parts = [self.rows(group, int(n)) for group, n in enumerate(counts)]
        lengths, rows = np.array([len(part) for part in parts]), np.concatenate(parts)
        weights = self.weights(np.repeat(np.arange(len(parts)), lengths))
        settings = [
            probe.values[rows, term.feature] if v is not None and np.isnan(v) else v for v in values
        ]
        # One call for all values takes less time, but a gap is no value that a vector can hold.
        calls = [[setting] for setting in settings] if term.code == -1 else [settings]
        result = []
        for call in calls:
            known = [np.resize(value, len(rows)) for value in call if value is not None]
            joined = np.concatenate(known) if known else None
            repeated = None if weights is None else np.tile(weights, (len(call), 1))
            found = probe.predict(np.tile(rows, len(call)), {term.feature: joined}, repeated)
            for part in np.split(np.array(found), len(call), axis=1):
                sums = np.add.reduceat(part, np.cumsum(lengths) - lengths, axis=1)
                result.append(Values(*(sums / lengths[:, None])))
        return result


def find_changes(members: GroupMembers, terms: Sequence[Term]) -> dict[Key, Change]:
    """Return the change of each term that can have one, by its key."""
    few, problem = members.thinned(), members.probe.problem
    is_acting = regressions_of(problem, few.probe.draws).acting()
    outcome, sizes = problem.response, members.sizes
    by_term = [is_acting[list(term.positions)].any(axis=0) for term in terms]
    shares = np.array([own.mean() for own in by_term])
    count = int(_CELLS / (len(few.probe.draws.precision) * max(int(np.sum(shares >= _RARE)), 1)))
    result = {}
    for term, share, is_on in zip(terms, shares, by_term, strict=True):
        own = members if term.feature == problem.treatment else few
        if term.feature == problem.treatment:
            sides = own.average(term, term.values, _CELLS // len(own.probe.draws.precision))
        elif share >= _RARE or (share and own.source is not None):
            sides = own.average(term, term.values, count)
        elif share:
            acting = np.flatnonzero(is_on)
            probe = own.probe.with_draws(own.probe.draws.take(acting))
            shape = len(Values._fields), len(sizes), is_acting.shape[1]
            sides = [Values(*np.ones(shape)) for _ in range(2)]
            for whole, part in zip(sides, own.average(term, term.values, 0, probe), strict=True):
                for target, source in zip(whole, part, strict=True):
                    target[:, acting] = source
        else:
            continue
        result[term.key] = Change(outcome, sizes, own.probe.draws.chain, *sides)
    return result
