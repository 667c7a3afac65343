"""Where a further component is most wanted, and which is least, in the search for a start."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...._model.layered_arrays import TREATMENT_GATE, Features
from ...._typing import Array
from ..engine import Engine
from ..state import State
from ..workspace import Mixture

_MOST_TERMS = 64  # In a wider table, those with effects and a random few are looked at.
_CHANCE = 4.0  # A squared z-score up to this is taken for noise.
_DOUBT = 0.15  # Scores are jittered by this share, so that seeds try different splits.
_STEP_PLACES = np.array([0.15, 0.35, 0.5, 0.65, 0.85])  # Among the cuts of a step.
_MARK_COST = 25.0  # The score that a split along a yes/no term with an effect must pass.
_LEAST_VARIANCE = 0.05  # Directions in which terms nearly cancel are not magnified further.
_LEAST_SPREAD = 0.4  # By which k-means scales a term. A rare category would get its own group.
_K_MEANS_STARTS, _K_MEANS_STEPS = 6, 12  # Few, since sweeps then refine the groups.
_MOST_PARTITIONS, _SAME_PARTITION = 3, 0.9  # For each number of groups; by the rows that agree.
_TELLING = 0.3  # The share of a gate's largest slope, below which a slope is left out.
_STEEPNESS = 4.0  # Of the new gate, over the distance between its two sides.


class Parting(NamedTuple):
    """A component, and a feature along which to part it, or -1 if no gate is to tell the parts."""

    component: int
    feature: int
    option: int
    values: Array  # Of the feature, in the component's rows.


class Profiles(NamedTuple):
    """Groups of like rows, with the gates and the log weights that tell them apart."""

    labels: Array
    gates: Array
    log_weight: Array


def find_splits(engine: Engine, count: int) -> list[Parting]:
    """Return up to ``count`` splits, on different terms, along which the fit changes most."""
    _, components, _, effects, *_ = engine.state
    features, n_components = engine.prior.features, int(components.count[0])
    terms, table = _some_terms(engine)
    candidates, values = _candidates(features, terms, table)
    table = table[:, engine.prior.regression.term_gain[terms] > 0.0]
    # The residuals are those of the effects' previous draw, which serves as well.
    residual = engine.work.regression.residual[: len(components.labels)]
    scores = np.array(
        [
            _instability(values[rows], table[rows], residual[rows])
            for rows in (components.labels == component for component in range(n_components))
        ]
    )
    # Components that a yes/no term parts can stand in for its effect, which the sweep cannot undo.
    own = features.term[[feature for feature, _ in candidates]]
    has_effect = (effects.shared + effects.deviation[:n_components])[:, own] != 0.0
    is_mark = has_effect & (np.diff(features.term_starts)[own] == 1)
    scores = np.maximum(scores - _MARK_COST * is_mark, 0.0)
    scores *= np.exp(_DOUBT * engine.rng.normal(size=scores.shape))
    splits: list[Parting] = []
    while scores.any() and len(splits) < count:
        component, best = np.unravel_index(scores.argmax(), scores.shape)
        splits.append(
            Parting(int(component), *candidates[best], values[components.labels == component, best])
        )
        scores[:, own == own[best]] = 0.0
    return splits


def find_hidden_splits(engine: Engine) -> list[Parting]:
    """Return ways to part a single component by its residuals: parallel lines, or crossing."""
    terms, table = _some_terms(engine)
    table = table[:, engine.prior.regression.term_gain[terms] > 0.0]
    residual = engine.work.regression.residual[: len(table)]
    lines, table = [residual], table - table.mean(axis=0)
    if table.shape[1]:  # Lines cross along the term with whose size the residuals' size goes most.
        sizes = np.abs(table) - np.abs(table).mean(axis=0)
        best = np.argmax(np.abs(residual) @ sizes / np.maximum(np.linalg.norm(sizes, axis=0), 1e-9))
        lines.append(np.sign(residual * table[:, best]))
    return [Parting(0, -1, 0, values) for values in lines if np.ptp(values) > 1e-9]


def find_profile_groups(engine: Engine, counts: tuple[int, ...]) -> list[Profiles]:
    """Return partitions of the rows by k-means, on the terms that gates can read."""
    features, (terms, table) = engine.prior.features, _some_terms(engine)
    is_open = np.isin(terms, features.term[features.kind != TREATMENT_GATE])
    table = table[:, is_open] - table[:, is_open].mean(axis=0)
    spread, found = np.maximum(table.std(axis=0), _LEAST_SPREAD), []
    whole, linear = (table / spread).astype(np.float32), features.term_starts[terms[is_open]]
    # Many categories can drown the other columns, so those are also tried alone.
    column = engine.prior.products.column
    is_plain = np.bincount(column + 1)[column[terms[is_open]] + 1] == 1
    tables = [whole, *[whole * is_plain] * bool(0.0 < is_plain.mean() < 1.0)] if whole.size else []
    for table, labels in (
        (t, own) for t in tables for k in counts for own in _k_means(engine.rng, t, k)
    ):
        sizes = np.bincount(labels)
        # These gates give the same partition, less what hardly tells a group from the largest.
        centres = np.array([table[labels == label].mean(axis=0) for label in range(len(sizes))])
        slopes = centres - centres[sizes.argmax()]
        gates = np.zeros((len(sizes), len(features.term)))
        slopes *= np.abs(slopes) > _TELLING * np.abs(slopes).max(axis=1, keepdims=True)
        gates[:, linear] = slopes / spread / features.gain[linear]
        level = -np.vecdot(slopes, centres + centres[sizes.argmax()]) / 2
        found += [Profiles(labels, gates, level - level.max())] * (len(sizes) > 1)
    return found


def _k_means(rng: np.random.Generator, table: Array, count: int) -> list[Array]:
    """Run Lloyd's algorithm from several starts at once. Return the partitions that differ."""
    centres = table[rng.integers(0, len(table), (count, _K_MEANS_STARTS))]
    for _ in range(_K_MEANS_STEPS):
        scores = centres @ table.T - 0.5 * (centres**2).sum(axis=2, keepdims=True)
        members = (scores == scores.max(axis=0)).astype(np.float32)
        centres = members @ table / np.maximum(members.sum(axis=2, keepdims=True), 1.0)
    found: list[Array] = []
    for labels in scores.argmax(axis=0)[np.argsort(-scores.max(axis=0).sum(axis=1))]:
        tables = (
            np.bincount(labels * count + other, minlength=count**2).reshape(count, -1)
            for other in found
        )
        if all(own.max(axis=1).sum() < _SAME_PARTITION * len(labels) for own in tables):
            found.append(labels)
    return [np.unique(labels, return_inverse=True)[1] for labels in found[:_MOST_PARTITIONS]]


