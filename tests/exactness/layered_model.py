"""The layered model, written from its description and not from the kernels.

It handles many chains at once: every array of a state has the chains along a new first axis.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, softmax

from rpms_sklearn._model import layered_arrays as arrays
from rpms_sklearn._model.arrays import ProfilePrior
from rpms_sklearn._model.bases import make_curves, make_features
from rpms_sklearn._model.factors import make_factors, with_bends, with_wholes

CONCENTRATION, NOISE, RATE, LEVEL = (3.0, 2.0), (5.0, 4.0), (6.0, 3.0), (4.0, 5.0)
LOG_EVENNESS, GATE_SCALE, INTERCEPT_PRECISION = (0.5, 0.8), 1.3, 1.7
GATE_DENSITY = (2.0, 6.0), (3.0, 2.5), (4.0, 3.0)  # Of slopes, steps and the treatment.
SLABS = (
    arrays.Slab((2.0, 3.0), (4.0, 12.0), 3.0),
    arrays.Slab((2.0, 5.0), (5.0, 9.0), 4.0),
    arrays.Slab((1.5, 2.0), (3.0, 15.0), 2.5),
)
DIRICHLET, MEAN_COUNT, X_PRECISION = np.array([0.9, 0.6, 1.4]), 0.8, (4.0, 2.5)
CUTS = np.array([-1.5, -0.4, 0.6, 1.8])

# The columns are continuous, binary, of three levels, and continuous. A term that marks gaps
# follows each of the first three, and the last term is a fixed and sparse one.
FIRST, WIDTH, CONTINUOUS = (
    np.array([1, 3, 5, 8]),
    np.array([1, 1, 2, 1]),
    np.array([1, 0, 0, 1]) > 0,
)
GAP_TERM, N_TERMS = np.array([2, 4, 7, -1]), 10
FREQUENCY = np.array([0, 0, 0, 0.3, 0, 0.2, 0.45, 0, 0, 0])
VALUES = np.linspace(-1.5, 2.0, 32)  # Knots and cuts are placed among these.

# In products, term 7 counts as a column of its own, so that two sparse terms can meet.
COLUMN = np.array([-1, 0, -1, 1, -1, 2, 2, 3, 4, 5])
# Each kind's shapes, partners, idle weight, and priors on ρ and on v.
KINDS = (
    ((arrays.STEP, arrays.LINE), ([1, 8], [0]), 0.3, (3.0, 4.0), (4.0, 9.0)),
    ((arrays.LINE, arrays.LINE), ([3, 5, 6, 7], [1, 5, 6, 9]), 0.15, (5.0, 2.5), (3.0, 14.0)),
    ((arrays.LINE, arrays.STEP), ([1, 3], [1, 8]), 0.1, (6.0, 3.5), (5.0, 20.0)),
    ((arrays.HINGE, arrays.HINGE), ([1, 8], [1, 8]), 0.5, (4.0, 3.0), (3.5, 40.0)),
)
# With subsets, term 5 stands for its whole column, and is idle only if term 6 is too.
WHOLE_KINDS = (
    ((arrays.WHOLE, arrays.WHOLE), ([3, 5], [1, 5, 9]), 0.15, (5.0, 2.5), (3.0, 14.0)),
    ((arrays.HINGE, arrays.WHOLE), ([1, 8], [3, 5]), 0.2, (6.0, 3.5), (5.0, 20.0)),
)
SUBSET_WEIGHTS = [0.2, 1.0, 0.5]  # Unequal, as those of many categories are.
PRODUCT_SHAPE = 2.2
KNOTS, TURN = np.array([-1.3, -0.15, 0.6, 1.7]), (4.5, 1.2)
SPREAD_TERMS, SPREAD_DENSITY, SPREAD_PRECISION = np.array([1, 3, 6, 9]), (3.0, 3.6), 7.0
WIDE_SHARE = 1.6, 2.8
ARMS, ARM_PRECISION = slice(5, 7), 0.7
PROPENSITY = np.array(
    [[0.3, 0.7, 0, -0.9, 0, 0, 0, 0, 0.2, 0.5], [-0.4, -0.3, 0.6, 1.2, 0, 0, 0, 0, 0.5, 0]]
)
# The unshrunk functions' products, by the factors' places: two lines, and a hinge alone.
PAIRS, PAIR_WEIGHTS = np.array([[1, 11], [8, 0]]), np.array([[0.6, 0.0], [-0.3, 0.8]])
UNIT_TERMS, UNIT_SCALE = np.array([0, 1, 3]), np.array([0.9, 0.6, 1.2])
# Gaps in terms 1 and 3 go together in some rows. One of them is linked to the other.
LINKS = {"number": (0, 3, 0.9), "level": (1, 1, 0.25)}  # The fit, its predictor and its slope.
# The predictors are fixed terms, so that new known cells leave the prior of the gaps alone.
GAP_PRIOR = arrays.GapPrior(
    term=np.array([1, 3, 5, 6]),
    predictors=np.array([[0, 9], [0, 2], [0, 9], [0, 9]]),
    slopes=np.array([[-0.5, 1.3], [0.7, -0.4], [0.15, 0.4], [0.5, -0.3]]),
    linked=np.zeros((4, 2)),
    precision=np.array([[3.0, 4.0], [2.0, 2.0], [2.0, 2.0], [2.0, 2.0]]),
    quantiles=np.outer([1.0, 0.5, 1.4, 0.8], [-2.5, -1.9, -0.6, 0.1, 0.5, 1.8, 4.6]),
    table=np.zeros(0, np.int64),
)


@dataclass(frozen=True)
class Description:
    n_rows: int = 9
    profiled: tuple = (0, 1, 2, 3)
    outcome: str = "exact"
    gaps: bool = False
    gates: bool = True
    curves: bool = True
    closed: tuple = ()  # Terms that have no effect.
    noise_shape: float = 0.0
    fixed_concentration: float = 0.0
    fixed_rate: float = 0.0
    log_evenness: tuple = LOG_EVENNESS
    first_price: float = 0.0
    products: bool = False
    warp: bool = False
    spread: bool = False
    tails: bool = False
    treatment: bool = False
    gap_prior: bool = False  # Otherwise gaps come from the profiles.
    sparse: bool = False  # Store the terms as those of a large table are.
    subsets: bool = False
    n_unit_terms: int = 0
    link: str = ""

    @cached_property
    def unit(self):
        """By row. One unit spans two lanes, and one has no rows."""
        return np.searchsorted([1, 1, 4, 13, 15], np.arange(self.n_rows), side="right")

    @cached_property
    def n_units(self):
        return 6 * (self.n_unit_terms > 0)

    @cached_property
    def stop(self):
        """By term: the end of the terms that it stands for as a partner."""
        return np.array([0, 2, 2, 4, 4, 7, 6, 7, 9, 10]) if self.subsets else np.arange(N_TERMS)

    @cached_property
    def is_gap(self):
        """By row and column. Row 0 has two gaps."""
        rows = np.arange(self.n_rows)
        second = rows % 3 == 0 if self.link else rows % 4 == 0
        return np.column_stack([rows % 3 == 0, second, rows % 3 == 1, rows < 0]) & self.gaps

    @cached_property
    def gap_entries(self):
        """The row and the term of each latent value: by column, then by row."""
        entries = [
            (row, FIRST[column] + k)
            for column, row in np.argwhere(self.is_gap.T)
            for k in range(WIDTH[column])
        ]
        return tuple(np.array(entries, int).reshape(-1, 2).T)

    @cached_property
    def fixed_terms(self):
        terms = np.zeros((self.n_rows, N_TERMS))
        terms[:, 0], terms[:, GAP_TERM[:3]], terms[1::2, -1] = 1.0, self.is_gap[:, :3], 1.0
        return terms

    @cached_property
    def layout(self):
        statistic = np.full(4, -1)
        statistic[list(self.profiled)] = self.prior.profile.starts[:-1]
        return arrays.Layout(FIRST, WIDTH, CONTINUOUS, GAP_TERM, statistic, FREQUENCY, 0.0)

    @cached_property
    def prior(self):
        profiled, values = list(self.profiled), VALUES
        widths = (WIDTH + CONTINUOUS)[profiled]
        gain = np.linspace(1.0, 2.5, N_TERMS)
        gain[list(self.closed)] = 0.0
        is_gated = np.isin(np.arange(N_TERMS), [1, 3, 5, 6, 8, 9]) & self.gates
        curves = make_curves({1: values, 8: values[:24]} if self.curves else {})
        n_functions, arms = 2 * self.treatment, range(N_TERMS)[ARMS] if self.treatment else range(0)
        spread_terms = SPREAD_TERMS[: len(SPREAD_TERMS) * self.spread]
        offsets = np.sin(np.arange(n_functions * self.n_units)).reshape(
            n_functions, self.n_units, 1
        )
        return arrays.LayeredPrior(
            concentration=CONCENTRATION,
            fixed_concentration=self.fixed_concentration,
            noise=NOISE,
            cluster_noise_shape=self.noise_shape,
            min_variance=0.0,
            profile=ProfilePrior(
                starts=np.cumsum([0, *widths]),
                continuous=CONTINUOUS[profiled],
                level_counts=np.array([DIRICHLET[1 + k] for w in widths for k in range(w)]),
                reference_counts=np.full(len(profiled), DIRICHLET[0]),
                mean_count=MEAN_COUNT,
                precision=X_PRECISION,
            ),
            regression=arrays.RegressionPrior(gain, INTERCEPT_PRECISION, LEVEL, *SLABS),
            components=arrays.ComponentPrior(
                RATE,
                self.fixed_rate,
                self.log_evenness,
                np.array(GATE_DENSITY),
                GATE_SCALE,
                self.first_price,
            ),
            curves=curves,
            features=make_features(
                is_gated, FREQUENCY + 0.1, {1: values[::4], 8: values[::12]}, arms
            ),
            is_scale_free=self.outcome == "two classes",
            cuts=CUTS if self.outcome == "ordered" else np.zeros(0),
            products=self._product_prior(curves),
            treatment=arrays.Treatment(
                ARMS.start * self.treatment,
                ARMS.stop * self.treatment,
                ARM_PRECISION,
                PROPENSITY[:n_functions],
                PAIRS[:, :n_functions].copy(),
                PAIR_WEIGHTS[:n_functions, :n_functions].copy(),
                offsets,
            ),
            shape=arrays.ShapePrior(
                KNOTS[: len(KNOTS) * self.warp],
                TURN,
                spread_terms,
                SPREAD_DENSITY,
                SPREAD_PRECISION,
                spread_terms[self.is_arm[spread_terms]],
                np.array(WIDE_SHARE * self.tails, float),
            ),
            gaps=self._gap_prior(),
            units=arrays.UnitPrior(
                UNIT_TERMS[: self.n_unit_terms], UNIT_SCALE[: self.n_unit_terms], self.n_units
            ),
            revision=4,
        )

    def _gap_prior(self):
        """Give the gaps four tables of quantiles by turns, as a forest gives each its own."""
        prior = arrays.GapPrior(*(field[: 4 * self.gap_prior] for field in GAP_PRIOR))
        if self.link:
            fit, term, slope = LINKS[self.link]
            predictors, linked = np.c_[prior.predictors, np.zeros(4, int)], np.zeros((4, 3))
            predictors[fit, 2], linked[fit, 2] = term, slope
            slopes = np.c_[prior.slopes, np.zeros(4)]
            prior = prior._replace(predictors=predictors, slopes=slopes, linked=linked)
        return prior._replace(table=np.arange(self.is_gap.sum() * self.gap_prior) % 4)

    def _product_prior(self, curves):
        factors = make_factors(FREQUENCY + 0.1, {1: VALUES[::3], 8: VALUES[2::6]}, True)
        factors = with_wholes(factors, FREQUENCY + 0.1, self.stop)
        if self.subsets:
            factors.weight[slice(*factors.starts[arrays.WHOLE, 5:7])] = SUBSET_WEIGHTS
        shapes, sides, idle, rate, scale = ([kind[k] for kind in self.kinds] for k in range(5))
        sides = [side for pair in sides for side in pair]
        return arrays.ProductPrior(
            factors=with_bends(factors, curves),
            column=COLUMN,
            stop=self.stop,
            shapes=np.array(shapes, int).reshape(-1, 2),
            partners=np.array([term for side in sides for term in side], int),
            partner_starts=np.cumsum([0, *map(len, sides)]),
            idle_weight=np.array(idle, float),
            rate=np.reshape(rate, (-1, 2)),
            scale=np.reshape(scale, (-1, 2)),
            shape=PRODUCT_SHAPE,
        )

    @property
    def kinds(self):
        return (WHOLE_KINDS if self.subsets else KINDS) * self.products

    @cached_property
    def is_arm(self):
        """By term."""
        return np.isin(np.arange(N_TERMS), np.r_[ARMS]) & self.treatment

    @cached_property
    def gate_kind(self):
        """By feature of the gates: a slope, a step or the treatment."""
        features = self.prior.features
        return np.where(self.is_arm[features.term], 2, np.diff(features.starts) > 1)

    @cached_property
    def spread_is_even(self):
        """By term."""
        return self.is_arm & self.spread

    def intervals(self, y, cuts):
        """Return what is observed of the latent y: its bounds, at the starting cut points."""
        if self.outcome == "exact":
            return y.copy(), y.copy()
        if self.outcome == "ties":
            return tuple(np.where(abs(y) < 2, np.floor(y) + up, y) for up in (0, 1))
        if self.outcome == "censored":  # By row: on the right, the left, in between, and wholly.
            low = np.resize([0.3, -np.inf, -1.0, -np.inf], self.n_rows)
            high = np.resize([np.inf, -0.2, 1.5, np.inf], self.n_rows)
            return tuple(np.where((low < y) & (y < high), bound, y) for bound in (low, high))
        edges = {"counts": np.log(np.arange(1.0, 20.0)), "two classes": [0.0], "ordered": CUTS}
        edges = np.r_[-np.inf, edges[self.outcome], np.inf]
        level = (y[..., None] > (cuts[:, None] if cuts.size else edges[1:-1])).sum(axis=-1)
        return edges[level], edges[level + 1]

    def profile(self, clusters, column):
        """Return each row's mean and precision in a column, or the chances of its levels."""
        start, width, shape = self.layout.statistic[column], WIDTH[column], clusters.labels.shape
        if start < 0 and CONTINUOUS[column]:
            return np.zeros(shape), np.ones(shape)
        if start < 0:
            shares = FREQUENCY[FIRST[column] :][:width]
            return np.tile(np.r_[1 - shares.sum(), shares], (*shape, 1))
        natural = clusters.natural[:, start : start + width + CONTINUOUS[column]]
        natural = by_row(natural.swapaxes(1, 2), clusters.labels)
        if CONTINUOUS[column]:
            return natural[..., 0] / (-2 * natural[..., 1]), -2 * natural[..., 1]
        return softmax(np.insert(natural, 0, 0.0, axis=-1), axis=-1)

    def gap_fit(self, column):
        """Return the ``GapPrior``'s regressions for a column, by row and term."""
        own = np.searchsorted(GAP_PRIOR.term, FIRST[column]) + np.arange(WIDTH[column])
        return (self.fixed_terms[:, GAP_PRIOR.predictors[own]] * GAP_PRIOR.slopes[own]).sum(axis=-1)

    def gap_profile(self, state, column):
        """Return the like of ``profile``, for a column's latent values."""
        if not (self.gap_prior and self.is_gap[:, column].any()):
            return self.profile(state.clusters, column)
        ones = np.ones(state.clusters.labels.shape)
        fit = self.gap_fit(column) * ones[..., None]
        if self.link and LINKS[self.link][0] == column:
            x = np.zeros((*ones.shape, N_TERMS))
            x[:, *self.gap_entries] = self.gap_values(state.latent.gaps)
            fit += LINKS[self.link][2] * x[..., [LINKS[self.link][1]]]
        if CONTINUOUS[column]:
            return fit[..., 0], state.latent.gap_precision[:, :1] * ones
        usual = FREQUENCY[FIRST[column] :][: WIDTH[column]]
        chances = np.concatenate([1 - fit.sum(axis=-1, keepdims=True), fit], axis=-1)
        chances = np.maximum(chances, arrays.LEAST_CHANCE * np.r_[1 - usual.sum(), usual])
        return chances / chances.sum(axis=-1, keepdims=True)

    def gap_values(self, latent):
        """Return the terms that the gaps' latent values stand for."""
        scores = np.linspace(-arrays.GAP_SCORES, arrays.GAP_SCORES, GAP_PRIOR.quantiles.shape[1])
        values = latent.copy()
        for gap in np.flatnonzero((self.gap_entries[1] == FIRST[0]) & self.gap_prior):
            values[..., gap] = np.interp(latent[..., gap], scores, GAP_PRIOR.quantiles[gap % 4])
        return values

    def has_effect(self, shared):
        """Say for each term, as a partner, whether it has a shared effect."""
        result = shared != 0
        result[:, 5] |= result[:, 6] & self.subsets
        return result

    def factor_chances(self, shape, term):
        """Return the places of a partner's factors, and their chances."""
        places = np.arange(*self.prior.products.factors.starts[shape, term : term + 2])
        is_subset = shape == arrays.WHOLE and term == 5
        weights = np.array(SUBSET_WEIGHTS) if is_subset else np.ones(len(places))
        return places, weights / weights.sum()

    def unit_root(self, state):
        triangle = np.tril(state.units.triangle)
        return (
            state.units.deviation[..., None]
            * triangle
            / np.linalg.norm(triangle, axis=-1, keepdims=True)
        )

    def partner_chances(self, shared, kind):
        """Return, for each side of a kind, every term's chance to be drawn."""
        _, sides, idle, *_ = self.kinds[kind]
        weight = np.where(self.has_effect(shared), 1.0, idle)
        weights = [weight * np.isin(np.arange(N_TERMS), side) for side in sides]
        return [side / side.sum(axis=1, keepdims=True) for side in weights]

    def factor(self, x, chosen):
        """Return factors by chain, row and factor, given a list of them for each chain."""
        factors = self.prior.products.factors
        members = np.zeros((len(factors.term), N_TERMS))
        members[
            np.repeat(np.arange(len(members)), np.diff(factors.member_starts)), factors.members
        ] = 1
        values = x @ members[chosen].swapaxes(1, 2)
        cut, *lines, _ = np.moveaxis(factors.pieces[chosen][:, None], -1, 0)
        values = np.where(values <= cut, lines[0] + lines[1] * values, lines[2] + lines[3] * values)
        return values.clip(-arrays.FACTOR_REACH, arrays.FACTOR_REACH)

    def warp_at(self, state, values, undo=False):
        """Return h, or its inverse, at some values for each chain."""
        if not self.warp:
            return values
        slopes = np.exp(np.insert(state.shape.turns, 0, 0.0, axis=1).cumsum(axis=1))
        slopes *= np.ptp(KNOTS) / (slopes[:, 1:-1] @ np.diff(KNOTS))[:, None]
        heights = np.insert(slopes[:, 1:-1] * np.diff(KNOTS), 0, KNOTS[0], axis=1).cumsum(axis=1)
        source, target = np.tile(KNOTS, (len(slopes), 1)), heights
        if undo:
            source, target, slopes = target, source, 1 / slopes
        piece = (values[..., None] > source[:, None]).sum(axis=-1)
        knot = np.maximum(piece - 1, 0)
        return by_row(target, knot) + by_row(slopes, piece) * (values - by_row(source, knot))

    def open_shift(self, state, y):
        """Say which rows are in open intervals, and return h(end) - end, or 0 if there is none."""
        lower, upper = self.intervals(y, state.latent.cuts)
        end = np.nan_to_num(np.where(upper == np.inf, lower, upper), neginf=KNOTS[0])
        return np.isinf(upper - lower), self.warp_at(state, end) - end

    def warped(self, state):
        """Return each row's h(y). Past an open end, the state has the distance on h's scale."""
        y = state.latent.y
        is_open, shift = self.open_shift(state, y)
        return np.where(is_open, y + shift, self.warp_at(state, y))

    def noise_cdf(self, state, standardised):
        wide = state.shape.wide_share.reshape(-1, *[1] * (standardised.ndim - 1))
        return (1 - wide) * ndtr(standardised) + wide * ndtr(standardised / arrays.WIDE_RATIO)

    def scores(self, state, x):
        """Return a · x, by chain, row and component."""
        features, used = self.prior.features, slice(state.components.count.max())
        coef, option = state.gates.coef[:, None, used], state.gates.option[:, None, used]
        values, cut = x[:, :, None, features.term], features.cut[option]
        values = np.where(np.isfinite(cut), values > cut, values) - features.centre[option]
        total = np.einsum("...f,...f", values, coef * features.gain)
        return total.clip(-arrays.MAX_SCORE, arrays.MAX_SCORE)

    def component_chances(self, state, x):
        scores = self.scores(state, x)
        used = np.arange(scores.shape[-1])
        logs = by_row(state.components.log_share[:, used].swapaxes(1, 2), state.clusters.labels)
        return softmax(
            np.where(used < state.components.count[:, None], logs + scores, -np.inf), axis=-1
        )

    def parts_of_mean(self, state, x):
        """Return the summands of each row's mean in its component."""
        effects, curves, products = state.effects, self.prior.curves, state.products
        values = x[..., np.repeat(curves.term, np.diff(curves.starts))]
        bends = np.maximum(values - curves.knot, 0) - curves.level - curves.slope * values
        used = np.arange(products.count.max())
        left, right = (self.factor(x, products.factors[:, used, side]) for side in (0, 1))
        coef = products.coef[:, used] * (used < products.count)
        treatment, units = self.prior.treatment, np.zeros(x.shape[:2])
        first, second = (self.factor(x, np.tile(side, (len(x), 1))) for side in treatment.pairs)
        functions = x @ treatment.slopes.T + first * second @ treatment.weights.T
        if self.n_units:
            functions += treatment.offsets[:, self.unit, 0].T
            units = np.vecdot(x[..., self.prior.units.terms], state.units.effect[:, self.unit])
        return {
            "shared": np.vecdot(x, effects.shared[:, None]),
            "deviations": np.vecdot(x, by_row(effects.deviation, state.components.labels)),
            "bends": np.vecdot(bends * curves.gain, effects.bend[:, None]),
            "products": np.vecdot(left * right, coef[:, None]),
            "unshrunk": np.vecdot(functions, effects.unshrunk[:, None]),
            "units": units,
        }

    def log_spread(self, state, x):
        lines = self.factor(x, np.tile(SPREAD_TERMS, (len(x), 1)))
        return np.vecdot(lines, state.shape.spread[:, None, SPREAD_TERMS])

    def narrow_spread(self, state, x):
        """Return the standard deviation of each row's narrow Normal."""
        precision = by_row(state.components.precision, state.components.labels)
        return np.exp(self.log_spread(state, x)) / np.sqrt(precision)


def by_row(values, labels):
    return values[np.arange(len(labels))[:, None], labels]
