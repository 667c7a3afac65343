"""The questions about a change: of any column, or of the treatment."""

from typing import Any

import numpy as np

from .._arguments import check_level
from .._fitting.fit import Fit
from .._optional import require
from .._posterior import treatment
from .._posterior.balance import balance
from .._posterior.comparison import Comparison
from .._posterior.contrast import Contrast
from .._posterior.measures import read_measure, read_quantity, usual_time
from .._posterior.predictive.distribution import Predictive
from .._posterior.setting import read_setting
from .._posterior.subgroup_effects import subgroup_effects
from .._posterior.units import unit_effects
from .._typing import Table


class EffectsMixin:
    """The methods of `BaseMixture` that compare."""

    def contrast(
        self,
        X: Table,
        feature: str | int,
        a: Any,
        b: Any,
        *,
        threshold: Any = None,
        horizon: float | None = None,
        measure: str = "difference",
        level: float = 0.95,
    ) -> Contrast:
        """Compare the model's predictions with a feature set to b in every row, and set to a.

        The feature changes wherever it acts, and the other columns are held fixed, missing values
        too. Unless it is the estimator's `treatment`, the prior draws its effect towards none. The
        result is causal only if the feature was randomised, or as good as that given the other
        columns, and none of those is affected by it.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
        feature : str or int
            A column's name or position.
        a, b : number or category
            None stands for a missing value, in a column that had some in `fit`.
        threshold : float or class label, default=None
            Compare P(y > threshold), which for times is survival to it. With no `horizon` either,
            this compares a regressor's mean, the probability of a classifier's last class, or
            survival to the median time of the training events.
        horizon : float, default=None
            Compare the mean of min(y, horizon), which for times is the restricted mean.
        measure : {"difference", "ratio", "odds_ratio"}, default="difference"
            How the two averages over the rows are compared.
        level : float, default=0.95
            Probability of the credible intervals.

        Returns
        -------
        Contrast

        See Also
        --------
        treatment_effect : The treatment's average effect, corrected for the model's errors.

        Examples
        --------
        A synthetic trial, in which the treatment adds 2:

        >>> import numpy as np
        >>> from rpms_sklearn import RPMSRegressor
        >>> rng = np.random.default_rng(0)
        >>> X = np.column_stack([rng.integers(0, 2, 400), rng.normal(size=400)])
        >>> y = 2 * X[:, 0] + X[:, 1] + rng.normal(size=400)
        >>> model = RPMSRegressor(treatment=0, random_state=0).fit(X, y)
        >>> round(model.contrast(X, 0, 0, 1).mean)
        2
        """
        return self._comparison(X, feature, a, b, threshold, horizon, measure, level).contrast()

    def treatment_effect(
        self,
        a: Any,
        b: Any,
        *,
        threshold: Any = None,
        horizon: float | None = None,
        measure: str = "difference",
        among: Table = None,
        level: float = 0.95,
    ) -> Contrast:
        """Return the doubly robust average effect of arm b against arm a, in the training rows.

        The model's averages are corrected by its residuals, weighted by the inverse propensity. So
        the result is right if either the regression or the propensity is, and in a randomised trial
        always. With censoring, either the survival model or that of who is lost must be right too.
        It assumes that X holds every common cause of y and the treatment, or of y and censoring.
        With units it is the average over rows, so a large unit counts for more. A continuous dose,
        times in intervals, and very few rows or events have no correction: the result is then the
        model's own, and says so.

        Parameters
        ----------
        a, b : number or category
            Two of `arms_`, or two doses.
        threshold : float or class label, default=None
            Compare P(y > threshold). With no `horizon` either, this compares a regressor's mean,
            the probability of a classifier's last class, or survival to the summary's time.
        horizon : float, default=None
            Compare the mean of min(y, horizon), which for times is the restricted mean.
        measure : {"difference", "ratio", "odds_ratio"}, default="difference"
            How the two averages are compared. Ratios are thus marginal.
        among : "treated" or array-like of bool of shape (n_samples,), default=None
            The rows that had b, or a mask made from what was known before treatment. None is all.
            A mask follows the training rows by position, whatever its index.
        level : float, default=0.95
            Probability of the credible intervals.

        Returns
        -------
        Contrast
            Its `per_row` is the model's, for the rows of `among`.

        See Also
        --------
        subgroup_effects : The same in each of some subgroups, with their differences.
        """
        comparison = self._compare_arms(a, b, threshold, horizon, measure, level)
        return treatment.treatment_effect(comparison, among, comparison.before.draws.n_draws)

    def subgroup_effects(
        self,
        a: Any,
        b: Any,
        by: Any,
        *,
        threshold: Any = None,
        horizon: float | None = None,
        measure: str = "difference",
        level: float = 0.95,
    ) -> Any:
        """Return `treatment_effect` within each subgroup, and how the subgroups differ.

        This is for subgroups that were named in advance: nothing is shrunk, and nothing allows for
        their number. All share one bootstrap, so that their differences have intervals. With a
        visit as `by`, it is the effect at each visit, among the rows that were seen.

        Parameters
        ----------
        a, b : number or category
            Two of `arms_`.
        by : str, int or array-like of shape (n_samples,)
            A column's name or position, or a label for each training row, by position. A number is
            cut into thirds, unless it has at most six values or counts the visits of a unit. Rows
            with a missing value are a subgroup too.
        threshold, horizon, measure, level
            As in `treatment_effect`.

        Returns
        -------
        pandas.DataFrame
            One row for each subgroup, in order: "subgroup", its rows in each arm as "n_a" and
            "n_b", and the columns of `Contrast.to_frame`. "interaction" is its estimate less the
            first subgroup's, or for a ratio over it, between "interaction_lower" and
            "interaction_upper". Where an arm has too few rows or events there is a warning, the
            "estimator" is "model" or "none", and the interaction is NaN.
        """
        pandas = require("pandas", "subgroup_effects")
        comparison = self._compare_arms(a, b, threshold, horizon, measure, level)
        return pandas.DataFrame(subgroup_effects(comparison, by, comparison.before.draws.n_draws))

    def balance(self, among: Table = None) -> Any:
        """Return each term's standardised difference between the arms.

        Parameters
        ----------
        among : "treated" or array-like of bool of shape (n_samples,), default=None
            As in `treatment_effect`. With "treated", the first arm is weighted to resemble each of
            the others.

        Returns
        -------
        pandas.DataFrame
            One row for each term and each arm but the first, which is in "against". "plain" is
            the difference of means over the pooled standard deviation, and "weighted" the same with
            rows weighted by their inverse propensity. Within 0.1 of zero counts as balanced.
        """
        problem = self._fitted().problem
        table = require("pandas", "balance").DataFrame(balance(problem, among))
        table.insert(2, "against", problem.arms.labels[0])
        return table

    def random_effects(self, *, level: float = 0.95) -> Any:
        """Return each unit's own intercept and slopes, as departures from the population's.

        Parameters
        ----------
        level : float, default=0.95
            Probability of the credible intervals.

        Returns
        -------
        pandas.DataFrame
            One row for each unit and term, with "effect", "lower" and "upper". They are in the
            units of y, of log y for the log link and for times, or probit units for classes. The
            intercept is that where the columns of `random_slopes` are 0.
        """
        fit = self._fitted()
        check_level(level)
        pandas = require("pandas", "random_effects")
        return pandas.DataFrame(unit_effects(fit.problem, fit.draws, level))

    def _fitted(self) -> Fit:
        raise NotImplementedError

    def _predictive(self, X: Table, fixed: tuple[int, float | None] | None = None) -> Predictive:
        raise NotImplementedError

    def _compare_arms(
        self, a: Any, b: Any, threshold: Any, horizon: Any, measure: str, level: float
    ) -> Comparison:
        problem, draws = self._fitted().problem, self._fitted().draws
        check_level(level)
        setting = treatment.read_arms(problem, a, b)
        if threshold is None and horizon is None and problem.y.ndim == 2:
            threshold = usual_time(problem)
        quantity = read_quantity(problem, threshold, horizon)
        compared = read_measure(problem, quantity, measure)
        return treatment.compare_arms(problem, draws, setting, quantity, compared, float(level))

    def _comparison(
        self,
        X: Table,
        feature: str | int,
        a: Any,
        b: Any,
        threshold: Any,
        horizon: Any,
        measure: str,
        level: float,
    ) -> Comparison:
        problem = self._fitted().problem
        check_level(level)
        setting = read_setting(problem, feature, a, b)
        quantity = read_quantity(problem, threshold, horizon)
        compared, index = read_measure(problem, quantity, measure), setting.feature
        if np.isnan(setting.codes).any():
            before, after = (self._predictive(X, (index, code)) for code in setting.codes)
        else:
            rows = self._predictive(X, (index, None))
            before, after = (rows.with_value(index, code) for code in setting.codes)
        return Comparison(before, after, setting, quantity, compared, float(level))