def make_components(state: State, features: Features, groups: Profiles) -> None:
    """Give each group a copy of a single component, and its gate, in place."""
    (_, components, gates, effects, *_), count = state, len(groups.gates)
    log_share = np.maximum(groups.log_weight - np.logaddexp.reduce(groups.log_weight), -_STEEPNESS)
    components.labels[:], components.count[0] = groups.labels, count
    components.weight[:count], components.log_share[:count] = (
        count * np.exp(log_share),
        log_share[:, None],
    )
    components.precision[:], effects.deviation[:] = components.precision[0], effects.deviation[0]
    gates.coef[:count], gates.option[:count] = groups.gates, features.starts[:-1]


def make_split(state: State, features: Features, split: Parting) -> None:
    """Part a component in two, in place."""
    (_, components, gates, *_), (component, feature, option, x) = state, split
    rows, n_components = np.flatnonzero(components.labels == component), int(components.count[0])
    is_high = x > x.mean()
    _copy_component(state, component, n_components)
    components.labels[rows[is_high]], components.count[0] = n_components, n_components + 1
    if feature < 0:
        return
    slope = _STEEPNESS / (x[is_high].mean() - x[~is_high].mean())
    gates.coef[n_components, feature] += slope / features.gain[feature]
    gates.option[n_components, feature] = option
    middle = (x[is_high].mean() + x[~is_high].mean()) / 2
    offset = np.clip(slope * (features.centre[option] - middle), -_STEEPNESS, _STEEPNESS)
    components.weight[n_components] *= np.exp(offset)
    components.log_share[n_components] += offset


