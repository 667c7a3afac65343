"""The model as a simulator, written from its definition and apart from the kernels.

Every hyperparameter differs from its default and from the others, so that a swapped pair, or
a rate read as a scale, changes the distribution.
"""

from dataclasses import dataclass

import numpy as np

from rpms_sklearn._model.arrays import Data, Prior, ProfilePrior, SlabPrior
from rpms_sklearn._model.prior_predictive import log_prior_predictive
from rpms_sklearn._sampler.flat.state import State
from rpms_sklearn._tables.rows import Rows

CONCENTRATION = (3.0, 1.7)
SPARSITY = (2.5, 1.2)
SPIKE_WEIGHT = 0.8
SLAB_PRECISION = (3.5, 5.0)
SLAB_CENTRE, SLAB_VARIANCE = 0.6, 0.7
NOISE = (5.0, 3.0)
NOISE_SHAPE = 3.0
BINARY = (0.7, 1.9)
CATEGORICAL = (2.2, 0.6, 1.3)  # The reference level first.
MEAN_COUNT, NORMAL_PRECISION = 0.8, (4.0, 2.5)
TIED_INTERVALS = ((-np.inf, -1.5), (-0.4, -0.2), (0.0, 1.2), (1.5, 4.5), (6.0, np.inf))


@dataclass(frozen=True)
class Model:
    profiled: bool
    n_rows: int = 6
    n_binary: int = 2
    mixed: bool = False  # Adds a categorical and a continuous column, and gaps in all.
    intercept: bool = False
    learn_mean: bool = False
    cluster_noise: bool = False
    ties: bool = False
    fixed_concentration: float = 0.0

    @property
    def n_columns(self):
        return self.n_binary + 2 * self.mixed

    @property
    def n_terms(self):
        return self.intercept + self.n_binary + self.mixed * (3 + self.n_columns)

    def prior(self):
        widths = ([1] * self.n_binary + [2, 2] * self.mixed) * self.profiled
        levels = [BINARY[0]] * self.n_binary + [*CATEGORICAL[1:], 1.0, 1.0] * self.mixed
        references = [BINARY[1]] * self.n_binary + [CATEGORICAL[0], 1.0] * self.mixed
        continuous = [False] * self.n_binary + [False, True] * self.mixed
        slab = (*SLAB_PRECISION, SLAB_CENTRE, SLAB_VARIANCE * self.learn_mean)
        return Prior(
            concentration=CONCENTRATION,
            fixed_concentration=self.fixed_concentration,
            sparsity=SPARSITY,
            spike_weight=SPIKE_WEIGHT,
            n_intercepts=int(self.intercept),
            slab=SlabPrior(*(np.full(self.n_terms, value) for value in slab), 1e-12),
            noise=NOISE,
            cluster_noise_shape=NOISE_SHAPE * self.cluster_noise,
            min_variance=0.0,
            profile=ProfilePrior(
                np.cumsum([0, *widths], dtype=np.int64),
                np.array(continuous * self.profiled, dtype=bool),
                np.array(levels * self.profiled, dtype=float),
                np.array(references * self.profiled, dtype=float),
                MEAN_COUNT,
                NORMAL_PRECISION,
            ),
        )

    def draw_state(self, rng):
        """Draw all parameters from the prior."""
        alpha = self.fixed_concentration or gamma(rng, *CONCENTRATION)
        sizes, labels = [], []
        for row in range(self.n_rows):
            label = np.searchsorted(np.cumsum(sizes), rng.random() * (row + alpha))
            sizes += [0] * int(label == len(sizes))
            sizes[label] += 1
            labels.append(label)
        k, p = len(sizes), self.n_terms
        sparsity, slab_precision = rng.beta(*SPARSITY, p), gamma(rng, *SLAB_PRECISION, p)
        slab_mean = rng.normal(SLAB_CENTRE, np.sqrt(SLAB_VARIANCE * self.learn_mean), p)
        is_zero = rng.random((k, p)) < sparsity * SPIKE_WEIGHT
        is_zero[:, : self.intercept] = False
        coef = np.where(is_zero, 0.0, rng.normal(slab_mean, slab_precision**-0.5, (k, p)))
        noise = gamma(rng, *NOISE)
        precision = np.full(k, noise)
        if self.cluster_noise:
            noise = 1 / noise
            precision = gamma(rng, NOISE_SHAPE, NOISE_SHAPE / noise, k)
        natural, offset = self._draw_profiles(rng, k)
        return State(
            np.array(labels, np.uint32),
            np.zeros(self.n_rows),
            np.array([k]),
            np.array([alpha]),
            np.array([noise]),
            sparsity,
            slab_mean,
            slab_precision,
            np.array(sizes),
            precision,
            coef.T,
            natural,
            offset,
        )

    def draw_data(self, rng, state, prior):
        """Draw the data given the parameters. Return it, and the dense terms and statistics."""
        n, b = self.n_rows, self.n_binary
        natural = state.natural[:, state.labels].T if self.profiled else self._fixed_profile()
        x = (rng.logistic(size=(n, b)) < natural[:, :b]).astype(float)
        terms = statistics = x
        if self.mixed:
            log_odds = np.column_stack([np.zeros(n), natural[:, b : b + 2]])
            levels = np.eye(3)[(log_odds + rng.gumbel(size=(n, 3))).argmax(axis=1), 1:]
            precision = -2 * natural[:, b + 3]
            z = rng.normal(natural[:, b + 2] / precision, precision**-0.5)
            gaps = rng.random((n, self.n_columns)) < 0.2
            known = ~gaps[:, [*range(b), b, b, b + 1, b + 1]]
            values = np.column_stack([x, levels, z, z * z]) * known
            statistics = np.hstack([values, gaps])
            terms = np.hstack([np.where(known, values, 0.3)[:, :-1], gaps])
        if self.intercept:
            terms = np.hstack([np.ones((n, 1)), terms])
        if not self.profiled:
            statistics = statistics[:, :0]

        mean = (terms * state.coef[:, state.labels].T).sum(axis=1)
        state.y[:] = y = rng.normal(mean, state.precision[state.labels] ** -0.5)
        lower, upper = y.copy(), y.copy()
        for low, high in TIED_INTERVALS * self.ties:
            inside = (low < y) & (y < high)
            lower[inside], upper[inside] = low, high
        sparse = to_rows(statistics)
        log_p0 = log_prior_predictive(sparse, prior.profile) if self.profiled else np.zeros(n)
        return Data(to_rows(terms), sparse, log_p0, y, lower, upper), terms, statistics

    def _fixed_profile(self):
        return np.tile([-0.3] * self.n_binary + [0.0, 0.0, 0.0, -0.5], (self.n_rows, 1))

    def _draw_profiles(self, rng, k):
        if not self.profiled:
            return np.zeros((0, k)), np.zeros(k)
        zeta = rng.beta(*BINARY, (self.n_binary, k))
        natural, shares = [np.log(zeta) - np.log1p(-zeta)], [np.log1p(-zeta)]
        if self.mixed:
            levels = np.log(rng.dirichlet(CATEGORICAL, k).T)
            precision = gamma(rng, *NORMAL_PRECISION, k)
            mean = rng.normal(0, (MEAN_COUNT * precision) ** -0.5)
            natural += [levels[1:] - levels[0], precision * mean, -precision / 2]
            shares += [levels[0], (np.log(precision / (2 * np.pi)) - precision * mean**2) / 2]
        shares = np.vstack(shares)
        return np.vstack([*natural, -shares]), shares.sum(axis=0)


def gamma(rng, shape, rate, size=None):
    return rng.gamma(shape, 1 / rate, size)


def to_rows(dense):
    rows, indices = np.nonzero(dense)
    starts = np.searchsorted(rows, np.arange(len(dense) + 1)).astype(np.uint64)
    return Rows(starts, indices.astype(np.uint16), dense[rows, indices])
