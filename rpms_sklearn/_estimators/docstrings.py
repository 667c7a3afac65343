"""The documentation of every constructor parameter and shared attribute, once."""

import inspect
import re
from collections.abc import Collection

_PARAMETERS = """
link : {"identity", "log"}, default="identity"
    "log" is for counts, and for amounts that are positive or zero. Effects are then ratios.
ties : {"auto", "ignore"}, default="auto"
    With "auto", a repeated y stands for the interval between its neighbours, and keeps a
    probability of its own in predictions.
threshold : float, default=None
    Default for `predict_proba`. None is the median of the training y, or the value below
    it if none is above.
structure : {"auto", "layered", "flat"}, default="auto"
    "layered" has one shared regression, a few components that depart from it, and clusters
    that describe x. "flat" has one linear regression for each cluster, as in the paper. "auto"
    is layered unless a parameter marked "Flat only" is not at its default, which gives a
    warning.
ordinal : bool, default=False
    Take several classes, in the order of an ordered categorical or else of their numbers.
    The cut points between them are learned.
covariate_types : str, list or dict, default="auto"
    "binary", "categorical", "continuous" or "auto": for all columns, for each, or by
    column name or position. With "auto", two distinct values make a column binary, text
    and categories are categorical, and other numbers are continuous.
rules : "auto" or bool, default="auto"
    Give each component a gate: a sparse function of x that makes it likelier for some rows.
    "auto" is on for RPMS, and for SSP has the treatment alone. A flat model has no gates.
curves : bool, default=True
    Let the effect of a continuous column be a spline, or step. A flat model has no curves.
interactions : bool, default=True
    Let the shared regression have interactions of two columns, one from `regression_features`
    and one from `grouping_features`. A flat model has none.
treatment : str or int, default=None
    The column that the study is about, by name or position: two or more arms, or a number
    such as a dose. Its effect is not shrunk, is adjusted for its propensity, and leads the
    summary. It decides no cluster or group. Layered only.
random_intercept : str or int, default=None
    The column that says which *unit*, such as a patient or a site, each row belongs to. Each unit
    gets an intercept of its own. The column may hold any labels, and is no covariate. In
    prediction, an unseen or blank unit is a new one. Layered only.
random_slopes : list of str or int, default=None
    Numeric or binary columns whose slopes also differ by unit.
grouping_features : list of str or int, default=None
    Columns, by name or position, that may decide a row's cluster and component, and change
    the effects of others. None is all but the treatment, and all in every flat model.
regression_features : list of str or int, default=None
    Columns, by name or position, that may have effects. None is all, as in every flat model.
noise_precision_prior : (shape, rate), default=(1.0, 1.0)
    Gamma prior on the shared precision λ. With noise per component it is the prior on 1 / λ,
    and the components' precisions have mean λ.
concentration_prior : (shape, rate) or float, default=(1.0, 1.0)
    Gamma prior on the concentration α of the Dirichlet process. One number fixes α.
    A layered SSP has no clusters, and takes it for the expected number of further components.
noise : {"cluster", "shared"}, default="cluster"
    With "cluster", each component has its own noise precision, and in a layered model the
    spread also follows `regression_features`. "shared" is one spread for all rows.
warp : bool, default=True
    Learn an increasing transformation of y together with the regression. Results stay in
    the units of y. A flat model has none.
n_iter : "auto" or int, default="auto"
    Iterations of each chain in one call of `fit`, burn-in included. "auto" runs 300, and more while
    the chains have not converged and more would help. 200 is enough to compare settings.
max_iter : int, default=None
    The cap for "auto", which is otherwise 5,000. With a whole `n_iter`, go on up to this many while
    the chains have not converged.
burn_in : int, default=None
    Iterations to discard from the start of each chain. None is half of all. For a layered "auto"
    it is 100, or a tenth if that is more.
n_chains : int, default=4
max_draws : int, default=1000
    Most states kept for prediction and summaries, over all chains, evenly spaced.
init_clusters : "auto", int or list of int, default="auto"
    Clusters at the start, for all chains or for each. "auto" differs by chain. A layered
    model has at most 32. A layered SSP takes it for components,
    and then makes no search for a start.
warm_start : bool, default=False
    Continue the previous chains for `n_iter` more iterations, on the same data and prior.
n_jobs : int, default=None
    Chains to run at once, through joblib. It has no effect on the result.
random_state : int, RandomState or Generator, default=None
verbose : int, default=0
    Show a progress bar.
fit_intercept : bool, default=True
    Flat only. Give each cluster an intercept, which is never selected out.
standardize : bool, default=True
    Flat only. Put y and the continuous columns on unit scale, which the priors then refer
    to, and draw in values that lie far from all others. Results are in the data's own units.
    A layered model always does this, so False also selects the flat model.
slab_mean : "learn" or float, default="learn"
    Flat only. Mean of a covariate's non-zero coefficients. Learning it lets clusters share
    an effect.
slab_precision_prior : (shape, rate), default=(1.0, 0.02)
    Flat only. Gamma prior on the precision of a covariate's non-zero coefficients.
sparsity_prior : (a, b), default=(2.0, 0.2)
    Flat only. Beta prior on each covariate's π. A coefficient is zero with probability π w.
spike_weight_prior : (a, b), default=(1.0, 0.1)
    Flat only. Sets w = a / (a + b).
sampler : {"fast", "neal8"}, default="fast"
    Flat only. Both have the same posterior. "neal8" is the paper's algorithm, and far slower.
n_aux : int, default=None
    Flat only. Auxiliary clusters of the allocation step. None is 2 for "fast" and 100 for
    "neal8".
cluster_moves : {"all", "split-merge", "none"}, default="all"
    Flat only. What the "fast" sampler does beyond one pass over the rows. Less gives quicker
    iterations and the same posterior, but chains then agree less often.
profile_prior : "auto" or (a, b), default="auto"
    Beta prior on a binary covariate's frequency in a cluster; a categorical one has b for
    its commonest level and a for each other. "auto" centres it on the overall frequency,
    and in wide or sparse tables makes it strong for columns that go with nothing else.
"""

