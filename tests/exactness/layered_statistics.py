"""Functions of a layered state and its rows that have mean zero under the model."""

import numpy as np
from scipy.special import betainc, betaln, gammainc, ndtr, stdtr

from rpms_sklearn._model.layered_arrays import MAX_CLUSTERS, RULE_DEGREES

from . import layered_model as g


def centred_statistics(model, state, x):
    """Return each statistic's name and its value in every chain."""
    families = _clusters, _covariates, _groups, _rules, _effects, _rows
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
    for column, (first, width) in enumerate(zip(g.FIRST, g.WIDTH, strict=True)):
        profile, is_learned = model.profile(state.clusters, column), column in model.profiled
        for rows, where in (("known", ~model.is_gap[:, column]), ("gaps", model.is_gap[:, column])):
            name = f"x {column} {rows}"
            if g.CONTINUOUS[column]:
                yield from _uniform(
                    name, ndtr((x[..., first] - profile[0]) * profile[1] ** 0.5), where
                )
            for k in range(0 if g.CONTINUOUS[column] else width):
                yield (
                    f"{name} {k}",
                    (x[..., first + k] - profile[..., k + 1]) * profile[..., k + 1] * where,
                )
        if is_learned and g.CONTINUOUS[column]:
            yield from _gamma(f"precision {column}", profile[1], *g.X_PRECISION)
            yield from _uniform(
                f"mean {column}", ndtr(profile[0] * (g.MEAN_COUNT * profile[1]) ** 0.5)
            )
        elif is_learned:
            counts = g.DIRICHLET[width], g.DIRICHLET[:width].sum()
            yield from _uniform(f"level {column}", betainc(*counts, profile[..., -1]))


def _groups(model, state, x):
    groups = state.groups
    slots = np.arange(groups.count.max())
    is_used, weight, extra = slots < groups.count, groups.weight[:, slots], groups.count - 1
    yield "groups", extra - groups.rate
    yield "one group", (extra == 0) - np.exp(-groups.rate)
    if not model.fixed_rate:
        yield from _gamma("rate", groups.rate, *g.RATE)
    if model.log_evenness[1]:
        centre, spread = model.log_evenness
        yield from _uniform("evenness", ndtr((np.log(groups.evenness) - centre) / spread))
    yield from _gamma("weight", weight, 1.0, 1.0, is_used)
    # Updates take the groups in turn, so a group's place must say nothing about it.
    yield from _gamma("last weight", weight, 1.0, 1.0, slots == extra)
    shape = groups.evenness * weight * is_used
    for name, cluster in (
        ("share", state.clusters.labels[:, :1]),
        ("new share", state.clusters.count),
    ):
        logs = g.by_row(groups.log_share.swapaxes(1, 2), cluster)[:, 0, slots]
        u = _beta_cdf(shape, np.where(is_used, logs, -np.inf))
        yield from _uniform(name, u, is_used & (extra > 0))
    nu, noise = model.noise_shape, groups.noise_precision
    yield from _gamma("noise", 1 / noise if nu else noise, *g.NOISE)
    if nu:
        yield from _gamma("group noise", groups.precision[:, slots], nu, nu / noise, is_used)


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


def _rules(model, state, x):
    slots, features = np.arange(state.groups.count.max()), model.prior.features
    coef, density = state.rules.coef[:, slots], state.rules.density
    is_used, n_options = (slots < state.groups.count)[..., None], np.diff(features.starts)
    u = stdtr(RULE_DEGREES, coef / g.RULE_SCALE)
    for is_step, name in enumerate(["slope", "step"]):
        kind, chance = is_used & (model.is_step == is_step), density[:, is_step, None, None]
        yield from _uniform(f"{name} density", betainc(*g.RULE_DENSITY[is_step], chance))
        yield f"{name} is used", ((coef != 0) - chance) * kind
        yield f"{name} follows its density", ((coef != 0) - chance) * chance * kind
        yield from _uniform(name, u, kind & (coef != 0))
    place, is_on = state.rules.option[:, slots] - features.starts[:-1], is_used & (coef != 0)
    yield "place of step", (place - (n_options - 1) / 2) * is_on
    yield "first place of step", ((place == 0) - 1 / n_options) * is_on


def _effects(model, state, x):
    effects, gain = state.effects, model.prior.regression.term_gain[1:]
    slots, n_knots = np.arange(state.groups.count.max()), np.diff(model.prior.curves.starts)
    is_used, deviation, level = (
        slots < state.groups.count,
        effects.deviation[:, slots],
        effects.deviation_precision[:, :1],
    )
    yield from _uniform("intercept", ndtr(effects.shared[:, 0] * g.INTERCEPT_PRECISION**0.5))
    yield from _uniform("own intercept", ndtr(deviation[..., 0] * level**0.5), is_used)
    yield from _gamma("level", level, *g.LEVEL)
    densities = np.split(effects.density, [1, 2], axis=1)
    precisions = (
        effects.shared_precision[:, 1:],
        effects.deviation_precision[:, 1:],
        effects.bend_precision,
    )
    families = {
        "shared": (effects.shared[:, 1:], densities[0] * (gain > 0), precisions[0] * gain, True),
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
        yield f"{name} is closed", (coef != 0) & (chance == 0) & where
        yield from _uniform(name, ndtr(coef * precision**0.5), (coef != 0) & where)
        yield from _uniform(f"{name} density", betainc(*slab.density, densities[index]))
        yield from _gamma(f"{name} precision", precisions[index], slab.shape, slab.shape * scale)
        yield from _gamma(f"{name} scale", scale, *slab.scale)


def _rows(model, state, x):
    chances, tilts = model.group_chances(state, x), np.tanh(model.scores(state, x))
    slots = np.arange(chances.shape[-1])
    surprise = (state.groups.labels[..., None] == slots) - chances
    mean, precision = model.regression(state, x)
    u = ndtr((state.latent.y - mean) * precision**0.5)
    for name, rows in _row_sets(model):
        yield f"group by chance{name}", (surprise * chances)[:, rows]
        yield f"group by rule{name}", (surprise * tilts)[:, rows]
        yield f"residual by mean{name}", ((u - 1 / 2) * np.tanh(mean))[:, rows]
        yield from _uniform(f"residual{name}", u[:, rows])
    yield "first group", surprise[..., 0]
    inner = (state.latent.cuts[:, 1:-1] - g.CUTS[0]) / np.ptp(g.CUTS)
    if inner.size:
        cuts = state.latent.cuts[:, None]
        below = ndtr((cuts - mean[..., None]) * precision[..., None] ** 0.5)
        excess = np.diff((state.latent.y[..., None] < cuts) - below).sum(axis=1)
        variance = (np.diff(below) * (1 - np.diff(below))).sum(axis=1)
        yield "class sizes spread", (excess**2 - variance) / (variance + 1)
    for k, cut in enumerate(inner.T):
        yield from _uniform(f"cut {k}", betainc(k + 1, inner.shape[1] - k, cut))
