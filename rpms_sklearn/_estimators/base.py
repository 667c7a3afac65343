"""What all estimators share: fitting, storing, and the questions that any fit can answer."""

from collections.abc import Mapping, Sequence
from dataclasses import field
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._arguments import (
    check_choice,
    check_integer,
    check_level,
    check_numbers,
    draw_entropy,
    is_pair,
)
from .._fitting import arviz, storage
from .._fitting.clusters import find_clusters
from .._fitting.fit import Fit
from .._fitting.run import fit_chains
from .._fitting.structures import structure_of
from .._model.outcomes import Outcome
from .._model.problem import make_problem
from .._posterior import convergence, diagnostics, effects
from .._posterior.agreement import warn_of_disagreement
from .._posterior.designs import Design
from .._posterior.draws import by_chain
from .._posterior.groups.findings import find
from .._posterior.groups.summary import GroupSummary, summarize
from .._posterior.groups.terms import read_reference
from .._posterior.measures import read_quantity
from .._posterior.partitions import uncertainty as partition_uncertainty
from .._posterior.partitions.summary import ClusterSummary
from .._posterior.predictive.distribution import Predictive
from .._report import Report, make_report
from .._tables.labels import REVISION
from .._tables.notices import warn
from .._tables.reader import TableReader, response_name
from .._typing import Array, Pair, Seed, Table
from .effects import EffectsMixin
from .parameters import check_parameters, resolve_structure
from .settings import FlatSettings, parameter_names, parameters


class LearnedOutcome(NamedTuple):
    """What an estimator makes of the training y."""

    y: Array
    outcome: Outcome
    advice: list[str]  # To give as warnings.
    attributes: dict[str, Array]  # To set once the fit has succeeded.


