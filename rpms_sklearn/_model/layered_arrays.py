"""The layered model's prior and its fixed bases, in the form that kernels read."""

from typing import NamedTuple

from .._typing import Array, Pair
from .arrays import ProfilePrior

# The Dirichlet process is conditioned on having at most this many clusters. They only lend
# their rows a leaning towards some components, which finer ones would not improve.
MAX_CLUSTERS = 32
MAX_KNOTS = 31  # Enough for a sharp bend. A smooth curve leaves most of them out.
MAX_SCORE = 40.0  # A gate's log weight is held within this of zero.
LEAST_LOG_SHARE = -150.0  # Keeps every product of a share, a tilt and a fit a normal float.
GATE_DEGREES = 2.0  # A gate's coefficients are Student's t, so that a step can be sheer.
MAX_PRODUCTS = 128  # The prior is conditioned on no more than this many.
# The shapes of a factor. WHOLE is a line, or for a categorical column a subset of its categories.
LINE, HINGE, STEP, WHOLE = range(4)
SLOPE_GATE, STEP_GATE, TREATMENT_GATE = range(3)  # The kinds of a gate's feature.
# A factor is held within this many of its standard deviations, or one far-out row would own
# every product and spread that it enters.
FACTOR_REACH = 4.0
WIDE_RATIO = 2.5  # Of the standard deviations of the noise's two Normals.
LEAST_CHANCE = 0.1  # In a gap, a category keeps this share of its overall frequency.
GAP_SCORES = 3.0  # A column's quantiles are kept at evenly spaced normal scores, out to this.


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
    """What gates can use. Those of term d are ``term_starts[d]:term_starts[d + 1]``.

    Feature f has options ``starts[f]:starts[f + 1]``, equally likely. An option is
    (x - centre) × gain or, where ``cut`` is finite, the step [x > cut] - centre.
    """

    term: Array
    term_starts: Array
    gain: Array
    kind: Array
    starts: Array
    cut: Array
    centre: Array


class RegressionPrior(NamedTuple):
    """The prior of the effects and the curves."""

    term_gain: Array  # Multiplies a term's slab precision; 0 for a term that has no effect.
    intercept_precision: float
    level: Pair  # Gamma prior on the precision of the components' own intercepts.
    shared: Slab  # A unit is a term.
    deviation: Slab  # A unit is a term, over all components.
    bend: Slab  # A unit is a curve, and each has its own p.


class Factors(NamedTuple):
    """Functions of one column, centred and of about unit spread. Factor 0 is the constant 1.

    Each is two straight pieces, of the sum of its *members*: one term, or several categories.
    Those of a shape and a term are ``starts[shape, term]:starts[shape, term + 1]``. Each term
    has one line, whose place is the term's own. The curves' bends come from ``first_bend`` on.
    """

    term: Array
    starts: Array
    # (n_factors, 6): a cut, the intercept and slope up to it, those above it, and the largest size.
    pieces: Array
    trend: Array  # The slope of its straight line through the training rows.
    weight: Array  # Its prior chance beside the others of its shape and term, at most 1.
    member_starts: Array
    members: Array
    first_bend: int


class ProductPrior(NamedTuple):
    """Products of two factors, of a few kinds. A step alone is a product with the constant.

    A kind has Poisson(ρ) of them, less those that take both factors from one column. On each
    side, a term is drawn from that side's partners, and then one of its factors. A term without
    a shared effect of its own has a lower weight in that draw. Coefficients are as in ``Slab``,
    each its own unit.
    """

    factors: Factors
    column: Array  # By term.
    stop: Array  # By term: as a partner it stands for the terms from itself up to this one.
    shapes: Array  # (n_kinds, 2)
    partners: Array  # Of kind c and a side: ``partner_starts[2 c + side]`` up to the next.
    partner_starts: Array
    idle_weight: Array  # (n_kinds,): that lower weight, beside 1.
    rate: Array  # (n_kinds, 2): the Gamma prior on ρ.
    scale: Array  # (n_kinds, 2): the Gamma prior on v.
    shape: float  # ν


