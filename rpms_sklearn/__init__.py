"""Dirichlet-process mixtures of sparse regressions, as scikit-learn estimators."""

from . import _estimators, datasets, plotting
from ._posterior.contrast import Contrast
from ._posterior.groups.summary import GroupSummary
from ._posterior.partitions.summary import ClusterSummary
from ._posterior.partitions.uncertainty import CredibleBall
from ._report import Report
from ._scoring import cross_val_exceedance, make_brier_scorer
from ._version import __version__ as __version__

__all__ = [
    "ClusterSummary",
    "CompetingRisks",
    "Contrast",
    "CredibleBall",
    "GroupSummary",
    "RPMSClassifier",
    "RPMSRegressor",
    "RPMSSurvival",
    "Report",
    "SSPClassifier",
    "SSPRegressor",
    "SSPSurvival",
    "cross_val_exceedance",
    "datasets",
    "make_brier_scorer",
    "plotting",
]

# Pickles name a class or a function by its module, and must name only public ones. So the
# estimators are defined here: inspect.getsource cannot find a class whose __module__ was changed.
make_brier_scorer.__module__ = cross_val_exceedance.__module__ = __name__


@_estimators.estimator
class RPMSRegressor(_estimators.MixtureRegressor):
    """Random Partition Model with covariate Selection, for a number, a count or an amount.

    By default all rows share one sparse regression, with curves and interactions, on a learned
    scale of y and with a spread that follows x. Where the data call for it, a mixture adds
    components with effects of their own. A row's covariates say which it is likely to follow,
    through gates and through Dirichlet-process clusters of x.

    `paper` gives the published model, in which each cluster has its own linear regression.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    {attributes}

    See Also
    --------
    SSPRegressor : The same without a model of the covariates.
    RPMSClassifier : For two classes, or ordered ones.
    RPMSSurvival : For censored times.

    References
    ----------
    W. Barcella, M. De Iorio, G. Baio and J. Malone-Lee (2015). Variable selection in covariate
    dependent random partition models: an application to urinary tract infection.
    arXiv:1501.03537.

    Examples
    --------
    >>> from rpms_sklearn import RPMSRegressor, datasets
    >>> X, y = datasets.load_blood_pressure(return_X_y=True, as_frame=True)
    >>> X = X[["age", "sex"]]
    >>> model = RPMSRegressor(random_state=0).fit(X, y)
    >>> model.predict_proba(X[:3], threshold=140).shape
    (3, 2)
    >>> sorted(model.summarize_groups().descriptions)
    ['sex = female', 'sex = male']
    >>> 5 < model.contrast(X, "age", 40, 60).mean < 15
    True
    """

    profile_prior: tuple[float, float] | str = "auto"


@_estimators.estimator
class SSPRegressor(_estimators.MixtureRegressor):
    """Spike and Slab Prior model: `RPMSRegressor` without a model of the covariates.

    By default it has the same shared regression, with curves, interactions, a learned scale of y
    and a spread that follows x. It has no clusters of x, and by default all rows in an arm have the
    same chances of following each component of the mixture.

    `paper` gives the published competitor of RPMS, a Dirichlet-process mixture of sparse linear
    regressions.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    {attributes}

    See Also
    --------
    RPMSRegressor : The same, with components that depend on the covariates.

    References
    ----------
    W. Barcella, M. De Iorio, G. Baio and J. Malone-Lee (2015). Variable selection in covariate
    dependent random partition models: an application to urinary tract infection.
    arXiv:1501.03537.

    Examples
    --------
    >>> from rpms_sklearn import SSPRegressor, datasets
    >>> X, y = datasets.load_blood_pressure(return_X_y=True, as_frame=True)
    >>> model = SSPRegressor(random_state=0).fit(X, y)
    >>> model.predict_quantiles(X[:3], [0.05, 0.95]).shape
    (3, 2)
    """


