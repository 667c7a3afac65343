"""Functions of a layered state and its rows that have mean zero under the model."""

import numpy as np
from scipy.special import betainc, betaln, gammainc, ndtr, stdtr

from rpms_sklearn._model.layered_arrays import GATE_DEGREES, MAX_CLUSTERS, WIDE_RATIO

from . import layered_model as g


def centred_statistics(model, state, x):
    """Return each statistic's name and its value in every chain."""
    families = (
        _clusters,
        _covariates,
        _components,
        _gates,
        _effects,
        _products,
        _shape,
        _units,
        _rows,
    )
    return {
        name: values.reshape(len(x), -1).sum(axis=1)
        for family in families
        for name, values in family(model, state, x)
    }


def _uniform(name, u, where=True):
    yield name, np.where(where, u - 1 / 2, 0.0)
    yield f"{name} spread", np.where(where, (u - 1 / 2) ** 2 - 1 / 12, 0.0)


def _gamma(name, value, shape, rate, where=True):
    return _uniform(name, gammainc(shape, rate * value), where)


def _row_sets(model):
    yield "", slice(None)
    for column in np.flatnonzero(model.is_gap.any(axis=0)):
        yield f" at gaps of {column}", model.is_gap[:, column]


def _clusters(model, state, x):
    labels, count, alpha, size = state.clusters[:4]
    if not model.profiled:
        return
    chances = np.eye(MAX_CLUSTERS + 1)[np.zeros(len(x), int)]  # Of each number of clusters.
    for row in range(model.n_rows):
        chances[:, 1:], chances[:, 0] = chances[:, 1:] * row + chances[:, :-1] * alpha, 0.0
    chances /= chances.sum(axis=1, keepdims=True)
    yield "k", count[:, 0] - chances @ np.arange(MAX_CLUSTERS + 1)
    if model.n_rows <= MAX_CLUSTERS:
        yield "together", (labels[:, 1:] == labels[:, :-1]) - 1 / (1 + alpha)
        yield "alone", (g.by_row(size, labels) == 1) - alpha / (alpha + model.n_rows - 1)
    if not model.fixed_concentration:
        yield from _gamma("alpha", alpha, *g.CONCENTRATION)


def _covariates(model, state, x):
    x = x.copy()
    x[:, *model.gap_entries] = state.latent.gaps
    if model.gap_prior:
        precision = state.latent.gap_precision[:, 0]
        yield from _gamma("precision of gaps", precision, *g.GAP_PRIOR.precision[0])
    for column, (first, width) in enumerate(zip(g.FIRST, g.WIDTH, strict=True)):
        profile, is_learned = model.profile(state.clusters, column), column in model.profiled
        for rows, where, own in (
            ("known", ~model.is_gap[:, column], profile),
            ("gaps", model.is_gap[:, column], model.gap_profile(state, column)),
        ):
            name = f"x {column} {rows}"
            if g.CONTINUOUS[column]:
                u = ndtr((x[..., first] - own[0]) * own[1] ** 0.5)
                yield from _uniform(name, u, where)
                yield f"{name} by spread", (u - 1 / 2) * where * state.shape.spread[:, [first]]
            for k in range(0 if g.CONTINUOUS[column] else width):
                surprise = (x[..., first + k] - own[..., k + 1]) * where
                yield f"{name} {k}", surprise * own[..., k + 1]
                yield f"{name} {k} by spread", surprise * state.shape.spread[:, [first + k]]
        if is_learned and g.CONTINUOUS[column]:
            yield from _gamma(f"precision {column}", profile[1], *g.X_PRECISION)
            yield from _uniform(
                f"mean {column}", ndtr(profile[0] * (g.MEAN_COUNT * profile[1]) ** 0.5)
            )
        elif is_learned:
            counts = g.DIRICHLET[width], g.DIRICHLET[:width].sum()
            yield from _uniform(f"level {column}", betainc(*counts, profile[..., -1]))


