"""What there is to tell of the findings, most important first, for any medium to lay out."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array
from ..._wording import FEWEST_ROWS, NAME_WIDTH, percent, shorten
from ..correction import CONTINUOUS_DOSE, tell_obstacle
from ..designs import Design
from ..units import tell_units
from .changes import Effect, describe_effect
from .curves import bend_remark, find_bends
from .descriptions import Description, describe
from .findings import Findings
from .headline import Headline, find_headline, leading_quantities
from .hidden import FIRMNESS
from .modifiers import POSSIBLE, REPORTED, Modifier
from .rule import SURE, Leaf
from .sentences import (
    effect_units,
    name_of,
    tell_growth,
    tell_modifiers,
    tell_shares,
    tell_spreads,
    tell_zeros,
)
from .sharing import distinction, own_effects, shared_effects
from .terms import Key, Term

_MOST_CATEGORIES = 4  # Of one column, in print.
_STRATUM = 0.1  # Of the rows. A smaller component hardly moves an effect, and may be outliers.
_WORTH_A_WORD = 0.25  # The share of the draws with more hidden groups than are reported.


class Group(NamedTuple):
    """One group. ``effects`` are those that differ, the most distinctive first."""

    size: int
    share: str
    outcome: str
    who: Description | Leaf
    effects: list[Effect]


@dataclass(frozen=True)
class Account:
    """The parts are worked out when first asked for."""

    findings: Findings
    level: float
    chains_agree: bool
    limit: int | None
    fewest_rows: int = 0  # Terms and groups with fewer rows than this are not told of.
    threshold: Any = None  # Of the treatment's headline.

    @cached_property
    def verdict(self) -> list[str]:
        """Sentences on how many groups there are, and how far to trust that."""
        findings, count = self.findings, len(self.findings.sizes)
        is_treated = findings.problem.treatment is not None
        chance = max((modifier.chance for modifier in self._main_modifiers), default=0.0)
        if count == self.limit:
            lines = [f"{count} group(s), and max_groups allows no more."]
        elif count > 1 and not np.any(findings.may_differ):
            lines = [f"{count} groups, but no evidence that their effects differ."]
        elif count > 1:
            subject = "the effect of the treatment" if is_treated else "their effects"
            lines = [f"{count} groups differ in {subject}."]
        elif chance >= POSSIBLE or self._unsettled >= FIRMNESS:
            lines = ["One group."]
        elif self._growth:
            lines = [
                "One group: no evidence that a column modifies "
                + ("the treatment's effect." if is_treated else "an effect.")
            ]
        else:
            lines = [
                "One group: no evidence that "
                + ("the treatment's effect differs." if is_treated else "effects differ.")
            ]
        if findings.is_hidden:
            lines.append(
                "They are hidden groups: no short rule gives them, so rows are placed with the "
                "help of y, and effects are those within a group."
            )
            assert findings.mixture is not None
            if np.mean(findings.mixture.counts >= count) < SURE:
                lines.append("Their number is in doubt: another seed or study may give fewer.")
        elif findings.rule.doubtful:
            names = " and ".join(s.condition(True, NAME_WIDTH) for s in findings.rule.doubtful)
            lines.append(
                f"The split by {names} is in doubt: another seed or study may draw it otherwise."
            )
        if self._unsettled >= FIRMNESS and count != self.limit:
            verb = "may also" if findings.problem.is_flat else "also"
            lines.append(
                f"Effects {verb} differ in hidden ways, but for whom is not settled. "
                "Try max_groups."
            )
        elif self._unsettled > _WORTH_A_WORD:
            lines.append(
                f"More groups are possible ({percent(self._unsettled)}), but not established."
            )
        if (
            count == 1
            and not is_treated
            and self._unsettled <= _WORTH_A_WORD
            and self._n_strata > 1
        ):
            lines.append(
                f"The rows do fall into {self._n_strata} hidden strata of like effects. The "
                "figures here are across them, and may differ from those within one, even in sign."
            )
        if count > 1 and not self.differing and np.any(findings.may_differ):
            lines.append("It is not clear which effects differ.")
        return lines

    @cached_property
    def caution(self) -> str:
        """Sentences on the chains, the table and the design, if any are needed."""
        mixture, lines = self.findings.mixture, []
        if not self.chains_agree:
            lines.append(
                "The chains disagree, so another seed may give other answers. Trust only what "
                "recurs."
            )
        if self.findings.is_hidden and mixture and (n_others := mixture.n_chains_left_out):
            n_shown = len(np.unique(mixture.draws.chain))
            lines.append(
                f"All figures are those of {n_shown} of the {n_shown + n_others} chains: the rest "
                "have other groups, so these are only candidates."
            )
        if self.findings.problem.repeats_caution:
            lines.append("Rows repeat, so intervals may be too narrow: see random_intercept.")
        design = Design(self.findings.problem, self.findings.draws)
        return " ".join(filter(None, [*lines, self.split_units, *design.notices()]))

    @cached_property
    def split_units(self) -> str:
        """A notice if hidden groups cut across the rows of units."""
        findings = self.findings
        design = Design(findings.problem, findings.draws)
        return design.about_hidden_groups(findings.members.labels) if findings.is_hidden else ""

    @property
    def units(self) -> str:
        """A sentence on what the effects mean."""
        problem = self.findings.problem
        units = effect_units(problem, self.findings.members.probe.time_share)
        subject = (
            "Other effects"
            if len(self.findings.sizes) == 1
            else "Effects in groups, and of other columns,"
        )
        subject = subject if self.treated and problem.arms.codes else "Effects"
        flat = " This is the flat model, with one regression for each cluster." * problem.is_flat
        return (
            f"{subject} are {units}. Intervals are {100 * self.level:g}% credible intervals.{flat}"
        )

    @cached_property
    def terms(self) -> list[Term]:
        """The terms that may be told of."""
        return [term for term in self.findings.terms if term.n_rows >= self.fewest_rows]

    @cached_property
    def treated(self) -> list[Effect]:
        """The model's own effects of the treatment, over all rows."""
        own = [
            t for t in self.terms if t.feature == self.findings.problem.treatment and t.code != -1
        ]
        return [self._effect(term, self._everyone) for term in own]

    @cached_property
    def treatment_notes(self) -> list[str]:
        """Sentences on what the treatment's effect depends on."""
        if not self.treated:
            return []
        strongest = max(self.treated, key=lambda e: abs(self.findings.latent[e.term.key].mean()))
        shares = tell_shares(self.findings, strongest.term)
        modifiers = tell_modifiers(self.findings, self._main_modifiers, self.level)
        return modifiers + shares

    @cached_property
    def headlines(self) -> list[Headline]:
        """The treatment's effects over all rows, corrected where they can be."""
        if not self.treated:
            return []
        problem, draws = self.findings.problem, self.findings.draws
        terms = [e.term for e in self.treated]
        if not problem.arms.codes:
            return [
                Headline(
                    "The treatment, over all rows", self.treated, [tell_obstacle(CONTINUOUS_DOSE)]
                )
            ]
        every = leading_quantities(problem, self.threshold)
        return [find_headline(problem, draws, terms, compared, self.level) for compared in every]

    @property
    def headline_notes(self) -> list[str]:
        """Sentences on what those figures rest on."""
        return list(dict.fromkeys(note for headline in self.headlines for note in headline.notes))

    @cached_property
    def notes(self) -> list[str]:
        """Sentences on what changes only the spread, what other effects depend on, and units."""
        findings, treatment = self.findings, self.findings.problem.treatment
        others = [m for m in self._modifiers if treatment not in (m.term.feature, m.split.feature)]
        if treatment is not None:
            others = [modifier for modifier in others if modifier.chance >= REPORTED]
        lines = [] if findings.is_hidden else tell_modifiers(findings, others, self.level)
        spreads = tell_spreads(findings, self._spread_only, self.level)
        return spreads + lines + tell_units(findings.problem, findings.draws, self.level)

    @cached_property
    def details(self) -> list[str]:
        """Sentences for the report alone: on the baseline risk, the spread and the zeros."""
        told = {term.key for term in self._spread_only}
        spreads = tell_spreads(
            self.findings, [term for term in self.terms if term.key not in told], self.level
        )
        return self._growth + spreads + tell_zeros(self.findings, self.terms)

    @cached_property
    def _spread_only(self) -> list[Term]:
        """The terms for which a change of the spread is news: the treatment, and unlisted ones."""
        listed = {effect.term.key for effect, is_clear in self._shared if is_clear}
        listed |= {t.key for t in self.differing if t.feature != self.findings.problem.treatment}
        return [term for term in self.terms if term.key not in listed]

    @property
    def no_effect(self) -> str:
        """What stands in for an empty list of shared effects."""
        other, shared = "other " * bool(self.treated), len(self.groups) > 1
        has_spreads = bool(tell_spreads(self.findings, self._spread_only, self.level))
        return (
            f"No {other}covariate has a clear effect"
            + " on the centre" * has_spreads
            + " that all groups share" * shared
            + "."
        )

    @cached_property
    def bends(self) -> dict[Key, tuple[float, str]]:
        """How much each curve bends over all rows, and in what words, by its term's key."""
        return find_bends(self.findings, self.terms, self.level)

    @cached_property
    def has_own(self) -> dict[Key, Array]:
        """Whether each group's effect of a term is told apart, for the terms where any is."""
        return own_effects(self.findings, self.terms)

    @cached_property
    def differing(self) -> list[Term]:
        """The terms for which some group has its own effect, by how much they differ."""
        findings = self.findings
        return sorted(
            (term for term in self.terms if term.key in self.has_own),
            key=lambda t: (
                t.feature != findings.problem.treatment,
                -findings.latent[t.key].mean(axis=1).std(),
            ),
        )

    @property
    def shared_title(self) -> str:
        """The heading of ``shared``."""
        if any(np.ptp(1 * effect.among) for effect in self.shared):
            return "For everyone, unless their group lists its own"
        is_varied = self._growth or any(m.chance >= REPORTED for m in self._modifiers)
        return "For everyone" + ", on average" * bool(is_varied)

    @cached_property
    def shared(self) -> list[Effect]:
        """The effects that groups share, but for the treatment's, by how much they move y."""
        return [effect for effect, _ in self._shared]

    @cached_property
    def brief(self) -> tuple[list[Effect], list[str]]:
        """The clear ones among those, without long lists of categories, and what is left out."""
        clear = [effect for effect, is_clear in self._shared if is_clear]
        counts = Counter(effect.term.feature for effect in clear)
        columns, notes = self.findings.problem.encoder.columns, []
        long = [feature for feature, count in counts.items() if count > _MOST_CATEGORIES]
        curved = [e.term.feature for e, is_clear in self._shared if not is_clear]
        for opening, features in (
            ("Many categories differ in", long),
            ("Effects are not linear for", curved),
        ):
            names = ", ".join(shorten(columns[f].name, NAME_WIDTH) for f in features)
            notes += [f"{opening} {names}: see report()."] * bool(features)
        return [effect for effect in clear if effect.term.feature not in long], notes

    @cached_property
    def _shared(self) -> list[tuple[Effect, bool]]:
        bending = {key: size for key, (size, _) in self.bends.items()}
        found = shared_effects(self.findings, self.terms, self.has_own, bending, self.level)
        return [(self._effect(term, among), is_clear) for term, among, is_clear in found]

    @cached_property
    def who(self) -> list[Description] | list[Leaf]:
        """Who is in each group."""
        findings = self.findings
        if not findings.is_hidden:
            return findings.rule.leaves
        return describe(findings.problem.encoder, findings.members.probe.sample, findings.chances)

    @cached_property
    def groups(self) -> list[Group]:
        """The groups, largest first."""
        findings, result = self.findings, []
        for group, size in enumerate(findings.sizes[findings.sizes >= self.fewest_rows].tolist()):
            terms = [term for term in self.differing if self.has_own[term.key][group]]
            # Few groups are easier to compare in one order.
            if len(findings.sizes) > 2 and findings.is_hidden:
                terms.sort(key=lambda term: -distinction(findings, term, group))
            effects = [self._effect(term, findings.each[group]) for term in terms]
            share = percent(size / findings.sizes.sum())
            y = findings.problem.y[findings.members.labels == group]
            name = shorten(findings.problem.outcome_name, NAME_WIDTH)
            outcome = findings.problem.response.sum_up(y, name)[1]
            result.append(Group(size, share, outcome, self.who[group], effects))
        return result

    def lacks(self, term: Term, among: Array) -> str:
        """Say so if some of the groups have too few rows in an arm that a term compares."""
        problem = self.findings.problem
        if term.feature != problem.treatment or term.code == -1 or not problem.arms.codes:
            return ""
        arms = problem.arms.of_row[among[self.findings.members.labels]]
        for arm in (problem.arms.codes.index(float(code or 0.0)) for code in term.values):
            if not among.all() and (n_rows := np.sum(arms == arm)) < FEWEST_ROWS:
                label = shorten(problem.arms.labels[arm], NAME_WIDTH)
                return f"{'too few' if n_rows else 'no'} rows had {label}"
        return ""

    @property
    def _everyone(self) -> Array:
        return np.ones(len(self.findings.sizes), bool)

    @cached_property
    def _modifiers(self) -> list[Modifier]:
        def may_be_told(modifier: Modifier) -> bool:
            counts, split = modifier.split.column.counts, modifier.split
            n_rows = min(counts[code] for code in split.codes) if counts else self.fewest_rows
            return min(modifier.term.n_rows, n_rows) >= self.fewest_rows

        return [m for m in self.findings.modifiers if m.chance >= POSSIBLE and may_be_told(m)]

    @property
    def _main_modifiers(self) -> list[Modifier]:
        """Those of the treatment, or all if there is none."""
        treatment = self.findings.problem.treatment
        return [m for m in self._modifiers if treatment in (None, m.term.feature)]

    @cached_property
    def _growth(self) -> list[str]:
        """A sentence on the leading effect, if it has no modifier and yet varies."""
        leading = next(iter(self.treated or self.shared), None)
        if leading is None or self.findings.is_hidden:
            return []
        if self.findings.modifier_matrix[leading.term.feature].max() >= REPORTED:
            return []
        return tell_growth(self.findings, leading.term, f"The effect of {name_of(leading.term)}")

    @property
    def _n_strata(self) -> int:
        """The usual number of a layered fit's components that hold a fair share of the rows."""
        problem, draws = self.findings.problem, self.findings.draws
        counts = np.add.reduceat(1 * (draws.sizes >= _STRATUM * len(problem.y)), draws.starts[:-1])
        return 1 if problem.is_flat else int(np.quantile(counts, 1.0 - SURE))

    @property
    def _unsettled(self) -> float:
        """The share of the draws that have more hidden groups than are reported."""
        mixture = self.findings.mixture
        if mixture is None or (
            self.findings.problem.treatment is not None and not self.findings.is_hidden
        ):
            return 0.0
        return float(np.mean(mixture.counts > len(self.findings.sizes)))

    def _effect(self, term: Term, among: Array) -> Effect:
        change, remarks = self.findings.changes[term.key], []
        effect = describe_effect(change.outcome, term, among, change.shown(among), self.level)
        if lack := self.lacks(term, among):
            return effect._replace(value=f"unknown: {lack}", interval="")
        if term.key in self.bends:
            is_whole = among.all()
            _, words = (
                self.bends[term.key]
                if is_whole
                else bend_remark(self.findings.members, term, among, self.level)
            )
            remarks.append(words)
            effect = effect if effect.interval or not words else effect._replace(value="no change")
        if change.is_disputed(among):
            remarks.append("the chains disagree on it")
        return effect._replace(remark="; ".join(filter(None, remarks)))