@_estimators.estimator
class RPMSClassifier(_estimators.MixtureClassifier):
    """RPMS for two classes, with labels of any type, or for several ordered ones.

    All rows share one sparse probit regression, with curves and interactions. Where the data call
    for it, a mixture adds components, whose chances depend on the covariates. Printed effects are
    differences in probability. Coefficients are in probit units, and a positive one favours the
    later entries of `classes_`.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
    {attributes}

    See Also
    --------
    SSPClassifier : The same without a model of the covariates.
    RPMSRegressor : For a number, which also gives P(y > threshold).

    Examples
    --------
    >>> from rpms_sklearn import RPMSClassifier, datasets
    >>> X, systolic = datasets.load_blood_pressure(return_X_y=True, as_frame=True)
    >>> model = RPMSClassifier(random_state=0).fit(X, systolic >= 140)
    >>> model.classes_.tolist()
    [False, True]
    >>> model.contrast(X, "age", 40, 60).interval[0] > 0
    True
    """

    profile_prior: tuple[float, float] | str = "auto"


@_estimators.estimator
class SSPClassifier(_estimators.MixtureClassifier):
    """SSP for classes: `RPMSClassifier` without a model of the covariates.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
    {attributes}
    """


@_estimators.estimator
class RPMSSurvival(_estimators.MixtureSurvival):
    """RPMS for a censored time: an accelerated failure time model with a learned shape.

    All rows share one sparse regression of log time, with curves and interactions, on a learned
    scale and with a spread that follows x. Where the data call for it, a mixture adds components,
    whose chances depend on the covariates. Hazards need not be proportional.

    y has two fields or columns: (event, time) by position, or the bounds (lower, upper) of
    each time. Effects are ratios of median times: above 1, the event comes later.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    unique_times_ : ndarray of shape (n_unique_times,)
        The distinct finite times in the training y.
    {attributes}

    See Also
    --------
    SSPSurvival : The same without a model of the covariates.
    make_brier_scorer : A Brier score that is weighted for censoring.

    Examples
    --------
    A synthetic trial, in which the treatment doubles the time and follow-up ends at 3:

    >>> import numpy as np
    >>> from rpms_sklearn import RPMSSurvival
    >>> rng = np.random.default_rng(0)
    >>> X = np.column_stack([rng.integers(0, 2, 400), rng.normal(size=400)])
    >>> time = 2.0 ** X[:, 0] * rng.lognormal(0, 0.5, 400)
    >>> y = np.column_stack([time < 3, np.minimum(time, 3)])
    >>> model = RPMSSurvival(treatment=0, random_state=0).fit(X, y)
    >>> model.predict_quantiles([[0, 0], [1, 0]], [0.5]).round().tolist()
    [[1.0], [2.0]]
    """

    profile_prior: tuple[float, float] | str = "auto"


@_estimators.estimator
class SSPSurvival(_estimators.MixtureSurvival):
    """SSP for a censored time: `RPMSSurvival` without a model of the covariates.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    unique_times_ : ndarray of shape (n_unique_times,)
        The distinct finite times in the training y.
    {attributes}
    """


class CompetingRisks(_estimators.CauseSpecificModels):
    """Cumulative incidences of causes that exclude each other, from a survival model of each.

    Each cause is fitted with the others as censoring, and their hazards are combined draw by draw.
    That does not assume that the causes are independent.

    Parameters
    ----------
    estimator : RPMSSurvival or SSPSurvival
        It is copied for each cause. The copies' seeds derive from its `random_state`.
    censored : label, default=0
        The value of y's first column that means that no event was seen.

    Attributes
    ----------
    causes_ : ndarray of shape (n_causes,)
        The other values, sorted.
    estimators_ : list of estimators
        One for each cause. Their summaries are of its hazard, and not of its incidence.
    unique_times_ : ndarray of shape (n_unique_times,)
        The distinct times in the training y.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of shape (n_features,)
        Only if X has column names.

    Examples
    --------
    Synthetic times, of which the second cause comes first twice as often:

    >>> import numpy as np
    >>> from rpms_sklearn import CompetingRisks, RPMSSurvival
    >>> rng = np.random.default_rng(0)
    >>> X, times = rng.normal(size=(600, 2)), rng.exponential([4.0, 1.0, 0.5], (600, 3))
    >>> y = np.column_stack([times.argmin(axis=1), times.min(axis=1)])
    >>> model = CompetingRisks(RPMSSurvival(random_state=0)).fit(X, y)
    >>> model.predict_cumulative_incidence(X, [1.0]).mean(axis=0).round(1).tolist()
    [[0.3], [0.6]]
    """