def _components(model, state, x):
    components = state.components
    slots = np.arange(components.count.max())
    is_used, weight, extra = (
        slots < components.count,
        components.weight[:, slots],
        components.count - 1,
    )
    single = np.exp(model.first_price - components.rate)
    total = single + 1 - np.exp(-components.rate)
    yield "components", extra - components.rate / total
    yield "one component", (extra == 0) - single / total
    if not model.fixed_rate:
        yield from _gamma(
            "rate given components", components.rate, g.RATE[0] + extra, g.RATE[1] + 1
        )
    if not (model.fixed_rate or model.first_price):
        yield from _gamma("rate", components.rate, *g.RATE)
    if model.log_evenness[1]:
        centre, spread = model.log_evenness
        yield from _uniform("evenness", ndtr((np.log(components.evenness) - centre) / spread))
    yield from _gamma("weight", weight, 1.0, 1.0, is_used)
    # Updates take the components in turn, so a component's place must say nothing about it.
    yield from _gamma("last weight", weight, 1.0, 1.0, slots == extra)
    shape = components.evenness * weight * is_used
    for name, cluster in (
        ("share", state.clusters.labels[:, :1]),
        ("new share", state.clusters.count),
    ):
        logs = g.by_row(components.log_share.swapaxes(1, 2), cluster)[:, 0, slots]
        u = _beta_cdf(shape, np.where(is_used, logs, -np.inf))
        yield from _uniform(name, u, is_used & (extra > 0))
    nu, noise = model.noise_shape, components.noise_precision
    yield from _gamma("noise", 1 / noise if nu else noise, *g.NOISE)
    if nu:
        yield from _gamma(
            "component noise", components.precision[:, slots], nu, nu / noise, is_used
        )


def _beta_cdf(shape, logs):
    """Return each share's place in its marginal distribution, even if it is all but 0 or 1."""
    others = np.where(np.eye(logs.shape[1], dtype=bool), -np.inf, logs[:, None])
    rest, rest_shape = np.logaddexp.reduce(others, axis=2), shape.sum(axis=1, keepdims=True) - shape
    is_small = logs < rest
    a, b = (
        np.where(is_small, *pair) + 1e-300 for pair in ((shape, rest_shape), (rest_shape, shape))
    )
    least = np.minimum(logs, rest)
    far = np.exp(np.minimum(a * least - np.log(a) - betaln(a, b), 0.0))
    tail = np.where(least < -100, far, betainc(a, b, np.exp(least)))
    return np.where(is_small, tail, 1 - tail)


def _gates(model, state, x):
    slots, features = np.arange(state.components.count.max()), model.prior.features
    coef, density = state.gates.coef[:, slots], state.gates.density
    is_used, n_options = (slots < state.components.count)[..., None], np.diff(features.starts)
    u = stdtr(GATE_DEGREES, coef / g.GATE_SCALE)
    for index, name in enumerate(["slope", "step", "arm"]):
        kind, chance = is_used & (model.gate_kind == index), density[:, index, None, None]
        yield from _uniform(f"{name} density", betainc(*g.GATE_DENSITY[index], chance))
        yield f"{name} is used", ((coef != 0) - chance) * kind
        yield f"{name} follows its density", ((coef != 0) - chance) * chance * kind
        yield from _uniform(name, u, kind & (coef != 0))
    place, is_on = state.gates.option[:, slots] - features.starts[:-1], is_used & (coef != 0)
    yield "place of step", (place - (n_options - 1) / 2) * is_on
    yield "first place of step", ((place == 0) - 1 / n_options) * is_on


def _effects(model, state, x):
    effects, gain = state.effects, model.prior.regression.term_gain[1:]
    slots, n_knots = np.arange(state.components.count.max()), np.diff(model.prior.curves.starts)
    is_used, deviation, level = (
        slots < state.components.count,
        effects.deviation[:, slots],
        effects.deviation_precision[:, :1],
    )
    yield from _uniform("intercept", ndtr(effects.shared[:, 0] * g.INTERCEPT_PRECISION**0.5))
    yield from _uniform("own intercept", ndtr(deviation[..., 0] * level**0.5), is_used)
    yield from _gamma("level", level, *g.LEVEL)
    is_arm, root = model.is_arm[1:], g.ARM_PRECISION**0.5
    yield from _uniform("treatment", ndtr(effects.shared[:, 1:] * root * gain**0.5), is_arm)
    yield from _uniform("propensity", ndtr(effects.unshrunk * root))
    densities = np.split(effects.density, [1, 2], axis=1)
    precisions = (
        effects.shared_precision[:, 1:],
        effects.deviation_precision[:, 1:],
        effects.bend_precision,
    )
    families = {
        "shared": (effects.shared[:, 1:], densities[0] * (gain > 0), precisions[0] * gain, ~is_arm),
        "deviation": (
            deviation[..., 1:],
            (densities[1] * (gain > 0))[:, None],
            (precisions[1] * gain)[:, None],
            is_used[..., None],
        ),
        "bend": (
            effects.bend,
            *(np.repeat(a, n_knots, axis=1) for a in (densities[2], precisions[2])),
            True,
        ),
    }
    for index, (name, (coef, chance, precision, where)) in enumerate(families.items()):
        slab, scale = g.SLABS[index], effects.scale[:, [index]]
        yield f"{name} is used", ((coef != 0) - chance) * where
        yield f"{name} follows its density", ((coef != 0) - chance) * (chance - 0.35) * where
        yield f"{name} is closed", (coef != 0) & (chance == 0) & where
        yield from _uniform(name, ndtr(coef * precision**0.5), (coef != 0) & where)
        yield from _uniform(f"{name} density", betainc(*slab.density, densities[index]))
        yield from _gamma(f"{name} precision", precisions[index], slab.shape, slab.shape * scale)
        yield from _gamma(f"{name} scale", scale, *slab.scale)
    # The slope of the log prior, were all coefficients and the noise to grow together.
    scores = [coef * precision**0.5 * where for coef, _, precision, where in families.values()]
    scores += [effects.shared[:, :1] * g.INTERCEPT_PRECISION**0.5, effects.unshrunk * root]
    scores += [effects.shared[:, 1:] * root * gain**0.5 * is_arm]
    scores += [deviation[..., 0] * level**0.5 * is_used, _product_scores(state.products)]
    scores += [state.units.deviation / model.prior.units.scale]
    scores = np.hstack([part.reshape(len(x), -1) for part in scores])
    noise = 2 * (g.NOISE[1] * state.components.noise_precision[:, 0] - g.NOISE[0])
    yield "common scale", ((scores != 0) - scores**2).sum(axis=1) + noise * (not model.noise_shape)
    chance = families["bend"][1]
    yield "place of bend", ((effects.bend != 0) - chance) * np.arange(chance.shape[1])


