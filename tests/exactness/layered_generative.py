"""Draws from the layered model, for many chains at once."""

import numpy as np
from scipy.special import log_softmax

from rpms_sklearn._model import layered_arrays as arrays
from rpms_sklearn._sampler.layered import state as parts

from .layered_model import (
    CONCENTRATION,
    CONTINUOUS,
    CUTS,
    DIRICHLET,
    FIRST,
    INTERCEPT_PRECISION,
    LEVEL,
    MEAN_COUNT,
    N_TERMS,
    NOISE,
    RATE,
    RULE_DENSITY,
    RULE_SCALE,
    SLABS,
    WIDTH,
    X_PRECISION,
    Description,
)

N_SLOTS = 28


class Model(Description):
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


def choose(rng, chances):
    return (chances.cumsum(axis=-1) < rng.random((*chances.shape[:-1], 1))).sum(axis=-1)


def gamma(rng, shape, rate, size):
    return rng.gamma(shape, 1 / rate, size)


def spike_and_slab(rng, chance, precision):
    return (rng.random(chance.shape) < chance) * rng.normal(size=chance.shape) / np.sqrt(precision)
