"""One partition of the training rows, and what holds in each of its clusters."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._model.problem import Problem
from ..._optional import require
from ..._tables.reader import TableReader
from ..._typing import Array, Table
from ..._wording import central
from ..draws import AnyDraws
from ..effects import user_coefficients
from ..predictive.distribution import Predictive
from ..regressions import Lines, regressions_of
from . import cluster_data
from .account import ClusterAccount
from .conditional import by_cluster, cluster_of_components
from .printing import as_text
from .uncertainty import CredibleBall


@dataclass(frozen=True, eq=False, repr=False)
class ClusterSummary:
    """What `summarize_clusters` returns. Clusters are numbered from 0, largest first.

    Print it for the stable clusters, who is in them, and the effects that are selected. Those rest
    on the averaged figures, from `selected` to `counts`, which include the doubt about the
    partition. The figures from `inclusion` on are the paper's. They take the partition as known,
    though y helped to choose it, and so they are too sure.

    Effects are in the data's own units: with the log link or a survival time they are ratios, and
    for classes they are in probit units.

    Attributes
    ----------
    labels, certainty : ndarray of shape (n_samples,)
        Each training row's cluster, and the share of draws in which the row's drawn cluster
        overlaps more with that one than with any other.
    sizes : ndarray of shape (n_clusters,)
    loss : str
    expected_loss : float
    credible_ball : CredibleBall
    feature_names, term_names, profile_names : list of str
    stability : ndarray of shape (n_clusters,)
        The mean Jaccard index with the drawn cluster that matches best, in the chain where that
        is lowest.
    stable : ndarray of bool, of shape (n_clusters,)
        Whether that is 0.15 or more, with at least five rows. Only these are described and drawn.
    outcome_mean : ndarray of shape (n_clusters,)
        The members' mean y. For two classes it is the share of the second, for more the share of
        the cluster's commonest, and for a time the share who had the event.
    selected : ndarray of bool, of shape (n_clusters, n_terms)
        In a stable cluster, the effects with five members who have the item, five who do not, and
        a `sign_probability` of 0.8. In a flat fit, least squares with an intercept must also give
        half of the effect. In a layered one 0.75 will do, but a treatment needs 0.975.
    marginal_coef : ndarray of shape (n_clusters, n_terms)
        The coefficient of whichever component a member is in, averaged over the draws and over
        the members who have the item. NaN if none has it.
    marginal_coef_interval : ndarray of shape (n_clusters, n_terms, 2)
        The central credible interval of that average over the members.
    sign_probability : ndarray of shape (n_clusters, n_terms)
        The probability that such a member's coefficient is above zero, or below if that is higher.
    counts : ndarray of int, of shape (n_clusters, n_terms)
        The members who have the item. For a number, all whose value is known.
    inclusion : ndarray of shape (n_clusters, n_features)
        Probability that the covariate has a non-zero coefficient.
    coef, term_inclusion : ndarray of shape (n_clusters, n_terms)
        Posterior mean, zeros included, and the probability of not being zero.
    informed : ndarray of bool, of shape (n_clusters, n_terms)
        False where the cluster's rows cannot inform the effect: none has the symptom or,
        beside an intercept, all have the same value. The figures then reflect the prior.
    intercept, noise_std : ndarray of shape (n_clusters,)
    coef_interval, intercept_interval, noise_std_interval : ndarray
        Central credible intervals, along a last axis of length 2.
    profiles : ndarray of shape (n_clusters, n_profile_names)
        Posterior mean of each continuous column, and probability of each level (of the
        higher one if binary). For SSP, which has no profiles, the members' means.
    """

    labels: Array
    certainty: Array
    sizes: Array
    loss: str
    expected_loss: float
    credible_ball: CredibleBall
    feature_names: list[str]
    term_names: list[str]
    profile_names: list[str]
    inclusion: Array
    term_inclusion: Array
    informed: Array
    coef: Array
    coef_interval: Array
    intercept: Array
    intercept_interval: Array
    noise_std: Array
    noise_std_interval: Array
    profiles: Array
    stability: Array = field(kw_only=True)
    stable: Array = field(kw_only=True)
    outcome_mean: Array = field(kw_only=True)
    selected: Array = field(kw_only=True)
    marginal_coef: Array = field(kw_only=True)
    marginal_coef_interval: Array = field(kw_only=True)
    sign_probability: Array = field(kw_only=True)
    counts: Array = field(kw_only=True)
    _account: ClusterAccount = field(kw_only=True)
    _problem: Problem = field(kw_only=True)
    _draws: AnyDraws = field(kw_only=True)

    @property
    def n_clusters(self) -> int:
        """The number of clusters."""
        return len(self.sizes)

    def predict_membership(self, X: Table, y: Table = None) -> Array:
        """Return the probability that each new row belongs to each cluster.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
        y : array-like of shape (n_samples,), default=None
            The rows' responses, if known. Without them, SSP has only the clusters' sizes.

        Returns
        -------
        ndarray of shape (n_samples, n_clusters)
            Rows sum to 1: the chance of a new cluster is left out.
        """
        table = TableReader(X)
        predictive = Predictive.of(self._problem, self._draws, table)
        outcome = None if y is None else self._problem.response.read(y, table.n_rows)
        return predictive.membership(outcome, cluster_of_components(self._draws))

    def to_frame(self) -> Any:
        """Return a pandas data frame with one row for each cluster and term.

        `lower` and `upper` belong to `coef`, and `marginal_lower` and `marginal_upper` to
        `marginal_coef`.
        """
        n_terms = len(self.term_names)
        profile = dict(zip(self.profile_names, self.profiles.T, strict=True))
        unknown = np.full(self.n_clusters, np.nan)
        return require("pandas", "to_frame").DataFrame(
            {
                "cluster": np.repeat(np.arange(self.n_clusters), n_terms),
                "size": np.repeat(self.sizes, n_terms),
                "term": self.term_names * self.n_clusters,
                "inclusion": self.term_inclusion.ravel(),
                "coef": self.coef.ravel(),
                "lower": self.coef_interval[..., 0].ravel(),
                "upper": self.coef_interval[..., 1].ravel(),
                "informed": self.informed.ravel(),
                "profile": np.ravel([profile.get(name, unknown) for name in self.term_names], "F"),
                "intercept": np.repeat(self.intercept, n_terms),
                "noise_std": np.repeat(self.noise_std, n_terms),
                "stability": np.repeat(self.stability, n_terms),
                "stable": np.repeat(self.stable, n_terms),
                "outcome_mean": np.repeat(self.outcome_mean, n_terms),
                "selected": self.selected.ravel(),
                "marginal_coef": self.marginal_coef.ravel(),
                "marginal_lower": self.marginal_coef_interval[..., 0].ravel(),
                "marginal_upper": self.marginal_coef_interval[..., 1].ravel(),
                "sign_probability": self.sign_probability.ravel(),
                "counts": self.counts.ravel(),
            }
        )

    def __repr__(self) -> str:
        return as_text(self._account)


def conditional_figures(
    problem: Problem, labels: Array, draws: AnyDraws, members: Array | None, level: float
) -> dict[str, Any]:
    """Return the paper's fields of a summary, from draws given the partition."""
    encoder, response, sizes = problem.encoder, problem.response, np.bincount(labels)
    totals = cluster_data.term_totals(problem, labels)
    profile_names, profiles = cluster_data.profile_means(problem, totals, sizes)
    lines = Lines(draws.coef, draws.precision)
    inclusion = regressions_of(problem, draws).inclusion()
    is_selected = draws.coef != 0.0
    if members is not None:  # In a layered fit, each component stands for one member.
        x = problem.data.terms.take(members).dense(encoder.n_terms)
        lines = regressions_of(problem, draws).lines(x, np.arange(len(members)))
        is_selected = inclusion.of_each(x)
    intercept, coef = user_coefficients(problem, *lines)
    noise_std = response.latent_unit(lines.precision) / np.sqrt(lines.precision)
    is_selected = is_selected & np.isfinite(encoder.term_scales[1])[:, None]
    figures = {
        "sizes": sizes,
        "feature_names": [column.name for column in encoder.columns],
        "term_names": list(encoder.term_names),
        "profile_names": profile_names,
        "profiles": profiles,
        "inclusion": by_cluster(draws, inclusion.by_column(is_selected)).mean(axis=-1),
        "term_inclusion": by_cluster(draws, is_selected[int(encoder.intercept) :]).mean(axis=-1),
        "informed": cluster_data.informed_terms(problem, totals),
    }
    for name, values in (("coef", coef), ("intercept", intercept), ("noise_std", noise_std)):
        samples = by_cluster(draws, values)
        mean = samples.mean(axis=-1) if name == "noise_std" else response.mean_effect(samples)
        figures |= {name: mean, f"{name}_interval": np.moveaxis(central(samples, level), 0, -1)}
    return figures
