"""One partition of the training rows, and what holds in each of its clusters."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from ..._model.problem import Problem
from ..._optional import require
from ..._tables.reader import TableReader
from ..._typing import Array, Table
from ..._wording import central, printable, without_controls
from ..draws import AnyDraws
from ..effects import term_spreads, user_coefficients
from ..local_effects import Inclusion, Lines, local_lines
from ..predictive.distribution import Predictive
from . import cluster_data
from .conditional import by_cluster
from .uncertainty import CredibleBall

_SHOWN_CLUSTERS, _SHOWN_EFFECTS, _SHOWN_TRAITS = 15, 8, 4


@dataclass(frozen=True, eq=False, repr=False)
class ClusterSummary:
    """What `summarize_clusters` returns. Clusters are numbered from 0, largest first.

    Everything per cluster is conditional on the partition, and in the data's own units: with
    the log link or a survival time, effects are ratios, and for classes they are in probit units.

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
        clusters = np.eye(self.n_clusters + 1, self.n_clusters, dtype=np.float32)
        return predictive.membership(
            outcome, sparse.vstack([sparse.csr_array(clusters)] * self._draws.n_draws)
        )

    def to_frame(self) -> Any:
        """Return a pandas data frame with one row for each cluster and term."""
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
            }
        )

    def __repr__(self) -> str:
        ball = self.credible_ball
        lines = [
            f"{self.n_clusters} cluster(s) of {len(self.labels):,} rows, by {self.loss} loss. The "
            f"{ball.level:.0%} credible ball spans {ball.upper.max() + 1} to "
            f"{ball.lower.max() + 1} clusters.",
            f"Shown: effects with inclusion above 0.5 that the cluster's rows can inform, with "
            f"{ball.level:.0%} intervals. They are {self._problem.response.effect_unit}.",
        ]
        n_shown = min(max(int((self.sizes > 1).sum()), 1), _SHOWN_CLUSTERS)
        for cluster in range(n_shown):
            lines += ["", *self._describe(cluster)]
        if len(rest := self.sizes[n_shown:]):
            lines += [
                "",
                f"{len(rest)} smaller cluster(s) hold {rest.sum()} row(s); see to_frame().",
            ]
        return "\n".join(printable(without_controls(line)) for line in lines)

    def _describe(self, j: int) -> list[str]:
        lines = [
            f"Cluster {j}: {self.sizes[j]:,} rows, certainty "
            f"{self.certainty[self.labels == j].mean():.2f}, intercept {self.intercept[j]:.3g}, "
            f"noise sd {self.noise_std[j]:.3g}"
        ]
        if traits := self._traits(j):
            lines.append(f"  stands out by {', '.join(traits)}")
        order = np.argsort(-self.term_inclusion[j], kind="stable")
        terms = [t for t in order if self.informed[j, t] and self.term_inclusion[j, t] > 0.5]
        width = max((len(self.term_names[t]) for t in terms[:_SHOWN_EFFECTS]), default=0)
        for t in terms[:_SHOWN_EFFECTS]:
            low, high = self.coef_interval[j, t]
            lines.append(
                f"  {self.term_names[t]:<{width}}  inclusion {self.term_inclusion[j, t]:.2f}  "
                f"coef {self.coef[j, t]:+.3g} [{low:+.3g}, {high:+.3g}]"
            )
        if len(terms) > _SHOWN_EFFECTS:
            lines.append(f"  and {len(terms) - _SHOWN_EFFECTS} more")
        return lines

    def _traits(self, j: int) -> list[str]:
        """Name the parts of a profile that are at least half a standard deviation off."""
        profiles = np.nan_to_num(self.profiles)
        overall = self.sizes @ profiles / self.sizes.sum()
        scales = {c.name: c.scale for c in self._problem.encoder.columns if c.kind == "continuous"}
        binary_scale = np.sqrt(np.maximum(overall * (1.0 - overall), 0.01))
        scale = [scales.get(n, s) for n, s in zip(self.profile_names, binary_scale, strict=True)]
        gap = np.abs(profiles[j] - overall) / scale
        return [
            f"{self.profile_names[i]} {profiles[j, i]:.3g} (all: {overall[i]:.3g})"
            for i in np.argsort(-gap, kind="stable")[:_SHOWN_TRAITS]
            if gap[i] > 0.5
        ]


def cluster_figures(
    problem: Problem, labels: Array, draws: AnyDraws, members: Array | None, level: float
) -> dict[str, Any]:
    """Return the fields of a summary that are per cluster, from draws given the partition."""
    encoder, response, sizes = problem.encoder, problem.response, np.bincount(labels)
    totals = cluster_data.term_totals(problem, labels)
    profile_names, profiles = cluster_data.profile_means(problem, totals, sizes)
    lines = Lines(draws.coef, draws.precision)
    inclusion = Inclusion(problem, draws, term_spreads(problem))
    is_selected = draws.coef != 0.0
    if members is not None:  # In a layered fit, each component stands for one member.
        x = problem.data.terms.take(members).dense(encoder.n_terms)
        lines = local_lines(problem, draws, x, np.arange(len(members)))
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
