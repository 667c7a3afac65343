"""The two public estimators: their parameters and their documentation."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from .._typing import Pair, Seed
from .analysis import AnalysisMethods
from .base import PAPER_SETTINGS
from .prediction import PredictionMethods

_SHARED_DOC = """
    Parameters
    ----------
    fit_intercept : bool, default=True
        Give each cluster an intercept, which is never selected out.
    standardize : bool, default=True
        Put y and the continuous columns on unit scale, which the priors then refer to, and
        draw in values that lie far from all others. Results are in the data's own units.
    covariate_types : str, list or dict, default="auto"
        "binary", "categorical", "continuous" or "auto": for all columns, for each, or by
        column name or position. With "auto", two distinct values make a column binary, text
        and categories are categorical, and other numbers are continuous.
    slab_mean : "learn" or float, default="learn"
        Mean of a covariate's non-zero coefficients. Learning it lets clusters share an effect.
    slab_precision_prior : (shape, rate), default=(1.0, 0.02)
        Gamma prior on the precision of a covariate's non-zero coefficients.
    sparsity_prior : (a, b), default=(2.0, 0.2)
        Beta prior on each covariate's π. A coefficient is zero with probability π w.
    spike_weight_prior : (a, b), default=(1.0, 0.1)
        Sets w = a / (a + b).
    noise : {{"cluster", "shared"}}, default="cluster"
        Whether each cluster has its own noise precision.
    noise_precision_prior : (shape, rate), default=(1.0, 1.0)
        Gamma prior on the shared precision λ. With noise per cluster it is the prior on 1 / λ,
        and the clusters' precisions have mean λ.
    concentration_prior : (shape, rate) or float, default=(1.0, 1.0)
        Gamma prior on the concentration α of the Dirichlet process. One number fixes α.{profile}
    ties : {{"auto", "ignore"}}, default="auto"
        With "auto", a repeated y stands for the interval between its neighbours, and keeps a
        probability of its own in predictions.
    threshold : float, default=None
        Default for `predict_proba`. None is the median of the training y.
    n_iter : int, default=1000
        Sweeps of each chain in one call of `fit`, burn-in included.
    burn_in : int, default=None
        Sweeps to discard from the start of each chain. None is half of the first `n_iter`.
    n_chains : int, default=4
    max_draws : int, default=1000
        Most states kept for prediction and summaries, over all chains, evenly spaced.
    init_clusters : "auto", int or list of int, default="auto"
        Clusters at the start, for all chains or for each. "auto" differs by chain: from 16
        to 4, or from 1 to 4 for SSP and for tables with over 200 terms.
    sampler : {{"fast", "neal8"}}, default="fast"
        Both have the same posterior. "neal8" is the paper's algorithm, and far slower.
    n_aux : int, default=None
        Auxiliary clusters of the allocation step. None is 2 for "fast" and 100 for "neal8".
    cluster_moves : {{"all", "split-merge", "none"}}, default="all"
        What the "fast" sampler does beyond one pass over the rows. Less gives quicker sweeps and
        the same posterior, but chains then agree less often.
    warm_start : bool, default=False
        Continue the previous chains for `n_iter` more sweeps, on the same data and prior.
    n_jobs : int, default=None
        Chains to run at once, through joblib. It has no effect on the result.
    random_state : int, RandomState or Generator, default=None
    verbose : int, default=0
        Show a progress bar.

    Attributes
    ----------
    trace_ : dict of ndarray of shape (n_chains, sweeps after burn-in)
        "n_clusters", "concentration", "noise_precision", "log_likelihood", and for each term
        "sparsity[name]" (π) and "slab_precision[name]" (τ).
    rhat_, ess_ : dict of float
        Rank-normalised split R-hat and bulk effective sample size of each trace.
    inclusion_probabilities_ : ndarray of shape (n_features,)
        Probability that a covariate is non-zero in at least one cluster. With many clusters
        this is high even under the prior: see `predict_inclusion`, `sample_coef` and
        `feature_importances_` instead.
    feature_importances_ : ndarray of shape (n_features,)
        Each covariate's share of the fitted regression effects. It does not count what a
        covariate tells about a row's cluster.
    term_names_ : ndarray of shape (n_terms,)
        The regression's terms, without the intercept.
    n_iter_ : int
        Sweeps that each chain has run in all.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only if X has column names that are all strings.