@parameters
class BaseMixture(EffectsMixin, BaseEstimator):
    """A mixture of sparse regressions. A subclass says how to read y, and what to predict of it.

    All predictions read one predictive distribution, and only ``sample_*`` are random. ``fit`` does
    none of the summaries' work.
    """

    covariate_types: str | Sequence[str] | Mapping[Any, str] = "auto"
    rules: bool | str = "auto"
    curves: bool = True
    interactions: bool = True
    treatment: str | int | None = None
    random_intercept: str | int | None = None
    random_slopes: Sequence[str | int] | None = None
    grouping_features: Sequence[str | int] | None = None
    regression_features: Sequence[str | int] | None = None
    noise_precision_prior: Pair = (1.0, 1.0)
    concentration_prior: Pair | float = (1.0, 1.0)
    n_iter: int | str = "auto"
    max_iter: int | None = None
    burn_in: int | None = None
    n_chains: int = 4
    max_draws: int = 1000
    init_clusters: int | Sequence[int] | str = "auto"
    warm_start: bool = False
    n_jobs: int | None = None
    random_state: Seed = None
    verbose: int = 0

    _fixed_settings: ClassVar[dict[str, Any]] = {}  # Those that are not parameters here.

    if TYPE_CHECKING:  # fit sets these. At run time an annotation would declare a parameter.
        _fit: Fit = field(init=False)
        n_features_in_: int = field(init=False)
        feature_names_in_: Array = field(init=False)
        term_names_: Array = field(init=False)
        structure_: str = field(init=False)
        n_iter_: int = field(init=False)
        trace_: dict[str, Array] = field(init=False)
        rhat_: dict[str, float] = field(init=False)
        ess_: dict[str, float] = field(init=False)
        converged_: bool = field(init=False)
        inclusion_probabilities_: Array = field(init=False)
        feature_importances_: Array = field(init=False)
        arms_: Array | None = field(init=False)
        propensity_: Array | None = field(init=False)

    def fit(self, X: Table, y: Table) -> Self:
        """Sample from the posterior.

        If this fails or is interrupted, a previous fit stays as it was.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_features)
            Binary, categorical and continuous columns, with or without missing values.
        y : array-like of shape (n_samples,)
            The response, the class labels, or for survival the two columns (event, time) or
            (lower, upper).

        Returns
        -------
        self
        """
        params = self._settings()
        check_parameters(params)
        params["structure"] = resolve_structure(params)
        table = TableReader(X)
        inputs = BaseEstimator()  # Takes the feature names, so that self is not yet touched.
        validate_data(inputs, table.outline, skip_check_array=True)
        previous = vars(self).get("_fit") if params["warm_start"] else None
        revision = previous.problem.encoder.revision if previous else REVISION
        learned = self._learn_outcome(y, table.n_rows, params, revision)
        for advice in learned.advice:
            warn(advice)
        old = previous.problem if previous else None
        problem = make_problem(table, learned.y, learned.outcome, params, response_name(y), old)
        fit, disagreement = fit_chains(problem, params, previous)

        derived = _derived(fit)
        rhats, sizes = diagnostics.judge(derived["trace_"])
        results = learned.attributes | {
            "n_features_in_": table.n_columns,
            "term_names_": np.array(problem.encoder.term_names, dtype=object),
            "n_iter_": fit.chains[0].n_sweeps,
            "rhat_": rhats,
            "ess_": sizes,
            "converged_": not disagreement,
            "inclusion_probabilities_": effects.inclusion_probabilities(problem, fit.draws),
            "feature_importances_": effects.feature_importances(problem, fit.draws),
        }
        unfitted = {k: v for k, v in vars(self).items() if k != "feature_names_in_"}
        self.__dict__ = unfitted | vars(inputs) | results | derived | {"_fit": fit}
        for notice in Design(problem, fit.draws).notices():
            warn(notice)
        if disagreement:
            warn(disagreement, ConvergenceWarning)
        return self

    def predict_log_density(self, X: Table, y: Table) -> Array:
        """Return the log of the predictive density of each y, given its row.

        A value that is tied in the training data has a probability, not a density. For it,
        this is that probability divided by the width of the interval it stands for. A count,
        a class and a censored time get their probability.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
        y : array-like of shape (n_samples,)

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        predictive = self._predictive(X)
        return predictive.log_density(predictive.problem.response.read(y, predictive.n_rows))

    def predict_inclusion(self, X: Table) -> Array:
        """Return the probability that each covariate has an effect for the row.

        A covariate that acts through an interaction counts where its effect is not negligible:
        a tenth of the noise, over one standard deviation of the covariate.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            A covariate with several terms counts if any of them is non-zero.
        """
        return self._predictive(X).inclusion()

    def sample_coef(self, X: Table, n_samples: int = 1, random_state: Seed = None) -> Array:
        """Draw each row's own coefficients, in the data's units.

        They are those of a component that the row may follow. With interactions and a learned
        scale of y they are local effects, which differ from row to row. A curve counts by its
        trend. So a coefficient that is not zero may still be negligible: `predict_inclusion`
        judges that. To compare predictions at two values of a column, use `contrast`.

        Parameters
        ----------
        X : table of shape (n_rows, n_features)
        n_samples : int, default=1
        random_state : int, RandomState or Generator, default=None

        Returns
        -------
        ndarray of shape (n_rows, n_terms, n_samples)
            Terms are as in `term_names_`. One that is selected out is exactly 0, or exactly 1
            where effects are ratios.
        """
        check_integer("n_samples", n_samples, 1)
        rng = np.random.default_rng(draw_entropy(random_state))
        return self._predictive(X).sample_coef(rng, n_samples)

    def summarize_groups(
        self,
        *,
        level: float = 0.95,
        max_groups: int | None = None,
        reference: Mapping[Any, Any] | None = None,
    ) -> GroupSummary:
        """Find the groups of rows that differ in their effects, and describe them.

        Groups are the leaves of a short rule on the columns that modify an effect, or with a
        `treatment` its effect. Where the mixture has groups that no such rule gives, those
        *hidden* groups take their place. One group is a result too. The same fit always gives the
        same summary.

        Parameters
        ----------
        level : float, default=0.95
            Probability of the credible intervals.
        max_groups : int, default=None
            Most groups in the result. None is as many as the draws firmly have. With a number, the
            hidden groups of the most typical chains are shown even if others draw them otherwise,
            and the summary says so.
        reference : dict, default=None
            From a column to the category that its others are printed against. Otherwise that is an
            ordered categorical's first, the first of two, or the commonest. `coef` keeps its own.

        Returns
        -------
        GroupSummary

        See Also
        --------
        contrast : The effect of one change, for rows of your choice.
        summarize_clusters : The paper's summary, of the clusters.
        """
        fit = self._fitted()
        check_level(level)
        if max_groups is not None:
            check_integer("max_groups", max_groups, 1)
        chosen = read_reference(fit.problem, reference)
        findings = find(fit.problem, fit.draws, fit.partitions, max_groups, chosen)
        has_one_mind = findings.mixture is None or findings.mixture.chains_agree
        if chains_differ := findings.is_hidden and not has_one_mind:
            warn_of_disagreement("groups")
        agree = not chains_differ and self.converged_
        summary = summarize(findings, float(level), chains_agree=agree, limit=max_groups)
        if notice := summary._account.split_units:
            warn(notice)
        return summary

    def report(
        self,
        X: Table = None,
        y: Table = None,
        *,
        reference: Mapping[Any, Any] | None = None,
        threshold: Any = None,
    ) -> Report:
        """Write up the fit as one HTML page, which holds no rows and needs no network.

        A flat fit's page leads with its clusters. It needs the `plot` extra.

        Parameters
        ----------
        X : table of shape (n_samples, n_features), default=None
        y : array-like of shape (n_samples,), default=None
            Held-out rows, for scores and calibration.
        reference : dict, default=None
            As in `summarize_groups`.
        threshold : float or class label, default=None
            The time, or the threshold of y, for the treatment's effect and for the scores.

        Returns
        -------
        Report
        """
        return make_report(self, X, y, reference, threshold)

    def summarize_clusters(
        self,
        loss: str = "binder",
        *,
        costs: Pair = (1.0, 1.0),
        max_clusters: int | None = None,
        level: float = 0.95,
        n_restarts: int | None = None,
    ) -> ClusterSummary:
        """Find one partition of the training rows, and describe its clusters.

        The partition minimises the posterior expected loss. Its stable clusters are described, and
        effects are selected in them by averaging over all the partitions that were drawn. For the
        paper's own figures, a flat fit is also sampled again with the partition held fixed.

        In a layered fit a cluster describes x, and most effects are shared: `summarize_groups` is
        then the one to ask who differs. Where its clusters say nothing about y, the fit has seldom
        moved them, so this first runs a copy of the chains further. The same fit always gives the
        same summary.

        Parameters
        ----------
        loss : {"binder", "vi"}, default="binder"
            Binder's loss counts misplaced pairs, and tends to leave uncertain rows alone.
            The variation of information gives fewer clusters.
        costs : (float, float), default=(1.0, 1.0)
            The cost of parting rows that belong together (the paper's ℓ1), and of joining
            rows that belong apart (ℓ2). Raising the first gives fewer clusters.
        max_clusters : int, default=None
            Most clusters in the result. None is the median number in the draws, which for a layered
            fit leaves out those with under 0.5% of the rows. Allow many to let Binder's loss leave
            each uncertain row alone.
        level : float, default=0.95
            Probability of the credible intervals and of the credible ball.
        n_restarts : int, default=None
            Searches beyond the first, which starts at the best draw. None is between 2 and
            40, by the number of rows.

        Returns
        -------
        ClusterSummary
        """
        fit = self._fitted()
        check_choice("loss", loss, ("binder", "vi"))
        if not is_pair(costs):
            raise ValueError(f"costs must be a pair of positive numbers; got {costs!r}.")
        check_level(level)
        if max_clusters is not None:
            check_integer("max_clusters", max_clusters, 1)
        if n_restarts is not None:
            check_integer("n_restarts", n_restarts, 0)
        summary, chains_differ = find_clusters(
            fit, loss, costs, max_clusters, level, n_restarts, self.n_jobs
        )
        if chains_differ:
            warn_of_disagreement("clusters")
        return summary

    def posterior_similarity(self, rows: Table = None) -> Array:
        """Return the probability that each two training rows share a cluster.

        Parameters
        ----------
        rows : array-like of int, default=None
            Positions of the training rows to compare; None is all. At most 20,000.

        Returns
        -------
        ndarray of shape (n_rows, n_rows)
        """
        fit = self._fitted()
        labels = structure_of(fit.problem).with_mixed_clusters(fit, self.n_jobs).partitions.labels
        if rows is not None:
            positions = check_numbers("rows", rows, 0, labels.shape[1] - 1)
            if (positions % 1).any():
                raise ValueError("rows must hold integer positions.")
            rows = positions.astype(np.intp)
        return partition_uncertainty.similarity(labels, rows)

    def gelman_rubin(self, X: Table = None) -> dict[str, float]:
        """Return the classic Gelman-Rubin statistic of each trace, which the paper uses.

        It neither splits nor ranks the chains, so it misses faults that `rhat_` finds.

        Parameters
        ----------
        X : table of shape (n_samples, n_features), default=None
            Add "probability[i]", for row i's P(y > the default threshold) in the kept draws.

        Returns
        -------
        dict of float
            NaN with a single chain.
        """
        fit, traces = self._fitted(), dict(self.trace_)
        if X is not None:
            quantity = read_quantity(fit.problem, self._threshold(None))
            batches, kept = quantity.by_draw(self._predictive(X)), by_chain(fit.draws)
            found = {i: own[kept] for batch in batches for i, own in zip(*batch, strict=True)}
            traces |= {f"probability[{i}]": found[i] for i in sorted(found)}
        return {name: convergence.rhat(trace, "classic") for name, trace in traces.items()}

    def to_arviz(self, *, log_likelihood: bool = True, per_term: bool = False) -> Any:
        """Export the kept draws to ArviZ.

        Parameters
        ----------
        log_likelihood : bool, default=True
            Include log p(y | x) of each training row in each draw, for `loo` and `compare`.
        per_term : bool, default=False
            Include each term's "sparsity" and "slab_precision" beside the four main traces.

        Returns
        -------
        xarray.DataTree or arviz.InferenceData
            Whichever the installed ArviZ uses.
        """
        return arviz.to_arviz(self._fitted(), log_likelihood, per_term)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        attributes = dict(vars(self))
        fit = attributes.pop("_fit", None)
        for name in ("structure_", "trace_", "arms_", "propensity_"):
            attributes.pop(name, None)
        return {
            "format_version": storage.FORMAT_VERSION,
            "attributes": attributes,
            "fit": storage.to_plain(fit),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        storage.check_version(state["format_version"])
        # Parameters that are newer than the stored model get their defaults.
        defaults = type(self).__init__.__kwdefaults__ or {}
        self.__dict__ = {**defaults, **state["attributes"]}
        if state["fit"] is not None:
            if "structure" not in state["attributes"] and hasattr(self, "structure"):
                self.structure = "flat"  # Format 1 had no other.
            if state["format_version"] == 2 and "regression" in state["fit"]["problem"]["prior"]:
                newer = [name for name in ("interactions", "warp") if name in defaults]
                self.__dict__ |= dict.fromkeys(newer, False)
            params = vars(FlatSettings()) | self._fixed_settings | vars(self)
            self._fit = storage.restore(state["fit"], state["format_version"], params)
            self.__dict__ |= _derived(self._fit)
            if "converged_" not in state["attributes"]:
                self.converged_ = not self._fit.doubts

    def _settings(self) -> dict[str, Any]:
        """Return every setting, those that the class does not offer as parameters too."""
        own = {name: getattr(self, name) for name in parameter_names(self)}
        return vars(FlatSettings()) | self._fixed_settings | own

    def _learn_outcome(
        self, y: Table, n_rows: int, params: Mapping[str, Any], revision: int
    ) -> LearnedOutcome:
        """Read the training y, by that revision of the rules of reading."""
        raise NotImplementedError

    def _threshold(self, threshold: Any) -> Any:
        """Return the threshold, or for None the default one."""
        raise NotImplementedError

    def _fitted(self) -> Fit:
        check_is_fitted(self)
        return self._fit

    def _predictive(self, X: Table, fixed: tuple[int, float | None] | None = None) -> Predictive:
        fit = self._fitted()
        table = TableReader(X)
        validate_data(self, table.outline, reset=False, skip_check_array=True)
        return Predictive.of(fit.problem, fit.draws, table, fixed)


def _derived(fit: Fit) -> dict[str, Any]:
    """Return the attributes that are not stored, since the fit holds the same numbers."""
    problem, arms, propensity = fit.problem, None, None
    if problem.assignment is not None:
        arms, propensity = problem.arm_values, np.array(problem.assignment.propensity)
    traces = diagnostics.named_traces(problem, fit.trace)
    return {
        "structure_": problem.structure,
        "trace_": traces,
        "arms_": arms,
        "propensity_": propensity,
    }
