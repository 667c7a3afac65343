"""What there is to tell of the groups, most important first, for any medium to lay out."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._model.outcomes import Classes, Times
from ..._typing import Array
from ..wording import number, percent, shorten
from .descriptions import Description
from .finding import FIRMNESS
from .markers import find_markers
from .regressions import MATERIAL, Regressions
from .shifts import find_shifts
from .terms import Effect, Term, bending, curve_remark, list_terms, term_effect

_LIKELY = 0.5  # An effect, or a difference, is told if it is more probable than this.
_CLEARLY = 0.75  # A group stands out if it is this probably on one side of the others.
_WORTH_A_WORD = 0.25  # The share of the draws with more groups than are reported.
_LABEL_WIDTH = 24
_MOST_MARKED = 5  # Among more groups, most columns mark one or another.


class Group(NamedTuple):
    """One group. ``effects`` are those that differ, the most distinctive first."""

    size: int
    share: str
    outcome: str
    who: Description
    effects: list[Effect]


@dataclass(frozen=True)
class Account:
    """The parts are worked out when first asked for."""

    fits: Regressions
    rules: list[Description]
    level: float
    chains_agree: bool
    limit: int | None
    fewest_rows: int = 0  # Terms and groups with fewer rows than this are not told of.

    @cached_property
    def verdict(self) -> list[str]:
        """Sentences on how many groups there are, and how far to trust that."""
        count = len(self.rules)
        lines = [f"{count} groups differ in their effects."]
        if count == 1:
            lines = ["One group: no evidence that effects differ."]
        if count == self.limit:
            lines = [f"{count} group(s), and max_groups allows no more."]
        share = np.mean(self.fits.grouping.counts > count)
        if share >= FIRMNESS and count != self.limit:
            lines = lines if count > 1 else []
            unsettled = "Effects differ in further ways" if count > 1 else "Effects differ"
            lines.append(f"{unsettled}, but for whom is not settled. Try max_groups.")
        elif share > _WORTH_A_WORD:
            lines.append(f"More groups are possible ({percent(share)}), but not established.")
        if count > 1 and not self.differing:
            lines.append("It is not clear which effects differ.")
        if 1 < count <= _MOST_MARKED and (markers := find_markers(self.fits)):
            columns = self.fits.problem.encoder.columns
            names = ", ".join(shorten(columns[index].name, _LABEL_WIDTH) for index in markers)
            lines.append(f"Membership goes with {names}; contrast() counts that in their effects.")
        return lines

    @property
    def caution(self) -> str:
        """A sentence on the chains, if one is needed."""
        grouping = self.fits.grouping
        text = "The chains disagree, so another seed may give other answers. Raise n_iter."
        if n_others := grouping.n_chains_left_out:
            n_shown = len(np.unique(grouping.draws.chain))
            text += (
                f" All figures are those of {n_shown} of the {n_shown + n_others} chains: the rest "
                "have other groups, so these are only candidates."
            )
        return "" if self.chains_agree else text

    @property
    def units(self) -> str:
        """A sentence on what the effects mean."""
        outcome, hint = self.fits.problem.response, ""
        if isinstance(outcome, Classes):
            hint = f"; positive is towards y = {shorten(str(outcome.labels[-1]), _LABEL_WIDTH)}"
        elif outcome.is_log:
            hint = "; above 1, " + ("the event is later" if outcome.kind == "times" else "y rises")
        return f"Effects are {outcome.effect_unit}, with {100 * self.level:g}% intervals{hint}."

    @cached_property
    def terms(self) -> list[Term]:
        """The terms that may be told of."""
        return [term for term in list_terms(self.fits.problem) if term.n_rows >= self.fewest_rows]

    @cached_property
    def bent(self) -> dict[int, float]:
        """How much each term bends, by its position."""
        return {term.position: bending(self.fits, term) for term in self.terms}

    @cached_property
    def has_own(self) -> Array:
        """Whether each group's effect of each term is told apart from the shared one."""
        fits, starts = self.fits, self.fits.problem.encoder.term_starts
        by_term = fits.is_apart.mean(axis=1)
        by_feature = np.logical_or.reduceat(fits.is_apart, starts[:-1]).mean(axis=1)
        # A column may differ for certain though it is open in which level. Then take the likeliest.
        least = np.minimum(np.maximum.reduceat(by_term, starts[:-1]), _LIKELY)
        least = np.repeat(np.where(by_feature > _LIKELY, least, np.inf), np.diff(starts))
        differs = by_term >= np.append(np.full(starts[0], np.inf), least)
        if len(fits.sizes) <= 2:
            return np.tile(differs, (len(fits.sizes), 1))
        gaps = (fits.coef - np.median(fits.coef, axis=0)) * fits.spreads[:, None]
        stands_out = _sign_chances(gaps * np.sqrt(fits.precision), MATERIAL / 2)[1] > _CLEARLY
        # Where half of the groups or of the rows are exceptions, there is no rule.
        is_general = np.maximum(fits.pool(stands_out), stands_out.mean(axis=0)) >= 0.5
        return np.asarray(differs & (stands_out | is_general))

    @property
    def differing(self) -> list[Term]:
        """The terms for which some group has its own effect, by how much they differ."""
        reach = self.fits.coef.mean(axis=-1).std(axis=0) * self.fits.spreads
        terms = [term for term in self.terms if self.has_own[:, term.position].any()]
        return sorted(terms, key=lambda term: -reach[term.position])

    @property
    def shared_title(self) -> str:
        """The heading of ``shared``."""
        has_exceptions = any(np.ptp(1 * effect.among) for effect in self.shared)
        return "For everyone" + ", unless their group lists its own" * has_exceptions

    @cached_property
    def shared(self) -> list[Effect]:
        """The effects that groups have in common, by how much they move y."""
        fits, found = self.fits, []
        for term in self.terms:
            among, shift = ~self.has_own[:, term.position], self.shifts.get(term.position)
            if shift is None and not among.any():
                continue
            slope = fits.pool(fits.coef[:, term.position], among) if among.any() else 0.0
            draws = (slope + (0.0 if shift is None else shift)) * np.sqrt(fits.precision)
            against, support = _sign_chances(draws, 0.0)
            reach, bend = abs(draws.mean()) * fits.spreads[term.position], self.bent[term.position]
            # Correlated columns may vie for an effect, so that none is likely but each is large.
            is_clear = against <= (1.0 - self.level) / 2 and (support > _LIKELY or reach > MATERIAL)
            if is_clear or (bend and among.any()):
                effect = self._effect(term, among) if shift is None else self._shifted(term, among)
                found.append((np.hypot(reach, bend), effect))
        return [effect for _, effect in sorted(found, key=lambda pair: -pair[0])]

    @cached_property
    def shifts(self) -> dict[int, Array]:
        """What some terms add to their shared effects by shifting the level, by position."""
        return find_shifts(self.fits, self.terms)

    @cached_property
    def groups(self) -> list[Group]:
        """The groups, largest first."""
        fits, result, differing = self.fits, [], self.differing
        mean, spread = fits.coef.mean(axis=-1), fits.coef.std(axis=-1)
        # What is large and sure in a group comes before what is absent from it.
        reach = (np.abs(mean - np.median(mean, axis=0)) + np.abs(mean) - spread) * fits.spreads
        for group, size in enumerate(fits.sizes[fits.sizes >= self.fewest_rows].tolist()):
            terms = [term for term in differing if self.has_own[group, term.position]]
            if len(mean) > 2:  # Two groups are easier to compare in one order.
                terms = [terms[i] for i in np.argsort([-reach[group, t.position] for t in terms])]
            effects = [self._effect(term, np.arange(len(mean)) == group) for term in terms]
            share = percent(size / len(fits.labels))
            result.append(Group(size, share, self._outcome(group), self.rules[group], effects))
        return result

    def _effect(self, term: Term, among: Array) -> Effect:
        effect = term_effect(self.fits, term, among, self.level)
        if not self.bent[term.position]:
            return effect
        value = effect.value if effect.interval else "no trend"
        return effect._replace(value=value, remark=curve_remark(self.fits, term, among, self.level))

    def _shifted(self, term: Term, among: Array) -> Effect:
        effect = term_effect(self.fits, term, among, self.level, self.shifts[term.position])
        remark = "a shift of level, beside each group's own effect"
        if among.any():
            shape = "; bends, so only a trend" if self.bent[term.position] else "; only a trend"
            remark = "includes a shift of level" + shape * (term.code is None)
        return effect._replace(remark=remark)

    def _outcome(self, group: int) -> str:
        outcome, y = self.fits.problem.response, self.fits.problem.y[self.fits.labels == group]
        if isinstance(outcome, Times):
            return f"{percent(np.isfinite(y[:, 1]).mean())} had the event"
        if isinstance(outcome, Classes):
            code = 1 if len(outcome.labels) == 2 else np.bincount(y).argmax()
            label = shorten(str(outcome.labels[code]), _LABEL_WIDTH)
            return f"y = {label} in {percent(np.mean(y == code))}"
        return f"mean y {number(y.mean(), 4.0 * y.std() / np.sqrt(len(y)))}"


def _sign_chances(draws: Array, margin: float) -> Array:
    """Return the chances of lying beyond the margin on each side, the smaller first."""
    return np.sort([(draws > margin).mean(axis=-1), (draws < -margin).mean(axis=-1)], axis=0)