"""
_PROFILE_DOC = """
    profile_prior : "auto" or (a, b), default="auto"
        Beta prior on a binary covariate's frequency in a cluster; a categorical one has b for
        its commonest level and a for each other. "auto" centres it on the overall frequency,
        and in wide or sparse tables makes it strong for columns that go with nothing else."""

_Types = str | Sequence[str] | Mapping[Any, str]


class _MixtureRegressor(PredictionMethods, AnalysisMethods):
    def __init__(
        self,
        *,
        fit_intercept: bool = True,
        standardize: bool = True,
        covariate_types: _Types = "auto",
        slab_mean: float | str = "learn",
        slab_precision_prior: Pair = (1.0, 0.02),
        sparsity_prior: Pair = (2.0, 0.2),
        spike_weight_prior: Pair = (1.0, 0.1),
        noise: str = "cluster",
        noise_precision_prior: Pair = (1.0, 1.0),
        concentration_prior: Pair | float = (1.0, 1.0),
        ties: str = "auto",
        threshold: float | None = None,
        n_iter: int = 1000,
        burn_in: int | None = None,
        n_chains: int = 4,
        max_draws: int = 1000,
        init_clusters: int | Sequence[int] | str = "auto",
        sampler: str = "fast",
        n_aux: int | None = None,
        cluster_moves: str = "all",
        warm_start: bool = False,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.covariate_types = covariate_types
        self.slab_mean = slab_mean
        self.slab_precision_prior = slab_precision_prior
        self.sparsity_prior = sparsity_prior
        self.spike_weight_prior = spike_weight_prior
        self.noise = noise
        self.noise_precision_prior = noise_precision_prior
        self.concentration_prior = concentration_prior
        self.ties = ties
        self.threshold = threshold
        self.n_iter = n_iter
        self.burn_in = burn_in
        self.n_chains = n_chains
        self.max_draws = max_draws
        self.init_clusters = init_clusters
        self.sampler = sampler
        self.n_aux = n_aux
        self.cluster_moves = cluster_moves
        self.warm_start = warm_start
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose


class RPMSRegressor(_MixtureRegressor):
    __doc__ = """Random partition model with covariate selection.

    A Dirichlet-process mixture in which each cluster has a sparse linear regression and a
    distribution of the covariates. A new row is weighted to clusters by its covariates.
    """ + _SHARED_DOC.format(profile=_PROFILE_DOC)

    _paper_settings: ClassVar[dict[str, Any]] = PAPER_SETTINGS | {"profile_prior": (1.0, 1.0)}

    def __init__(
        self,
        *,
        fit_intercept: bool = True,
        standardize: bool = True,
        covariate_types: _Types = "auto",
        slab_mean: float | str = "learn",
        slab_precision_prior: Pair = (1.0, 0.02),
        sparsity_prior: Pair = (2.0, 0.2),
        spike_weight_prior: Pair = (1.0, 0.1),
        noise: str = "cluster",
        noise_precision_prior: Pair = (1.0, 1.0),
        concentration_prior: Pair | float = (1.0, 1.0),
        profile_prior: Pair | str = "auto",
        ties: str = "auto",
        threshold: float | None = None,
        n_iter: int = 1000,
        burn_in: int | None = None,
        n_chains: int = 4,
        max_draws: int = 1000,
        init_clusters: int | Sequence[int] | str = "auto",
        sampler: str = "fast",
        n_aux: int | None = None,
        cluster_moves: str = "all",
        warm_start: bool = False,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        super().__init__(
            fit_intercept=fit_intercept,
            standardize=standardize,
            covariate_types=covariate_types,
            slab_mean=slab_mean,
            slab_precision_prior=slab_precision_prior,
            sparsity_prior=sparsity_prior,
            spike_weight_prior=spike_weight_prior,
            noise=noise,
            noise_precision_prior=noise_precision_prior,
            concentration_prior=concentration_prior,
            ties=ties,
            threshold=threshold,
            n_iter=n_iter,
            burn_in=burn_in,
            n_chains=n_chains,
            max_draws=max_draws,
            init_clusters=init_clusters,
            sampler=sampler,
            n_aux=n_aux,
            cluster_moves=cluster_moves,
            warm_start=warm_start,
            n_jobs=n_jobs,
            random_state=random_state,
            verbose=verbose,
        )
        self.profile_prior = profile_prior


class SSPRegressor(_MixtureRegressor):
    __doc__ = """Dirichlet-process mixture of regressions with a spike-and-slab prior.

    This is `RPMSRegressor` without a model of the covariates: a new row is weighted to
    clusters by their sizes alone.
    """ + _SHARED_DOC.format(profile="")
