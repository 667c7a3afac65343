"""What a layered chain remembers from one sweep to the next.

Scalars are arrays of one, so that kernels can change them. Components fill slots ``0:count`` along
the first axis; later slots are scratch space.
"""

from typing import Any, NamedTuple

from ..._compiled.lanes import WIDTH, aligned_zeros
from ..._model.layered_arrays import MAX_CLUSTERS
from ..._typing import Array

CLUSTER_SLOTS = MAX_CLUSTERS + WIDTH  # With room for proposals.


class Clusters(NamedTuple):
    """The mixture on x. Its slots run along the last axis."""

    labels: Array  # (n_rows,)
    count: Array  # type: ignore[assignment]
    concentration: Array  # α
    size: Array
    natural: Array  # (n_statistics, slots): log p(x | c) = offset + statistics · natural.
    offset: Array


class Components(NamedTuple):
    """Who is in which component, and how likely each is."""

    labels: Array  # (n_rows,)
    count: Array  # type: ignore[assignment]
    rate: Array  # Of the Poisson prior on the count.
    evenness: Array  # κ
    weight: Array  # w
    log_share: Array  # (slots, cluster slots): log θ, where θ[:, c] ~ Dirichlet(κ w).
    precision: Array  # Of each component's noise.
    noise_precision: Array


class Gates(NamedTuple):
    """Each component's sparse tilt on the covariates."""

    coef: Array  # (slots, n_features)
    option: Array  # (slots, n_features): which of its options a non-zero feature takes.
    density: Array  # The chance that a gate uses a given feature of each kind.


class Effects(NamedTuple):
    """The regressions. Term 0 is the intercept."""

    shared: Array  # (n_terms,): γ
    deviation: Array  # (slots, n_terms): δ
    bend: Array  # (n_knots,)
    # The slabs: p and τ, for the three families in the same order, and then their v.
    density: Array  # (2 + n_curves,)
    shared_precision: Array
    deviation_precision: Array
    bend_precision: Array
    scale: Array
    unshrunk: Array  # The coefficient of each of the treatment's functions.


class Products(NamedTuple):
    """The products that are in use fill places ``0:count``, in no set order."""

    count: Array  # type: ignore[assignment]
    kind: Array  # (MAX_PRODUCTS,)
    factors: Array  # (MAX_PRODUCTS, 2)
    coef: Array
    precision: Array
    rate: Array  # (n_kinds,): ρ
    scale: Array  # (n_kinds,): v


class Shape(NamedTuple):
    """The warp, the spread and the tails."""

    turns: Array  # (n_knots,): of the warp's log slope.
    turn_precision: Array
    spread: Array  # (n_terms,): s
    spread_density: Array
    wide_share: Array


class UnitEffects(NamedTuple):
    """The units' effects, and their covariance Σ."""

    effect: Array  # (n_units, q): u
    deviation: Array  # (q,): Σ's standard deviations.
    triangle: Array  # (q, q): its rows, at unit length, are Cholesky's factor of the correlations.


class Latent(NamedTuple):
    """What was not observed."""

    # (n_rows,): the outcome, or a value inside its interval. Past the end of an open interval,
    # the distance from that end is on the warped scale.
    y: Array
    gaps: Array  # A value for each term of each missing cell; under a GapPrior, a number's score.
    cuts: Array  # Between ordered classes.
    log_likelihood: Array  # When the clusters last moved: of y given x less given c too, and of x.
    # When the noise last moved: log p(y | all else), the mean variance of y over that of its
    # narrow Normal, and the mean of dy / dh.
    fit: Array
    gap_precision: Array  # Of the scores' residuals, for each term of the GapPrior.


class State(NamedTuple):
    """A point of the chain."""

    clusters: Clusters
    components: Components
    gates: Gates
    effects: Effects
    latent: Latent
    products: Products
    shape: Shape
    units: UnitEffects


def with_slots(state: State, n_slots: int) -> State:
    """Return a copy with room for ``n_slots`` components."""
    return State(
        _copy(state.clusters, (), n_slots),
        _copy(state.components, ("weight", "log_share", "precision"), n_slots),
        _copy(state.gates, ("coef", "option"), n_slots),
        _copy(state.effects, ("deviation",), n_slots),
        *(_copy(part, (), n_slots) for part in state[4:]),
    )


def take_rows(state: State, rows: Array) -> State:
    """Return the state of the given rows, in that order. Nothing else is copied."""
    return state._replace(
        clusters=state.clusters._replace(labels=state.clusters.labels[rows]),
        components=state.components._replace(labels=state.components.labels[rows]),
        latent=state.latent._replace(y=state.latent.y[rows]),
    )


def _copy(part: Any, per_slot: tuple[str, ...], n_slots: int) -> Any:
    fields = []
    for name, old in part._asdict().items():
        length = n_slots if name in per_slot else len(old)
        new = aligned_zeros((length, *old.shape[1:]), old.dtype)
        new[: len(old)] = old[:length]
        fields.append(new)
    return type(part)(*fields)
