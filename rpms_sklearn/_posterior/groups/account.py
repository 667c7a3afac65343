"""What there is to tell of the findings, most important first, for any medium to lay out."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..correction import CONTINUOUS_DOSE, tell_obstacle
from ..designs import Design
from ..units import tell_units
from .headline import Headline, find_headline, leading_quantities
from .lists import EffectLists
from .modifiers import POSSIBLE, REPORTED, Modifier
from .sentences import (
    effect_units,
    name_of,
    tell_growth,
    tell_modifiers,
    tell_shares,
    tell_spreads,
    tell_zeros,
)
from .terms import Term
from .verdict import tell_verdict


@dataclass(frozen=True)
class Account(EffectLists):
    """The sentences around those lists, in the order in which they are printed."""

    chains_agree: bool
    limit: int | None
    threshold: Any = None  # Of the treatment's headline.

    @cached_property
    def verdict(self) -> list[str]:
        """Sentences on how many groups there are, and how far to trust that."""
        findings = self.findings
        lines = tell_verdict(findings, self.limit, bool(self._main_modifiers), bool(self._growth))
        if len(findings.sizes) > 1 and not self.differing and np.any(findings.may_differ):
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
        problem, subject = self.findings.problem, "Effects"
        if self.treated and problem.arms.codes:
            is_one = len(self.findings.sizes) == 1
            subject = "Other effects" if is_one else "Effects in groups, and of other columns,"
        units = effect_units(problem, self.findings.members.probe.time_share)
        flat = " This is the flat model, with one regression for each cluster." * problem.is_flat
        return (
            f"{subject} are {units}. Intervals are {100 * self.level:g}% credible intervals.{flat}"
        )

    @cached_property
    def headlines(self) -> list[Headline]:
        """The treatment's effects over all rows, corrected where they can be."""
        if not self.treated:
            return []
        problem, draws = self.findings.problem, self.findings.draws
        terms = [e.term for e in self.treated]
        if not problem.arms.codes:
            note = tell_obstacle(CONTINUOUS_DOSE)
            return [Headline("The treatment, over all rows", self.treated, [note])]
        every = leading_quantities(problem, self.threshold)
        return [find_headline(problem, draws, terms, compared, self.level) for compared in every]

    @property
    def headline_notes(self) -> list[str]:
        """Sentences on what those figures rest on."""
        return list(dict.fromkeys(note for headline in self.headlines for note in headline.notes))

    @cached_property
    def treatment_notes(self) -> list[str]:
        """Sentences on what the treatment's effect depends on."""
        if not self.treated:
            return []
        shares = tell_shares(self.findings, self.strongest_treated)
        modifiers = tell_modifiers(self.findings, self._main_modifiers, self.level)
        return modifiers + shares

    @property
    def shared_title(self) -> str:
        """The heading of ``shared``."""
        if any(np.ptp(1 * effect.among) for effect in self.shared):
            return "For everyone, unless their group lists its own"
        is_varied = self._growth or any(m.chance >= REPORTED for m in self._modifiers)
        return "For everyone" + ", on average" * bool(is_varied)

    @property
    def no_effect(self) -> str:
        """What stands in for an empty list of shared effects."""
        has_spreads = bool(tell_spreads(self.findings, self._spread_only, self.level))
        other, where = "other " * bool(self.treated), " on the centre" * has_spreads
        shared = " that all groups share" * (len(self.groups) > 1)
        return f"No {other}covariate has a clear effect{where}{shared}."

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
