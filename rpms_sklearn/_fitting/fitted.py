"""What the plots, the report and the scorer may ask of a fitted estimator."""

from typing import Any, Protocol, TypeGuard

from .._posterior.comparison import Comparison
from .._posterior.groups.summary import GroupSummary
from .._posterior.partitions.summary import ClusterSummary
from .._posterior.predictive.distribution import Predictive
from .._typing import Array, Seed, Table
from .fit import Fit


class FittedModel(Protocol):
    """Every estimator here is one. `BaseMixture` documents the members."""

    term_names_: Array
    n_iter_: int
    trace_: dict[str, Array]
    rhat_: dict[str, float]
    ess_: dict[str, float]

    def summarize_groups(self, *, reference: Any = None) -> GroupSummary:
        """Find and describe the groups."""

    def summarize_clusters(self) -> ClusterSummary:
        """Find and describe the clusters."""

    def posterior_similarity(self, rows: Table = None) -> Array:
        """Return the probability that each two training rows share a cluster."""

    def sample_coef(self, X: Table, n_samples: int = 1, random_state: Seed = None) -> Array:
        """Draw each row's own coefficients."""

    def _fitted(self) -> Fit: ...

    def _predictive(self, X: Table) -> Predictive: ...

    def _threshold(self, threshold: Any) -> Any: ...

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
    ) -> Comparison: ...


def is_ours(model: Any) -> TypeGuard[FittedModel]:
    """Say whether this is an estimator of this package, and not a wrapper that passes calls on."""
    return hasattr(type(model), "_predictive")
