"""The estimators' methods that say what matters, for whom, and by how much."""

import warnings
from functools import partial
from typing import TYPE_CHECKING, Any

from sklearn.exceptions import ConvergenceWarning

from .._posterior import diagnostics
from .._posterior.contrast import Comparison, Contrast, read_change
from .._posterior.groups.finding import find_groups
from .._posterior.groups.summary import GroupSummary, summarize
from .._typing import Table
from .base import BaseMixture
from .parameters import check_integer, check_level

if TYPE_CHECKING:
    from .._report import Report


class AnswerMethods(BaseMixture):
    """Groups, contrasts and the report."""

    def summarize_groups(
        self, *, level: float = 0.95, max_groups: int | None = None
    ) -> GroupSummary:
        """Find the groups of rows that differ in their effects, and describe them.

        Regressions that differ only in level or spread count as one group. One group is a result:
        there is no evidence that effects differ. The same fit always gives the same summary.

        Parameters
        ----------
        level : float, default=0.95
            Probability of the credible intervals.
        max_groups : int, default=None
            Most groups in the result. None is as many as the draws firmly have, and as the
            chains draw alike. With a number, the groups of the most typical chains are shown even
            if others draw them otherwise, and the summary says so.

        Returns
        -------
        GroupSummary
        """
        fit = self._fitted()
        check_level(level)
        if max_groups is not None:
            check_integer("max_groups", max_groups, 1)
        grouping = find_groups(fit.problem, fit.draws, fit.partitions, max_groups)
        if not grouping.chains_agree:
            warn_of_disagreement("groups")
        agree = grouping.chains_agree and not diagnostics.disagreement(
            fit.problem, self.trace_, self.rhat_
        )
        return summarize(fit.problem, grouping, float(level), chains_agree=agree, limit=max_groups)

    def contrast(
        self,
        X: Table,
        feature: str | int,
        a: Any,
        b: Any,
        *,
        threshold: Any = None,
        level: float = 0.95,
    ) -> Contrast:
        """Return the prediction with a feature set to b in every row, less that with it at a.

        The feature changes wherever it acts, so a grouping feature also moves rows between
        groups. The result is causal only if the feature was randomised, or as good as that given
        the other columns, and none of those is affected by it.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
        feature : str or int
            A column's name or position.
        a, b : number or level
            None stands for a missing value, in a column that had some in `fit`.
        threshold : float or class label, default=None
            Compare P(y > threshold), which for times is survival to it. None compares a
            regressor's mean, the probability of a classifier's last class, or survival to the
            median time of the training events.
        level : float, default=0.95
            Probability of the credible intervals.

        Returns
        -------
        Contrast
        """
        return self._comparison(X, feature, a, b, threshold, level).contrast()

    def report(self, X: Table = None, y: Table = None) -> "Report":
        """Write up the fit as one HTML page, which holds no rows and needs no network.

        It needs the `plot` extra.

        Parameters
        ----------
        X : table of shape (n_samples, n_features), default=None
        y : array-like of shape (n_samples,), default=None
            Held-out rows, for scores and calibration.

        Returns
        -------
        Report
        """
        from .._report import make_report  # The page is built on the estimators and their plots.

        return make_report(self, X, y)

    def _comparison(
        self, X: Table, feature: str | int, a: Any, b: Any, threshold: Any, level: float
    ) -> Comparison:
        problem = self._fitted().problem
        check_level(level)
        index, codes, change = read_change(problem, feature, a, b)
        subject = f"{self._value_name(threshold)}, with {change}"
        before, after = (self._predictive(X, (index, code)) for code in codes)
        values = partial(self._values_by_draw, threshold=threshold)
        return Comparison(before, after, values, subject, float(level))


def warn_of_disagreement(subject: str) -> None:
    """Warn at the line that asked for a summary."""
    warnings.warn(
        f"The chains disagree on the {subject}, so another seed may give others. Raise n_iter, or "
        "continue these chains with set_params(warm_start=True).fit(X, y).",
        ConvergenceWarning,
        stacklevel=3,
    )