_ATTRIBUTES = """
trace_ : dict of ndarray of shape (n_chains, iterations after burn-in)
    "n_clusters", "concentration", "noise_precision", "log_likelihood", and for each term
    "sparsity[name]" (π) and "slab_precision[name]" (τ). A layered fit adds
    "outcome_log_likelihood", "n_regressions" (the components), "evenness" (κ),
    "prediction[0]" to "prediction[7]" (the chance that y is above its centre, at eight fixed
    training rows), and each term's average "effect[name]". With units it adds their
    "unit_sd[name]" and "unit_correlation[name, name]".
rhat_, ess_ : dict of float
    Rank-normalised split R-hat and bulk effective sample size of each trace.
converged_ : bool
    Whether the rule of convergence held: `fit` warns exactly when it did not. Predictions and
    effects, and a flat fit's concentration and noise, need an R-hat of at most 1.05 with 100
    effective draws, or a Monte Carlo error that is too small to matter.
inclusion_probabilities_ : ndarray of shape (n_features,)
    Probability that a covariate has an effect in at least one component. With a flat fit's
    many clusters this is high even under the prior: see `predict_inclusion`, `sample_coef`
    and `feature_importances_` instead.
feature_importances_ : ndarray of shape (n_features,)
    Each covariate's share of the fitted regression effects. It does not count what a
    covariate tells about a row's cluster or component.
term_names_ : ndarray of shape (n_terms,)
    The columns as encoded, without the intercept: such as "age", "site=north" and
    "age (missing)".
arms_ : ndarray of shape (n_arms,) or None
    The treatment's arms in order. None without a treatment, and for a continuous dose.
propensity_ : ndarray of shape (n_samples, n_arms) or None
    Each training row's chance of each arm, held away from 0, or in one column its expected dose.
structure_ : {"layered", "flat"}
    The structure that was fitted.
n_iter_ : int
    Iterations that each chain has run in all.
n_features_in_ : int
feature_names_in_ : ndarray of shape (n_features,)
    Only if X has column names that are all strings.
"""


def fill_in(docstring: str, names: Collection[str]) -> str:
    """Put the entries of those parameters for {parameters}, and the attributes for {attributes}."""
    entries = re.split(r"\n(?=\w)", _PARAMETERS.strip())
    own = "\n".join(entry for entry in entries if entry.partition(" ")[0] in names)
    return inspect.cleandoc(docstring).format(parameters=own, attributes=_ATTRIBUTES.strip())