def remove_weakest(state: State, mixture: Mixture) -> None:
    """Remove, in place, the component without which the rows fit best."""
    components, n_rows = state.components, len(state.components.labels)
    last = int(components.count[0]) - 1
    gate_sum = mixture.gate[: last + 1, :n_rows]
    fits, others = gate_sum * mixture.fit[: last + 1, :n_rows], 1.0 - np.eye(last + 1)
    with np.errstate(divide="ignore"):
        weakest = np.log((others @ fits) / (others @ gate_sum)).sum(axis=1).argmax()
    _copy_component(state, last, weakest)
    components.log_share[:last] -= np.logaddexp.reduce(components.log_share[:last], axis=0)
    components.count[0] = last


def _copy_component(state: State, source: int, target: int) -> None:
    _, components, gates, effects, *_ = state
    own = components.weight, components.log_share, components.precision
    for part in (*own, gates.coef, gates.option, effects.deviation):
        part[target] = part[source]


def _candidates(
    features: Features, terms: Array, table: Array
) -> tuple[list[tuple[int, int]], Array]:
    """Return features of those terms, each with one of its options, and their values."""
    candidates, values = [], [np.zeros((len(table), 0))]
    for term, x in zip(terms, table.T, strict=True):
        for feature in range(*features.term_starts[term : term + 2]):
            first, last = features.starts[feature : feature + 2]
            for option in np.unique(first + (_STEP_PLACES * (last - first)).astype(int)):
                candidates.append((feature, int(option)))
                cut = features.cut[option]
                values.append((x if cut == np.inf else x > cut)[:, None])
    return candidates, np.hstack(values)


def _some_terms(engine: Engine) -> tuple[Array, Array]:
    starts, rows, values = engine.design.columns
    effects = engine.state.effects
    priority = engine.rng.random(len(effects.shared)) + (effects.shared != 0.0)
    terms = 1 + np.argsort(-priority[1:])[:_MOST_TERMS]
    shape = len(engine.state.latent.y), len(effects.shared)
    table = sparse.csc_array((values[: len(rows)], rows.astype(int), starts.astype(int)), shape)
    return terms, table[:, terms].toarray()


def _instability(along: Array, table: Array, residual: Array) -> Array:
    """Score each column of ``along`` by how much the slopes and the spread change with it."""
    if len(residual) < 2:
        return np.zeros(along.shape[1])
    along, table = ((x - x.mean(axis=0)) * (np.ptp(x, axis=0) > 1e-9) for x in (along, table))
    table, size = _decorrelated(table), np.abs(residual)
    parts = np.column_stack([table * residual[:, None], size - size.mean()])
    squares = (along.T @ parts) ** 2 / np.maximum((along**2).T @ parts**2, 1e-300)
    return np.asarray(np.maximum(squares - _CHANCE, 0.0).sum(axis=1))


def _decorrelated(table: Array) -> Array:
    """Return the nearest uncorrelated columns, so that a term's proxies do not count again."""
    table = table / np.maximum(np.linalg.norm(table, axis=0), 1e-100)
    variances, axes = np.linalg.eigh(table.T @ table)
    return np.asarray(table @ (axes / np.sqrt(np.maximum(variances, _LEAST_VARIANCE)) @ axes.T))
