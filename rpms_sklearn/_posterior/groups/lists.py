"""A summary's lists of effects: the treatment's, those that all share, and each group's own."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ..._wording import FEWEST_ROWS, NAME_WIDTH, percent, shorten
from .changes import Effect, describe_effect
from .curves import bend_remark, find_bends
from .descriptions import Description, describe
from .findings import Findings
from .rule import Leaf
from .sharing import distinction, own_effects, shared_effects
from .terms import Key, Term

_MOST_CATEGORIES = 4  # Of one column, in print.


class Group(NamedTuple):
    """One group. ``effects`` are those that differ, the most distinctive first."""

    size: int
    share: str
    outcome: str
    who: Description | Leaf
    effects: list[Effect]


@dataclass(frozen=True)
class EffectLists:
    """The parts are worked out when first asked for."""

    findings: Findings
    level: float
    fewest_rows: int = field(default=0, kw_only=True)  # Terms and groups with fewer are left out.

    @cached_property
    def terms(self) -> list[Term]:
        """The terms that may be told of."""
        return [term for term in self.findings.terms if term.n_rows >= self.fewest_rows]

    @cached_property
    def treated(self) -> list[Effect]:
        """The model's own effects of the treatment, over all rows."""
        treatment = self.findings.problem.treatment
        own = [term for term in self.terms if term.feature == treatment and term.code != -1]
        return [self._effect(term, self.findings.everyone) for term in own]

    @property
    def strongest_treated(self) -> Term:
        """The treatment's comparison that moves y most."""
        latent = self.findings.latent
        return max((e.term for e in self.treated), key=lambda term: abs(latent[term.key].mean()))

    @cached_property
    def shared(self) -> list[Effect]:
        """The effects that groups share, but for the treatment's, by how much they move y."""
        return [effect for effect, _ in self._shared]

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

    @cached_property
    def who(self) -> list[Description] | list[Leaf]:
        """Who is in each group."""
        findings = self.findings
        if not findings.is_hidden:
            return findings.rule.leaves
        return describe(findings.problem.encoder, findings.members.probe.sample, findings.chances)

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

    @cached_property
    def has_own(self) -> dict[Key, Array]:
        """Whether each group's effect of a term is told apart, for the terms where any is."""
        return own_effects(self.findings, self.terms)

    @cached_property
    def bends(self) -> dict[Key, tuple[float, str]]:
        """How much each curve bends over all rows, and in what words, by its term's key."""
        return find_bends(self.findings, self.terms, self.level)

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

    @cached_property
    def _shared(self) -> list[tuple[Effect, bool]]:
        bending = {key: size for key, (size, _) in self.bends.items()}
        found = shared_effects(self.findings, self.terms, self.has_own, bending, self.level)
        return [(self._effect(term, among), is_clear) for term, among, is_clear in found]

    def _effect(self, term: Term, among: Array) -> Effect:
        change, remarks = self.findings.changes[term.key], []
        effect = describe_effect(change.outcome, term, among, change.shown(among), self.level)
        if lack := self.lacks(term, among):
            return effect._replace(value=f"unknown: {lack}", interval="")
        if term.key in self.bends:
            if among.all():
                words = self.bends[term.key][1]
            else:
                words = bend_remark(self.findings.members, term, among, self.level)[1]
            remarks.append(words)
            effect = effect if effect.interval or not words else effect._replace(value="no change")
        if change.is_disputed(among):
            remarks.append("the chains disagree on it")
        return effect._replace(remark="; ".join(filter(None, remarks)))
