"""All that a fit says about effects and groups, in numbers."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from sklearn.metrics import adjusted_rand_score

from ..._model.problem import Problem
from ..._typing import Array
from ..draws import AnyDraws, Partitions
from ..partitions.plain import chances_from_x
from ..picking import largest_first
from ..regressions import MATERIAL, regressions_of
from .changes import Change, GroupMembers, find_changes
from .flat import differing_columns, is_borne_out
from .hidden import FIRMNESS, HiddenGroups, find_hidden_groups
from .modifiers import SIDE_ROWS, Modifier, as_matrix, find_modifiers
from .probe import Probe
from .rule import SURE, Rule, make_rule
from .terms import Key, Term, list_terms, shape_terms

_SAME_GROUPS = 0.9  # The adjusted Rand index at which a rule gives the mixture's groups.
_TRACE = 1e-7  # A smaller share of a group is there only to avoid 0 / 0, and would spoil zeros.


@dataclass(frozen=True)
class Findings:
    """The groups are the leaves of ``rule``, unless they are hidden ones."""

    problem: Problem
    draws: AnyDraws
    terms: list[Term]  # Those to print,
    coef_terms: list[Term]  # and one for each of the model's.
    modifiers: list[Modifier]
    rule: Rule
    mixture: HiddenGroups | None  # What the components say, if there are several.
    chances: Array  # (n_rows, n_groups)
    members: GroupMembers
    may_differ: Array | bool = True  # By column, between a flat fit's hidden groups.

    @property
    def is_hidden(self) -> bool:
        """Whether the groups are the mixture's."""
        return self.members.source is not None

    @cached_property
    def sizes(self) -> Array:
        """The number of rows in each group."""
        return self.members.sizes

    @cached_property
    def each(self) -> Array:
        """A mask for each group by itself."""
        return np.eye(len(self.sizes), dtype=bool)

    @property
    def everyone(self) -> Array:
        """The mask of all groups."""
        return np.ones(len(self.sizes), bool)

    @cached_property
    def changes(self) -> dict[Key, Change]:
        """By the term's key. One that is absent has no effect in any draw."""
        every = {term.key: term for term in (*self.coef_terms, *self.terms)}
        return find_changes(self.members, list(every.values()))

    @cached_property
    def spreads(self) -> dict[Key, float]:
        """Each term's standard deviation, as a share of the distance between its two values."""
        spreads = self.problem.term_spreads * self.problem.encoder.term_scales[1].clip(max=1e150)
        terms = *self.coef_terms, *self.terms
        return {term.key: spreads[term.positions[-1]] / abs(term.span) for term in terms}

    @cached_property
    def latent(self) -> dict[Key, Array]:
        """What a standard deviation of each term does, by group and draw, in units of the noise."""
        return {
            p: (c.after.latent - c.before.latent) * self.spreads[p] for p, c in self.changes.items()
        }

    @cached_property
    def modifier_matrix(self) -> Array:
        """The probability that column k modifies column j, at [j, k]."""
        return as_matrix(self.modifiers, len(self.problem.encoder.columns))

    @cached_property
    def differs(self) -> Array:
        """The probability that each column's effect differs between the groups."""
        if not self.is_hidden:
            return np.asarray(self.modifier_matrix[:, self.rule.features].max(axis=1, initial=0.0))
        is_apart = np.zeros((len(self.modifier_matrix), self.members.probe.draws.n_draws), bool)
        for term in self.coef_terms:
            if term.key in self.latent:
                is_apart[term.feature] |= np.ptp(self.latent[term.key], axis=0) > MATERIAL
        return np.asarray(is_apart.mean(axis=1) * self.may_differ)

    @cached_property
    def inclusion(self) -> Array:
        """The probability that each column has an effect, by group."""
        members = self.members.thinned()
        probe, result = members.probe, []
        inclusion = regressions_of(self.problem, probe.draws).inclusion()
        for group in range(len(self.sizes)):
            rows = members.rows(group, SIDE_ROWS)
            given = members.weights(np.full(len(rows), group))
            weights = probe.weights(rows, {})[0] if given is None else given / probe.draws.n_draws
            result.append(inclusion.by_row(probe.terms[rows], weights).mean(axis=0))
        table = np.array(result)
        for term in self.coef_terms:  # A column may also act by making some components likelier.
            if term.key in self.latent:
                is_material = (np.abs(self.latent[term.key]) > MATERIAL).mean(axis=1)
                table[:, term.feature] = np.maximum(table[:, term.feature], is_material)
        return table


