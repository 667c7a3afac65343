"""The layered model's prior and its fixed bases, in the form that kernels read."""

from typing import NamedTuple

from .._typing import Array, Pair
from .arrays import ProfilePrior

# The Dirichlet process is conditioned on having at most this many clusters. They only lend
# their rows a leaning towards some groups, which finer ones would not improve.
MAX_CLUSTERS = 32
MAX_KNOTS = 31
MAX_SCORE = 40.0  # A rule's log weight is held within this of zero.
LEAST_LOG_SHARE = -150.0  # Keeps every product of a share, a tilt and a fit a normal float.
RULE_DEGREES = 2.0  # A rule's coefficients are Student's t, so that a step can be sheer.


class Layout(NamedTuple):
    """How the terms make up the table's columns. It is not for kernels."""

    first: Array  # Each column's first term,
    width: Array  # the number of terms that hold its value,
    continuous: Array
    gap_term: Array  # the term that marks its missing cells, or -1,
    statistic: Array  # and its first statistic, or -1 if it has no profile.
    frequency: Array  # By term: the share of known rows at its level.
    variance_floor: float


class Slab(NamedTuple):
    """A family of coefficients, each non-zero with probability p ~ Beta(``density``).

    It is then Normal with its unit's precision τ ~ Gamma(ν, ν v), where v ~ Gamma(``scale``).
    """

    density: Pair
    scale: Pair
    shape: float  # ν


class Curves(NamedTuple):
    """The bends of continuous columns. Curve d has knots ``starts[d]:starts[d + 1]``.

    The bend at knot t is (max(x - t, 0) - level - slope x) × gain: a hinge less its straight
    line through the training rows, at unit spread. Effects thus stay the columns' overall trends.
    """

    term: Array
    starts: Array
    knot: Array
    level: Array
    slope: Array
    gain: Array


class Features(NamedTuple):
    """What rules can use. Those of term d are ``term_starts[d]:term_starts[d + 1]``.

    Feature f has options ``starts[f]:starts[f + 1]``, equally likely. An option is
    (x - centre) × gain or, where ``cut`` is finite, the step [x > cut] - centre.
    """

    term: Array
    term_starts: Array
    gain: Array
    starts: Array
    cut: Array
    centre: Array


class RegressionPrior(NamedTuple):
    """The prior of the effects and the curves."""

    term_gain: Array  # Multiplies a term's slab precision; 0 for a term that has no effect.
    intercept_precision: float
    level: Pair  # Gamma prior on the precision of the groups' own intercepts.
    shared: Slab  # A unit is a term.
    deviation: Slab  # A unit is a term, over all groups.
    bend: Slab  # A unit is a curve, and each has its own p.


class GroupPrior(NamedTuple):
    """The prior of the number of groups, of their weights and of their rules."""

    rate: Pair  # There are 1 + Poisson(r) groups, with r ~ Gamma.
    fixed_rate: float  # 0 when it is learned.
    log_evenness: Pair  # log κ ~ Normal(mean, standard deviation); fixed if the second is 0.
    rule_density: tuple[Pair, Pair]  # Beta priors on the chance of a linear feature, and a step.
    rule_scale: float


class LayeredPrior(NamedTuple):
    """Every hyperparameter. Fields that the flat ``Prior`` has too mean the same."""

    concentration: Pair
    fixed_concentration: float
    noise: Pair
    cluster_noise_shape: float
    min_variance: float
    profile: ProfilePrior
    regression: RegressionPrior
    groups: GroupPrior
    curves: Curves
    features: Features
    is_scale_free: bool  # Two classes parted at 0 say nothing of the latent scale.
    cuts: Array  # Of ordered classes, at the start. The inner ones are uniform between the outer.

    @property
    def has_profiles(self) -> bool:
        """Whether there are clusters in x. Kernels cannot read this."""
        return len(self.profile.continuous) > 0
