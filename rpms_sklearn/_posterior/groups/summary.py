"""The groups, and what holds in each."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._model.problem import Problem
from ..._optional import require
from ..._tables.reader import TableReader
from ..._typing import Array, Table
from ..effects import column_inclusion, term_spreads, user_coefficients
from ..predictive.distribution import Predictive
from .finding import Grouping

# An effect differs if, over one standard deviation of its term, that moves y by this many
# standard deviations of the noise. Anything less is of no use, however many rows prove it.
_MATERIAL = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class GroupSummary:
    """What `summarize_groups` returns. Groups are numbered from 0, largest first.

    The figures average over the draws, so they include the doubt about who is in which group.

    Attributes
    ----------
    labels, certainty : ndarray of shape (n_samples,)
        Each training row's likeliest group, and its probability.
    sizes : ndarray of shape (n_groups,)
    descriptions : list of str
        Who is in each group.
    feature_names, term_names : list of str
    coef : ndarray of shape (n_groups, n_terms)
        Posterior mean effects, zeros included. For a column that bends, this is its trend.
    coef_interval : ndarray of shape (n_groups, n_terms, 2)
        Central credible intervals.
    inclusion : ndarray of shape (n_groups, n_features)
        Probability that the covariate has an effect in the group.
    differs : ndarray of shape (n_features,)
        Probability that its effect differs between the groups, by enough to matter.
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
    _level: float = field(kw_only=True)
    _problem: Problem = field(kw_only=True)
    _grouping: Grouping = field(kw_only=True)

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
            The rows' outcomes, if known.

        Returns
        -------
        ndarray of shape (n_samples, n_groups)
        """
        table, problem, grouping = TableReader(X), self._problem, self._grouping
        predictive = Predictive(problem, grouping.draws, *problem.encoder.encode(table))
        outcome = None if y is None else problem.response.read(y, table.n_rows)
        return predictive.membership(outcome, grouping.destination)

    def to_frame(self) -> Any:
        """Return a pandas data frame with one row for each group and term."""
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
            }
        )


def group_average(grouping: Grouping, values: Array) -> Array:
    """Turn values of shape (m, n_components) into the groups', of shape (n_groups, m, n_draws)."""
    starts = grouping.draws.starts[:-1]
    return np.array(
        [np.add.reduceat(values * share, starts, axis=1) for share in grouping.source.T]
    )


def summarize(problem: Problem, grouping: Grouping, level: float) -> GroupSummary:
    """Work out each group's figures."""
    encoder, draws = problem.encoder, grouping.draws
    labels = grouping.chances.argmax(axis=1)
    coef = group_average(grouping, draws.coef)
    variance = group_average(grouping, 1.0 / draws.precision[None])[:, 0]
    effects = np.array(
        [user_coefficients(problem, c, 1.0 / v)[1] for c, v in zip(coef, variance, strict=True)]
    )
    bounds = np.quantile(effects, [(1.0 - level) / 2, (1.0 + level) / 2], axis=-1)
    noise = np.sqrt(np.average(variance, axis=0, weights=np.bincount(labels)))
    is_apart = np.ptp(coef, axis=0) * term_spreads(problem)[:, None] > _MATERIAL * noise
    return GroupSummary(
        labels=labels,
        certainty=grouping.chances.max(axis=1),
        sizes=np.bincount(labels),
        descriptions=[],
        feature_names=[column.name for column in encoder.columns],
        term_names=list(encoder.term_names),
        coef=problem.response.mean_effect(effects),
        coef_interval=np.moveaxis(bounds, 0, -1),
        inclusion=np.minimum(
            group_average(grouping, column_inclusion(problem, draws)).mean(axis=-1), 1.0
        ),
        differs=np.logical_or.reduceat(is_apart, encoder.term_starts[:-1]).mean(axis=1),
        _level=level,
        _problem=problem,
        _grouping=grouping,
    )
