"""The layered model, written from its description and not from the kernels.

It handles many chains at once: every array of a state has the chains along a new first axis.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import softmax

from rpms_sklearn._model import layered_arrays as arrays
from rpms_sklearn._model.arrays import ProfilePrior
from rpms_sklearn._model.bases import make_curves, make_features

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
class Description:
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


def by_row(values, labels):
    return values[np.arange(len(labels))[:, None], labels]
