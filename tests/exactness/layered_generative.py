"""The layered model as a simulator, written from its description and not from the kernels.

It handles many chains at once: every array of a state has the chains along a new first axis.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_softmax, softmax

from rpms_sklearn._model import layered_arrays as arrays
from rpms_sklearn._model.arrays import ProfilePrior
from rpms_sklearn._model.bases import make_curves, make_features
from rpms_sklearn._sampler.layered import state as parts

N_SLOTS = 28
CONCENTRATION, NOISE, RATE, LEVEL = (3.0, 2.0), (5.0, 4.0), (6.0, 3.0), (4.0, 5.0)
LOG_EVENNESS, RULE_SCALE, INTERCEPT_PRECISION = (0.5, 0.8), 1.3, 1.7
RULE_DENSITY = (2.0, 6.0), (3.0, 2.5)  # Of linear features, and of steps.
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


@dataclass(frozen=True)
class Model:
    n_rows: int = 9
    profiled: tuple = (0, 1, 2, 3)
    outcome: str = "exact"
    gaps: bool = False
    rules: bool = True
    curves: bool = True
    closed: tuple = ()  # Terms that have no effect.
    noise_shape: float = 0.0
    fixed_concentration: float = 0.0
    fixed_rate: float = 0.0
    log_evenness: tuple = LOG_EVENNESS

    @cached_property
    def is_gap(self):
        """By row and column. Row 0 has two gaps."""
        rows = np.arange(self.n_rows)
        return np.column_stack([rows % 3 == 0, rows % 4 == 0, rows % 3 == 1, rows < 0]) & self.gaps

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
        profiled, values = list(self.profiled), np.linspace(-1.5, 2.0, 32)
        widths = (WIDTH + CONTINUOUS)[profiled]
        gain = np.linspace(1.0, 2.5, N_TERMS)
        gain[list(self.closed)] = 0.0
        is_ruled = np.isin(np.arange(N_TERMS), [1, 3, 5, 6, 8, 9]) & self.rules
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
            groups=arrays.GroupPrior(
                RATE, self.fixed_rate, self.log_evenness, RULE_DENSITY, RULE_SCALE
            ),
            curves=make_curves({1: values, 8: values[:24]} if self.curves else {}),
            features=make_features(is_ruled, FREQUENCY + 0.1, {1: values[::4], 8: values[::12]}),
            is_scale_free=self.outcome == "two classes",
            cuts=CUTS if self.outcome == "ordered" else np.zeros(0),
        )

    @cached_property
    def is_step(self):
        """By feature of the rules."""
        return np.diff(self.prior.features.starts) > 1

    def draw_state(self, rng, n):
        """Draw n states from the prior. ``draw_rows`` then fills in the rows' groups and y."""
        clusters, n_gaps = self._draw_clusters(rng, n), len(self.gap_entries[0])
        cuts = np.tile(self.prior.cuts, (n, 1))
        cuts[:, 1:-1] = np.sort(rng.uniform(CUTS[0], CUTS[-1], cuts[:, 1:-1].shape))
        gaps = self._draw_x(rng, clusters)[:, *self.gap_entries].reshape(n, n_gaps).copy()
        latent = parts.Latent(np.zeros((n, self.n_rows)), gaps, cuts, np.zeros((n, 2)))
        rest = self._draw_groups(rng, n), self._draw_rules(rng, n), self._draw_effects(rng, n)
        return parts.State(clusters, *rest, latent)

    def draw_rows(self, rng, state):
        """Return new terms, but for the gaps, and put new groups and y into the state."""
        x = self._draw_x(rng, state.clusters)
        x[:, *self.gap_entries] = state.latent.gaps
        state.groups.labels[:] = choose(rng, self.group_chances(state, x))
        mean, precision = self.regression(state, x)
        state.latent.y[:] = rng.normal(mean, precision**-0.5)
        return x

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

    def scores(self, state, x):
        """Return a · x, by chain, row and group."""
        features, used = self.prior.features, slice(state.groups.count.max())
        coef, option = state.rules.coef[:, None, used], state.rules.option[:, None, used]
        values, cut = x[:, :, None, features.term], features.cut[option]
        values = np.where(np.isfinite(cut), values > cut, values) - features.centre[option]
        total = np.einsum("...f,...f", values, coef * features.gain)
        return total.clip(-arrays.MAX_SCORE, arrays.MAX_SCORE)

    def group_chances(self, state, x):
        scores = self.scores(state, x)
        used = np.arange(scores.shape[-1])
        logs = by_row(state.groups.log_share[:, used].swapaxes(1, 2), state.clusters.labels)
        return softmax(
            np.where(used < state.groups.count[:, None], logs + scores, -np.inf), axis=-1
        )

    def regression(self, state, x):
        """Return each row's mean and precision in its group."""
        effects, curves, labels = state.effects, self.prior.curves, state.groups.labels
        values = x[..., np.repeat(curves.term, np.diff(curves.starts))]
        bends = np.maximum(values - curves.knot, 0) - curves.level - curves.slope * values
        mean = (x * (effects.shared[:, None] + by_row(effects.deviation, labels))).sum(axis=-1)
        mean += (bends * curves.gain * effects.bend[:, None]).sum(axis=-1)
        return mean, by_row(state.groups.precision, labels)

    def _draw_x(self, rng, clusters):
        x = np.tile(self.fixed_terms, (len(clusters.labels), 1, 1))
        for column, (first, width) in enumerate(zip(FIRST, WIDTH, strict=True)):
            profile = self.profile(clusters, column)
            if CONTINUOUS[column]:
                x[..., first] = rng.normal(profile[0], profile[1] ** -0.5)
            else:
                x[..., first : first + width] = np.eye(width + 1)[choose(rng, profile), 1:]
        return x

    def _draw_clusters(self, rng, n):
        alpha = gamma(rng, *CONCENTRATION, (n, 1))
        alpha[:] = self.fixed_concentration or alpha
        labels, shape = np.zeros((n, self.n_rows), np.uint32), (n, parts.CLUSTER_SLOTS)
        for chain in range(n if self.profiled else 0):
            labels[chain] = draw_partition(rng, alpha[chain, 0], self.n_rows)
        natural, offset = [], np.zeros(shape)
        for column in self.profiled:
            if CONTINUOUS[column]:
                precision = gamma(rng, *X_PRECISION, shape)
                mean = rng.normal(0, (MEAN_COUNT * precision) ** -0.5)
                natural += [mean * precision, -precision / 2]
                offset += (np.log(precision / (2 * np.pi)) - precision * mean**2) / 2
            else:
                logs = np.log(rng.dirichlet(DIRICHLET[: WIDTH[column] + 1], shape))
                natural += [logs[..., k + 1] - logs[..., 0] for k in range(WIDTH[column])]
                offset += logs[..., 0]
        natural = np.reshape(natural + [0 * offset] * len(self.profiled), (-1, *shape))
        size = (labels[..., None] == np.arange(shape[1])).sum(axis=1)
        count = (size > 0).sum(axis=1, keepdims=True)
        return parts.Clusters(labels, count, alpha, size, natural.swapaxes(0, 1).copy(), offset)

    def _draw_groups(self, rng, n):
        rate, noise = gamma(rng, *RATE, (n, 1)), gamma(rng, *NOISE, (n, 1))
        rate[:], precision = self.fixed_rate or rate, np.repeat(noise, N_SLOTS, axis=1)
        if nu := self.noise_shape:
            precision, noise = gamma(rng, nu, nu * noise, (n, N_SLOTS)), 1 / noise
        count, weight = 1 + rng.poisson(rate), rng.exponential(size=(n, N_SLOTS))
        evenness = rng.lognormal(*self.log_evenness, (n, 1))
        shape = np.repeat((evenness * weight)[..., None], parts.CLUSTER_SLOTS, axis=-1)
        logs = np.log(rng.gamma(shape + 1)) - rng.exponential(1 / shape)  # These do not underflow.
        is_used = (np.arange(N_SLOTS) < count)[..., None]
        logs = np.where(is_used, log_softmax(np.where(is_used, logs, -np.inf), axis=1), 0.0)
        labels = np.zeros((n, self.n_rows), np.uint32)
        return parts.Groups(labels, count, rate, evenness, weight, logs, precision, noise)

    def _draw_rules(self, rng, n):
        starts, density = self.prior.features.starts, rng.beta(*np.transpose(RULE_DENSITY), (n, 2))
        shape = n, N_SLOTS, len(starts) - 1
        coef = RULE_SCALE * rng.standard_t(arrays.RULE_DEGREES, shape)
        coef *= rng.random(shape) < density[:, None, self.is_step.astype(int)]
        return parts.Rules(coef, rng.integers(starts[:-1], starts[1:], shape), density)

    def _draw_effects(self, rng, n):
        gain, n_knots = self.prior.regression.term_gain, np.diff(self.prior.curves.starts)
        scale = np.column_stack([gamma(rng, *slab.scale, n) for slab in SLABS])
        slabs = [*SLABS[:2], *[SLABS[2]] * len(n_knots)]
        density = np.column_stack([rng.beta(*slab.density, n) for slab in slabs])
        shared, deviation, bend = precisions = [
            gamma(rng, slab.shape, slab.shape * scale[:, [family]], (n, size))
            for family, (slab, size) in enumerate(
                zip(SLABS, [N_TERMS, N_TERMS, len(n_knots)], strict=True)
            )
        ]
        shared[:, 0], deviation[:, 0] = INTERCEPT_PRECISION, gamma(rng, *LEVEL, n)
        chance = np.where(np.arange(N_TERMS) == 0, 1.0, density[:, :2, None] * (gain > 0))
        gain = np.where(gain > 0, gain, 1.0)
        coef = (
            spike_and_slab(rng, chance[:, 0], shared * gain),
            spike_and_slab(rng, chance[:, [1] * N_SLOTS], (deviation * gain)[:, None]),
            spike_and_slab(rng, *(np.repeat(a, n_knots, axis=1) for a in (density[:, 2:], bend))),
        )
        return parts.Effects(*coef, density, *precisions, scale)


def one_chain(state, chain):
    """Return a view of one chain's state, which kernels change in place."""
    return parts.State(*(type(part)(*(array[chain] for array in part)) for part in state))


def draw_partition(rng, alpha, n_rows):
    """Seat the rows as in the Chinese restaurant, and start again if there are too many tables."""
    while True:
        labels = []
        for row, point in enumerate(rng.random(n_rows) * (alpha + np.arange(n_rows))):
            labels.append(labels[int(point)] if point < row else len(set(labels)))
        if max(labels) < arrays.MAX_CLUSTERS:
            return labels


def by_row(values, labels):
    return values[np.arange(len(labels))[:, None], labels]


def choose(rng, chances):
    return (chances.cumsum(axis=-1) < rng.random((*chances.shape[:-1], 1))).sum(axis=-1)


def gamma(rng, shape, rate, size):
    return rng.gamma(shape, 1 / rate, size)


def spike_and_slab(rng, chance, precision):
    return (rng.random(chance.shape) < chance) * rng.normal(size=chance.shape) / np.sqrt(precision)