def _product_scores(products):
    is_used = np.arange(products.coef.shape[1]) < products.count
    return products.coef * products.precision**0.5 * is_used


def _products(model, state, x):
    products, factors, nu = state.products, model.prior.products.factors, g.PRODUCT_SHAPE
    used, is_on = np.arange(products.count.max()), state.effects.shared != 0
    is_partner_on = model.has_effect(state.effects.shared)
    chosen, precision = products.factors[:, used], products.precision[:, used]
    terms, is_allowed = factors.term[chosen], g.COLUMN[:, None] != g.COLUMN
    excess, on_excess = np.zeros((2, len(x)))
    for kind, (shapes, _, _, rate_prior, scale_prior) in enumerate(model.kinds):
        name, rate, scale = f"kind {kind}", products.rate[:, [kind]], products.scale[:, [kind]]
        where = (used < products.count) & (products.kind[:, used] == kind)
        left, right = model.partner_chances(state.effects.shared, kind)
        expected = rate[..., None] * left[..., None] * right[:, None] * is_allowed
        surplus, mean = where.sum(axis=1) - expected.sum(axis=(1, 2)), expected.sum(axis=(1, 2))
        excess += surplus
        yield f"{name} count", surplus
        yield f"{name} none", ~where.any(axis=1) - np.exp(-mean)
        yield f"{name} is barred", where & ~is_allowed[terms[..., 0], terms[..., 1]]
        for side in (0, 1):
            own, starts = terms[..., side], factors.starts[shapes[side]]
            by_term = ((own[..., None] == np.arange(g.N_TERMS)) & where[..., None]).sum(axis=1)
            by_term = by_term - expected.sum(axis=2 - side)
            on_excess += (by_term * (is_partner_on - 0.5)).sum(axis=1)
            yield f"{name} partners {side}", by_term * np.arange(g.N_TERMS)
            place, n_places = chosen[..., side] - starts[own], np.maximum(np.diff(starts)[own], 1)
            mean, first = np.zeros((2, g.N_TERMS))
            for term in model.kinds[kind][1][side]:
                chances = model.factor_chances(shapes[side], term)[1]
                mean[term], first[term] = chances @ np.arange(len(chances)), chances[0]
            yield f"{name} place {side}", (place - mean[own]) / n_places * where
            yield f"{name} first place {side}", ((place == 0) - first[own]) * where
        yield from _uniform(name, ndtr(products.coef[:, used] * precision**0.5), where)
        yield from _gamma(f"{name} precision", precision, nu, nu * scale, where)
        yield from _gamma(f"{name} rate", rate, *rate_prior)
        yield from _gamma(f"{name} scale", scale, *scale_prior)
    yield "products", excess
    yield "partners in use", on_excess
    for term in range(1, g.N_TERMS * model.products):
        if model.prior.regression.term_gain[term] and not model.is_arm[term]:
            yield f"term {term} is used", is_on[:, term] - state.effects.density[:, 0]


