"""Draws from the layered model, for many chains at once."""

import numpy as np
from scipy.special import log_softmax

from rpms_sklearn._model import layered_arrays as arrays
from rpms_sklearn._sampler.layered import state as parts

from . import layered_model as g
from .layered_model import (
    CONCENTRATION,
    CONTINUOUS,
    CUTS,
    DIRICHLET,
    FIRST,
    GATE_DENSITY,
    GATE_SCALE,
    INTERCEPT_PRECISION,
    LEVEL,
    MEAN_COUNT,
    N_TERMS,
    NOISE,
    RATE,
    SLABS,
    WIDTH,
    X_PRECISION,
    Description,
)

N_SLOTS = 28


class Model(Description):
    def draw_state(self, rng, n):
        """Draw n states from the prior. ``draw_rows`` then fills in the rows' components and y."""
        cuts, fits = np.tile(self.prior.cuts, (n, 1)), self.prior.gaps.precision
        cuts[:, 1:-1] = np.sort(rng.uniform(CUTS[0], CUTS[-1], cuts[:, 1:-1].shape))
        latent = parts.Latent(
            y=np.zeros((n, self.n_rows)),
            gaps=np.zeros((n, len(self.gap_entries[0]))),
            cuts=cuts,
            log_likelihood=np.zeros((n, 2)),
            fit=np.ones((n, 3)),
            gap_precision=gamma(rng, *fits.T, (n, len(fits))),
        )
        effects = self._draw_effects(rng, n)
        state = parts.State(
            self._draw_clusters(rng, n),
            self._draw_components(rng, n),
            self._draw_gates(rng, n),
            effects,
            latent,
            self._draw_products(rng, effects.shared),
            self._draw_shape(rng, n),
            self._draw_units(rng, n),
        )
        noise = rng.standard_normal(state.units.effect.shape)
        state.units.effect[:] = noise @ self.unit_root(state).swapaxes(1, 2)
        profiles = [self.gap_profile(state, column) for column in range(len(FIRST))]
        latent.gaps[:] = self._draw_x(rng, n, profiles)[:, *self.gap_entries]
        if self.link:  # That column is drawn again, given the other.
            profiles = [self.gap_profile(state, column) for column in range(len(FIRST))]
            own = self.gap_entries[1] == FIRST[g.LINKS[self.link][0]]
            latent.gaps[:, own] = self._draw_x(rng, n, profiles)[:, *self.gap_entries][:, own]
        return state

    def draw_rows(self, rng, state):
        """Return new terms, but for the gaps, and put new components and y into the state."""
        profiles = [self.profile(state.clusters, column) for column in range(len(FIRST))]
        x = self._draw_x(rng, len(state.latent.y), profiles)
        x[:, *self.gap_entries] = self.gap_values(state.latent.gaps)
        state.components.labels[:] = choose(rng, self.component_chances(state, x))
        spread = self.narrow_spread(state, x)
        spread[rng.random(spread.shape) < state.shape.wide_share] *= arrays.WIDE_RATIO
        z = rng.normal(sum(self.parts_of_mean(state, x).values()), spread)
        y = self.warp_at(state, z, undo=True)
        is_open, shift = self.open_shift(state, y)
        state.latent.y[:] = np.where(is_open, z - shift, y)
        return x

    def _draw_x(self, rng, n, profiles):
        x = np.tile(self.fixed_terms, (n, 1, 1))
        for column, (first, width, profile) in enumerate(zip(FIRST, WIDTH, profiles, strict=True)):
            if CONTINUOUS[column]:
                x[..., first] = rng.normal(profile[0], profile[1] ** -0.5)
            else:
                x[..., first : first + width] = np.eye(width + 1)[choose(rng, profile), 1:]
        return x

    def _draw_products(self, rng, shared):
        """Draw Poisson(ρ) of each kind, and drop those that take a column twice."""
        prior, n, nu = self.prior.products, len(shared), g.PRODUCT_SHAPE
        rate, scale = (gamma(rng, *p.T, (n, len(p))) for p in (prior.rate, prior.scale))
        shape = n, arrays.MAX_PRODUCTS * self.products
        count, kind, factors = (
            np.zeros((n, 1), int),
            np.zeros(shape, int),
            np.zeros((*shape, 2), int),
        )
        for own, (shapes, *_) in enumerate(self.kinds):
            chains = np.repeat(np.arange(n), rng.poisson(rate[:, own]))
            terms = np.array([choose(rng, p[chains]) for p in self.partner_chances(shared, own)])
            drawn = np.zeros((len(chains), 2), int)
            for side, term in np.ndindex(2, N_TERMS):
                if (rows := terms[side] == term).any():
                    places, chances = self.factor_chances(shapes[side], term)
                    drawn[rows, side] = rng.choice(places, rows.sum(), p=chances)
            is_kept = g.COLUMN[terms[0]] != g.COLUMN[terms[1]]
            for chain, pair in zip(chains[is_kept], drawn[is_kept], strict=True):
                kind[chain, count[chain, 0]], factors[chain, count[chain, 0]] = own, pair
                count[chain] += 1
        precision = gamma(rng, nu, nu * g.by_row(scale, kind), shape)
        coef = rng.normal(0.0, precision**-0.5)
        return parts.Products(count, kind, factors, coef, precision, rate, scale)

    def _draw_units(self, rng, n):
        """Bartlett's triangle of a Wishart with q + 1 degrees has uniform correlations."""
        q = self.n_unit_terms
        diagonal = np.sqrt(rng.chisquare(q + 1 - np.arange(q), (n, q)))
        triangle = np.tril(rng.standard_normal((n, q, q)), -1) + diagonal[..., None] * np.eye(q)
        deviation = np.abs(rng.normal(0.0, self.prior.units.scale, (n, q)))
        return parts.UnitEffects(np.zeros((n, self.n_units, q)), deviation, triangle)

    def _draw_shape(self, rng, n):
        precision, density = gamma(rng, *g.TURN, (n, 1)), rng.beta(*g.SPREAD_DENSITY, (n, 1))
        chance = np.where(self.spread_is_even, 0.5, density) * np.isin(
            np.arange(N_TERMS), self.prior.shape.spread_terms
        )
        return parts.Shape(
            turns=rng.normal(0.0, precision**-0.5, (n, len(self.prior.shape.knots))),
            turn_precision=precision,
            spread=spike_and_slab(rng, chance, g.SPREAD_PRECISION),
            spread_density=density,
            wide_share=rng.beta(*g.WIDE_SHARE, (n, 1)) * self.tails,
        )

    def _draw_clusters(self, rng, n):
        alpha = gamma(rng, *CONCENTRATION, (n, 1))
        alpha[:] = self.fixed_concentration or alpha
        labels, shape = np.zeros((n, self.n_rows), np.uint32), (n, parts.CLUSTER_SLOTS)
        for chain in range(n if self.profiled else 0):
            labels[chain] = draw_partition(rng, alpha[chain, 0], self.n_rows)
        natural, offsets = [], []
        for column in self.profiled:
            if CONTINUOUS[column]:
                precision = gamma(rng, *X_PRECISION, shape)
                mean = rng.normal(0, (MEAN_COUNT * precision) ** -0.5)
                natural += [mean * precision, -precision / 2]
                offsets.append((np.log(precision / (2 * np.pi)) - precision * mean**2) / 2)
            else:
                logs = np.log(rng.dirichlet(DIRICHLET[: WIDTH[column] + 1], shape))
                natural += [logs[..., k + 1] - logs[..., 0] for k in range(WIDTH[column])]
                offsets.append(logs[..., 0])
        # A column's last statistic marks an unknown cell, and takes back its part of the offset.
        natural = np.reshape(natural + [-part for part in offsets], (-1, *shape))
        offset = sum(offsets, np.zeros(shape))
        size = (labels[..., None] == np.arange(shape[1])).sum(axis=1)
        count = (size > 0).sum(axis=1, keepdims=True)
        return parts.Clusters(labels, count, alpha, size, natural.swapaxes(0, 1).copy(), offset)

    def _draw_components(self, rng, n):
        rate, count, todo = np.zeros((n, 1)), np.zeros((n, 1), int), np.ones((n, 1), bool)
        while todo.any():  # The first price thins the states that have several components.
            rate[todo] = self.fixed_rate or gamma(rng, *RATE, todo.sum())
            count[todo] = 1 + rng.poisson(rate[todo])
            todo &= (count > 1) & (rng.exponential(size=(n, 1)) < self.first_price)
        noise = gamma(rng, *NOISE, (n, 1))
        precision = np.repeat(noise, N_SLOTS, axis=1)
        if nu := self.noise_shape:
            precision, noise = gamma(rng, nu, nu * noise, (n, N_SLOTS)), 1 / noise
        weight = rng.exponential(size=(n, N_SLOTS))
        evenness = rng.lognormal(*self.log_evenness, (n, 1))
        shape = np.repeat((evenness * weight)[..., None], parts.CLUSTER_SLOTS, axis=-1)
        logs = np.log(rng.gamma(shape + 1)) - rng.exponential(1 / shape)  # These do not underflow.
        is_used = (np.arange(N_SLOTS) < count)[..., None]
        logs = np.where(is_used, log_softmax(np.where(is_used, logs, -np.inf), axis=1), 0.0)
        labels = np.zeros((n, self.n_rows), np.uint32)
        return parts.Components(labels, count, rate, evenness, weight, logs, precision, noise)

    def _draw_gates(self, rng, n):
        starts, density = self.prior.features.starts, rng.beta(*np.transpose(GATE_DENSITY), (n, 3))
        shape = n, N_SLOTS, len(starts) - 1
        coef = GATE_SCALE * rng.standard_t(arrays.GATE_DEGREES, shape)
        coef *= rng.random(shape) < density[:, None, self.gate_kind]
        return parts.Gates(coef, rng.integers(starts[:-1], starts[1:], shape), density)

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
            spike_and_slab(
                rng,
                np.where(self.is_arm, 1.0, chance[:, 0]),
                np.where(self.is_arm, g.ARM_PRECISION, shared) * gain,
            ),
            spike_and_slab(rng, chance[:, [1] * N_SLOTS], (deviation * gain)[:, None]),
            spike_and_slab(rng, *(np.repeat(a, n_knots, axis=1) for a in (density[:, 2:], bend))),
        )
        propensity = rng.normal(0.0, g.ARM_PRECISION**-0.5, (n, self.is_arm.sum()))
        return parts.Effects(*coef, density, *precisions, scale, propensity)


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