def find(
    problem: Problem,
    draws: AnyDraws,
    partitions: Partitions,
    limit: int | None,
    reference: dict[int, float],
) -> Findings:
    """Find the modifiers, and the groups: a rule's, or the mixture's if no rule gives those."""
    probe = Probe(problem, draws)
    terms, printed = (list_terms(problem, probe.sample, own) for own in (None, reference))
    modifiers = _modifiers(probe, terms)
    rule, chances = _by_size(problem, make_rule(probe, modifiers, limit))
    members, mixture = GroupMembers(probe, chances.argmax(axis=1)), None
    if np.count_nonzero(draws.sizes) > draws.n_draws:
        mixture = find_hidden_groups(problem, draws, partitions, limit)
    ruled = Findings(problem, draws, printed, terms, modifiers, rule, mixture, chances, members)
    if mixture is None or _rule_gives(mixture, members.labels, len(rule.leaves)):
        return ruled
    hidden = _with_hidden_groups(ruled, mixture, partitions)
    if not np.any(hidden.may_differ):
        ruled = replace(ruled, mixture=None)
    if problem.treatment is not None:
        return hidden if hidden.differs[problem.treatment] >= FIRMNESS else ruled
    # Without an effect that differs, they would only be bins of y.
    return hidden if limit or hidden.differs.max() >= FIRMNESS else ruled


def _modifiers(probe: Probe, terms: list[Term]) -> list[Modifier]:
    """Find those of the terms. A dose is tested along its curve, and not only between its ends."""
    problem = probe.problem
    doses = [t for t in terms if t.feature == problem.treatment and t.code is None]
    tested = [t for t in terms if t not in doses]
    tested += [own for dose in doses for own in shape_terms(problem, probe.sample, dose)]
    return [
        m for m in find_modifiers(probe, tested) if not problem.is_flat or is_borne_out(probe, m)
    ]


def _by_size(problem: Problem, rule: Rule) -> tuple[Rule, Array]:
    """Put the largest leaf first and drop empty ones. Also return each row's chance of each."""
    chances = rule.membership(problem, problem.data.terms)
    order = largest_first(chances)
    chances = chances[:, order]
    chances /= chances.sum(axis=1, keepdims=True)
    return Rule([rule.leaves[leaf] for leaf in order], rule.doubtful), chances


def _rule_gives(mixture: HiddenGroups, leaves: Array, n_leaves: int) -> bool:
    """Say whether the rows' leaves give the mixture's groups. Several may make up one group."""
    if mixture.chances.shape[1] == 1:
        return True
    groups = mixture.chances.argmax(axis=1)
    counts = [np.bincount(groups[leaves == leaf]) for leaf in range(n_leaves)]
    is_pure = all(count.max() >= SURE * count.sum() for count in counts)
    matched = np.array([count.argmax() for count in counts])[leaves] if is_pure else leaves
    return bool(adjusted_rand_score(groups, matched) >= _SAME_GROUPS)


def _with_hidden_groups(ruled: Findings, mixture: HiddenGroups, partitions: Partitions) -> Findings:
    """Put the mixture's groups in place of the rule's."""
    problem, labels = ruled.problem, mixture.chances.argmax(axis=1)
    probe = ruled.members.probe.with_draws(mixture.draws)
    members = GroupMembers(probe, labels, mixture.source * (mixture.source > _TRACE))
    hidden = replace(ruled, chances=mixture.chances, members=members)
    if not problem.is_flat:
        return hidden
    from_x = chances_from_x(problem, mixture.draws, mixture.destination)
    may_differ = differing_columns(problem, ruled.draws, partitions, labels, from_x)
    return replace(hidden, may_differ=may_differ)