def _shape(model, state, x):
    shape = state.shape
    if model.warp:
        u = ndtr(shape.turns * shape.turn_precision**0.5)
        yield from _uniform("turns", u)
        yield from _gamma("turn precision", shape.turn_precision, *g.TURN)
        yield "neighbouring turns", (u[:, 1:] - 1 / 2) * (u[:, :-1] - 1 / 2)
        for k in range(len(g.KNOTS)):
            yield from _uniform(f"turn {k}", u[:, k])
    if model.spread:
        coef = shape.spread[:, g.SPREAD_TERMS]
        is_even = model.spread_is_even[g.SPREAD_TERMS]
        yield "spread is used", ((coef != 0) - shape.spread_density) * ~is_even
        yield "treatment's spread is used", ((coef != 0) - 0.5) * is_even
        yield "spread is closed", np.delete(shape.spread, g.SPREAD_TERMS, axis=1) != 0
        yield from _uniform("spread", ndtr(coef * g.SPREAD_PRECISION**0.5), coef != 0)
        yield from _uniform("spread density", betainc(*g.SPREAD_DENSITY, shape.spread_density))
    if model.tails:
        yield from _uniform("wide share", betainc(*g.WIDE_SHARE, shape.wide_share))


def _units(model, state, x):
    if not (q := model.n_unit_terms):
        return
    root, units = model.unit_root(state), state.units
    scores = np.linalg.solve(root, units.effect.swapaxes(1, 2))
    correlation = (
        root @ root.swapaxes(1, 2) / (units.deviation[:, None] * units.deviation[..., None])
    )
    for k in range(q):
        size = 2 * ndtr(units.deviation[:, [k]] / g.UNIT_SCALE[k]) - 1
        yield from _uniform(f"deviation of units {k}", size)
        yield from _uniform(f"units' effects {k}", ndtr(scores[:, k]))
        yield f"units' effects {k} by deviation", (scores[:, k] ** 2 - 1) * (size - 1 / 2)
        yield (
            f"units' effects {k} by shared",
            scores[:, k] * np.tanh(state.effects.shared[:, [g.UNIT_TERMS[k]]]),
        )
        for m in range(k):
            yield from _uniform(
                f"correlation {k} {m}", betainc(q / 2, q / 2, (correlation[:, k, m] + 1) / 2)
            )
            yield f"units' effects {k} {m}", scores[:, k] * scores[:, m] * correlation[:, [k], m]


def _rows(model, state, x):
    chances, tilts = model.component_chances(state, x), np.tanh(model.scores(state, x))
    slots = np.arange(chances.shape[-1])
    surprise = (state.components.labels[..., None] == slots) - chances
    parts, spread = model.parts_of_mean(state, x), model.narrow_spread(state, x)
    mean, z, log_spread = sum(parts.values()), model.warped(state), model.log_spread(state, x)
    u = model.noise_cdf(state, (z - mean) / spread)
    size = (u - 1 / 2) ** 2 - 1 / 12
    for name, rows in _row_sets(model):
        yield f"component by chance{name}", (surprise * chances)[:, rows]
        yield f"component by gate{name}", (surprise * tilts)[:, rows]
        yield f"residual by mean{name}", ((u - 1 / 2) * np.tanh(mean))[:, rows]
        yield from _uniform(f"residual{name}", u[:, rows])
        yield f"size by spread{name}", (size * np.tanh(log_spread))[:, rows]
        for part, values in parts.items():
            yield f"residual by {part}{name}", ((u - 1 / 2) * np.tanh(values))[:, rows]
    if model.tails:
        share, square = state.shape.wide_share, ((z - mean) / spread) ** 2
        narrow = (1 - share) * WIDE_RATIO * np.exp(-square * (1 - WIDE_RATIO**-2) / 2)
        yield "wide rows", share / (share + narrow) - share
    if model.warp:
        heights = model.warp_at(state, np.tile(g.KNOTS, (len(x), 1)))[:, None]
        below = model.noise_cdf(state, (heights - mean[..., None]) / spread[..., None])
        excess = ((z[..., None] < heights) - below).sum(axis=1)
        for k in range(len(g.KNOTS)):
            yield f"rows below knot {k}", excess[:, k]
    yield "first component", surprise[..., 0]
    inner = (state.latent.cuts[:, 1:-1] - g.CUTS[0]) / np.ptp(g.CUTS)
    if inner.size:
        cuts = state.latent.cuts[:, None]
        below = ndtr((cuts - mean[..., None]) / spread[..., None])
        excess = np.diff((state.latent.y[..., None] < cuts) - below).sum(axis=1)
        variance = (np.diff(below) * (1 - np.diff(below))).sum(axis=1)
        yield "class sizes spread", (excess**2 - variance) / (variance + 1)
    for k, cut in enumerate(inner.T):
        yield from _uniform(f"cut {k}", betainc(k + 1, inner.shape[1] - k, cut))
