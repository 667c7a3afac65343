"""The groups, and what holds in each."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._model.problem import Problem
from ..._optional import require
from ..._tables.reader import TableReader
from ..._typing import Array, Table
from ..._wording import central
from ..predictive.distribution import Predictive
from .account import Account
from .changes import as_read
from .findings import Findings
from .printing import as_html, as_text
from .sentences import effect_units


@dataclass(frozen=True, eq=False, repr=False)
class GroupSummary:
    """What `summarize_groups` returns. Groups are numbered from 0, largest first.

    Print it for the treatment's effect, what modifies it, who is in each group, and the effects
    that all share. Every effect compares the model's predictions at two values of a column, for
    the members of the group.

    Attributes
    ----------
    labels, certainty : ndarray of shape (n_samples,)
        Each training row's likeliest group, and its probability.
    sizes : ndarray of shape (n_groups,)
    descriptions : list of str
        Who is in each group. For hidden groups it is the nearest short rule, and how well it fits.
    feature_names, term_names : list of str
    coef : ndarray of shape (n_groups, n_terms)
        Posterior mean effects: differences of means, ratios of means under the log link, ratios of
        median times, or probit units for classes. A number's is per unit, between a low and a
        high value: round ones near its 10th and 90th percentiles.
    coef_interval : ndarray of shape (n_groups, n_terms, 2)
        Central credible intervals.
    inclusion : ndarray of shape (n_groups, n_features)
        Probability that the covariate has an effect in the group.
    differs : ndarray of shape (n_features,)
        Probability that its effect differs between the groups, by enough to matter. Between the
        hidden groups of a flat fit, it is 0 unless the effects that `ClusterSummary` averages
        differ too.
    modifiers : ndarray of shape (n_features, n_features)
        At [j, k], the probability that column j's effect differs across column k's best split, by
        a tenth of the noise or more. It is reported from 0.7, and called possible from 0.3. In
        a flat fit it is 0 unless least squares finds the difference too.
    hidden : bool
        Whether the groups are the mixture's, which no short rule gives and whose labels use y.
        Otherwise x alone decides them.

    See Also
    --------
    ClusterSummary : The clusters, which describe x.
    """

    labels: Array
    certainty: Array
    sizes: Array
    descriptions: list[str]
    feature_names: list[str]
    term_names: list[str]
    coef: Array
    coef_interval: Array
    inclusion: Array
    differs: Array
    modifiers: Array = field(kw_only=True)
    hidden: bool = field(kw_only=True)
    _problem: Problem = field(kw_only=True)
    _account: Account = field(kw_only=True)

    @property
    def n_groups(self) -> int:
        """The number of groups."""
        return len(self.sizes)

    def predict_membership(self, X: Table, y: Table = None) -> Array:
        """Return the probability that each new row belongs to each group.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
        y : array-like of shape (n_samples,), default=None
            The rows' outcomes, if known. Only hidden groups depend on them.

        Returns
        -------
        ndarray of shape (n_samples, n_groups)
        """
        table, problem, findings = TableReader(X), self._problem, self._account.findings
        rows = Predictive.of(problem, findings.draws, table)
        outcome = None if y is None else problem.response.read(y, table.n_rows)
        if findings.mixture is None or not self.hidden:
            chances = findings.rule.membership(problem, rows.terms, rows.unknown) + 1e-300
            return np.asarray(chances / chances.sum(axis=1, keepdims=True))
        predictive = replace(rows, draws=findings.mixture.draws)
        return predictive.membership(outcome, findings.mixture.destination)

    def to_frame(self) -> Any:
        """Return a pandas data frame with one row for each group and term.

        Beside `coef` it has the `effect` as printed, for the two values in `comparison`. For
        classes that is a difference in probability. Two columns name the units of both.
        """
        findings, level = self._account.findings, self._account.level
        effect, lower, upper = _figures(findings, level, printed=True).reshape(3, -1)
        labels = {term.positions[0]: term.label() for term in findings.coef_terms}
        first, problem = int(self._problem.encoder.intercept), self._problem
        is_probit = not problem.response.has_scale
        units = "probit units" if is_probit else effect_units(problem, 0.5)
        numbers = {term.positions[0] for term in findings.coef_terms if term.code is None}
        positions = [*range(first, problem.encoder.n_terms)] * self.n_groups
        widths, n_terms = np.diff(self._problem.encoder.term_starts), len(self.term_names)
        return require("pandas", "to_frame").DataFrame(
            {
                "group": np.repeat(np.arange(self.n_groups), n_terms),
                "size": np.repeat(self.sizes, n_terms),
                "term": self.term_names * self.n_groups,
                "coef": self.coef.ravel(),
                "lower": self.coef_interval[..., 0].ravel(),
                "upper": self.coef_interval[..., 1].ravel(),
                "inclusion": np.repeat(self.inclusion, widths, axis=1).ravel(),
                "differs": np.tile(np.repeat(self.differs, widths), self.n_groups),
                "units": [units + ", per unit" * (term in numbers) for term in positions],
                "comparison": [labels.get(term, "") for term in positions],
                "effect": effect,
                "effect_lower": lower,
                "effect_upper": upper,
                "effect_units": effect_units(problem, findings.members.probe.time_share),
            }
        )

    def __repr__(self) -> str:
        return as_text(self._account)

    def _repr_html_(self) -> str:
        return as_html(self._account)


def summarize(
    findings: Findings, level: float, *, chains_agree: bool, limit: int | None
) -> GroupSummary:
    """Work out each group's figures."""
    problem, account = findings.problem, Account(findings, level, chains_agree, limit)
    encoder, figures = problem.encoder, _figures(findings, level, printed=False)
    return GroupSummary(
        labels=findings.members.labels.copy(),
        certainty=findings.chances.max(axis=1),
        sizes=findings.sizes.copy(),
        descriptions=[who.sentence() for who in account.who],
        feature_names=[column.name for column in encoder.columns],
        term_names=list(encoder.term_names),
        coef=figures[0],
        coef_interval=np.moveaxis(figures[1:], 0, -1),
        inclusion=findings.inclusion.copy(),
        differs=findings.differs.copy(),
        modifiers=findings.modifier_matrix.copy(),
        hidden=findings.is_hidden,
        _problem=problem,
        _account=account,
    )


def _figures(findings: Findings, level: float, *, printed: bool) -> Array:
    """Return means and the ends of intervals, by group and term: as in ``coef``, or as printed."""
    encoder, outcome = findings.problem.encoder, findings.problem.response
    figures = np.full((3, len(findings.sizes), len(encoder.term_names)), outcome.no_effect)
    for term in findings.coef_terms:
        if (change := findings.changes.get(term.key)) is not None:
            changes = [
                change.shown(own) if printed else change.coef(own) / term.span
                for own in findings.each
            ]
            draws = as_read(outcome, np.array(changes))
            place = term.positions[0] - int(encoder.intercept)
            figures[:, :, place] = outcome.mean_effect(draws), *central(draws, level)
    return figures