class Treatment(NamedTuple):
    """Terms ``first:stop`` are never selected out, and nor are some *unshrunk* functions of x.

    Those are the propensity's scores, a dose's curve, and the terms with random slopes.
    Function m is ``slopes[m]`` · x, plus
    ``weights[m]`` times the products of the factors in ``pairs``, plus the unit's offset.
    """

    first: int
    stop: int
    precision: float  # Of each of those coefficients.
    slopes: Array  # (n_functions, n_terms)
    pairs: Array  # (2, n_pairs)
    weights: Array  # (n_functions, n_pairs)
    offsets: Array  # (n_functions, n_units, 1)


class ShapePrior(NamedTuple):
    """The prior of the warp, the spread and the tails. Each is off if its first field is empty.

    The warp h is straight between knots, and leaves the first and the last where they are. At
    each, its log slope turns by a Normal amount. The noise has the standard deviation
    σ exp(Σ s_d line_d(x)), and ``WIDE_RATIO`` times that in a share of the rows.
    """

    knots: Array
    turn: Pair  # Gamma prior on the precision of the turns.
    spread_terms: Array
    spread_density: Pair  # Beta prior on the chance that an s_d is not zero,
    spread_precision: float  # and its precision then.
    even_terms: Array  # Those among the spread's whose chance is a half instead.
    wide_share: Array  # The two parameters of its Beta prior.


class GapPrior(NamedTuple):
    """What a row's known cells say about each term of a column that has gaps.

    A regression gives a level's probability, or the mean of a number's normal score, whose table
    of quantiles turns that into a value. It is empty
    where gaps come from the clusters' profiles instead, as in models stored in format 2.
    """

    term: Array
    predictors: Array  # (len(term), width): terms.
    slopes: Array  # (len(term), width): on the known cells, with the others at their means.
    # The same on present values, known or latent, of earlier columns missing along with it.
    linked: Array
    precision: Array  # (len(term), 2): the Gamma prior on that of the score's residual.
    # A number's values, by score: a table for each term, and then some that belong to single gaps.
    quantiles: Array
    table: Array  # That of each gap, by column and then by row. If empty, each has its term's.


class UnitPrior(NamedTuple):
    """Each unit adds z · u to its rows' means, where u ~ Normal(0, Σ). It is off without terms.

    Σ's standard deviations are half-Normal, and its correlation matrix is uniform.
    """

    terms: Array  # Those of z: the intercept, and then the random slopes'.
    scale: Array  # Of each half-Normal.
    n_units: int


class ComponentPrior(NamedTuple):
    """The prior of the number of components, of their weights and of their gates."""

    rate: Pair  # There are 1 + Poisson(r) components, with r ~ Gamma.
    fixed_rate: float  # 0 when it is learned.
    log_evenness: Pair  # log κ ~ Normal(mean, standard deviation); fixed if the second is 0.
    gate_density: Array  # (3, 2): the Beta prior on the chance of each kind of feature.
    gate_scale: float
    first_price: float  # The log of a further factor on the prior of a single component.


class LayeredPrior(NamedTuple):
    """Every hyperparameter. Fields that the flat ``Prior`` has too mean the same."""

    concentration: Pair
    fixed_concentration: float
    noise: Pair
    cluster_noise_shape: float
    min_variance: float
    profile: ProfilePrior
    regression: RegressionPrior
    components: ComponentPrior
    curves: Curves
    features: Features
    is_scale_free: bool  # Two classes parted at 0 say nothing of the latent scale.
    cuts: Array  # Of ordered classes, at the start. The inner ones are uniform between the outer.
    products: ProductPrior
    treatment: Treatment
    shape: ShapePrior
    gaps: GapPrior
    units: UnitPrior
    revision: int  # The format in which the model was first stored. Newer parts are off.

    @property
    def has_profiles(self) -> bool:
        """Whether there are clusters in x. Kernels cannot read this."""
        return len(self.profile.continuous) > 0
