"""Which columns change which effects.

Column k modifies column j in a draw if j's effect differs across k's best split, by a material
amount and in the usual direction, in two ways at once. It must differ between the rows on the two
sides, on the printed scale; but that alone is so of every skewed y. And it must differ when k is
set to the one side and then to the other, on the scale of the regression; but that alone can be the
warp's doing.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._model.problem import Problem
from ..._typing import Array
from ..draws import AnyDraws, owners
from ..regressions import MATERIAL, regressions_of
from .probe import Probe
from .splits import Split, best_split
from .terms import Term

REPORTED, POSSIBLE = 0.7, 0.3  # Probabilities.
MOST_DRAWS = 160  # They give a probability to about 0.04.
_CELLS, _MOST_ROWS = 900_000, 600  # Rows × components, for all terms together.
# A pair that is joined in fewer of the draws than the first gets no test, and one that passes the
# first test in fewer than the second gets no other.
_UNJOINED, _FAINT = 0.05, 0.2
# Where a constant effect would make this share of the second difference, the printed difference
# must be this many of its standard deviations.
_WARPED, _CLEAR = 0.3, 1.75
_MOST_TERMS, _MOST_PARTNERS = 40, 4  # The likeliest that get all tests, and for each of those.
_SET_ROWS, SIDE_ROWS = 16, 40  # For a second difference, and for a side's printed effect.


class Modifier(NamedTuple):
    """A split across which a term's effect may differ."""

    term: Term
    split: Split
    is_apart: Array  # By draw.
    chain: Array
    sides: Array  # (2, n_draws): the printed change outside the split, and inside.
    gain: float  # The variance of the effect that the split explains, in units of the noise.

    @property
    def chance(self) -> float:
        """The probability that it does."""
        return float(self.is_apart.mean())

    @property
    def is_disputed(self) -> bool:
        """Whether some chain by itself would not even call it possible."""
        return any(self.is_apart[self.chain == c].mean() < POSSIBLE for c in np.unique(self.chain))


def find_modifiers(probe: Probe, terms: Sequence[Term]) -> list[Modifier]:
    """Return, likeliest first, one for each pair of columns that has any chance."""
    probe = probe.thinned(MOST_DRAWS)
    problem, draws, links = probe.problem, probe.draws, _Links(probe.problem, probe.draws)
    promise = {term.key: links.promise(term) for term in terms if term.code != -1}
    chosen = [term for term in terms if promise.get(term.key, 0.0) >= _UNJOINED]
    chosen.sort(key=lambda term: (term.feature != problem.treatment, -promise[term.key]))
    chosen = chosen[:_MOST_TERMS]
    count = _CELLS // (len(draws.precision) * max(len(chosen), 1))
    rows = probe.typical(int(np.clip(count, _MOST_ROWS // 3, _MOST_ROWS)))
    best: dict[tuple[int, int], Modifier] = {}
    for term in chosen:
        own = probe.typical(_MOST_ROWS) if term.feature == problem.treatment else rows
        own = probe.with_rare(own, np.flatnonzero(links.partners(term.feature) | links.is_gating))
        for modifier in _modifiers_of(probe, term, own, links):
            pair = term.feature, modifier.split.feature
            if pair not in best or modifier.chance > best[pair].chance:
                best[pair] = modifier
    return sorted(best.values(), key=lambda modifier: (-modifier.chance, -modifier.gain))


def as_matrix(modifiers: Sequence[Modifier], n_features: int) -> Array:
    """Return the probability that column k modifies column j, at [j, k]."""
    result = np.zeros((n_features, n_features))
    for modifier in modifiers:
        result[modifier.term.feature, modifier.split.feature] = modifier.chance
    return result


class _Links:
    """The draws in which two columns can have a second difference at all."""

    def __init__(self, problem: Problem, draws: AnyDraws) -> None:
        regressions, self._n_draws = regressions_of(problem, draws), draws.n_draws
        (pairs, draw), (gated, slopes) = regressions.products(), regressions.gates()
        is_pair = pairs[1] >= 0
        self._pairs = np.hstack([pairs[:, is_pair], pairs[::-1, is_pair]])
        self._draw, columns = np.tile(draw[is_pair], 2), np.arange(len(problem.encoder.columns))
        self._is_weighing = problem.encoder.is_profiled | np.isin(columns, gated)
        self.is_gating = np.isin(columns, gated[(slopes != 0.0).mean(axis=1) > _FAINT])
        occupied = np.add.reduceat(draws.sizes > 0, draws.starts[:-1])
        self.is_mixed = (occupied > 1) & self._is_weighing.any()
        # How far apart the components' coefficients lie, by term: what mixing can make of it.
        starts = draws.starts[:-1]
        mean = np.add.reduceat(draws.coef * draws.sizes, starts, axis=1) / len(problem.y)
        gaps = np.abs(draws.coef - mean[:, owners(draws.starts)]) * draws.sizes
        self._apart = gaps.sum(axis=1) / draws.sizes.sum()

    def promise(self, term: Term) -> float:
        """Return a rough measure of how likely a term is to have a modifier: 0 if it has none."""
        apart = self._apart[list(term.positions)].max()
        is_moved = apart > 0.0 or self._is_weighing[term.feature]
        mixed = self.is_mixed.mean() * (is_moved * _UNJOINED + min(apart, 1.0))
        mixed *= 1.0 / _FAINT
        return float(self.in_products(term.feature).mean(axis=1).max() + mixed)

    def partners(self, feature: int) -> Array:
        """Say which columns are in a product with this one, in more than a few draws."""
        return np.asarray(self.in_products(feature).mean(axis=1) >= _UNJOINED)

    def in_products(self, feature: int) -> Array:
        """Say, by column and draw, whether it is in a product with this one."""
        result = np.zeros((len(self._is_weighing), self._n_draws), bool)
        own = self._pairs[0] == feature
        result[self._pairs[1, own], self._draw[own]] = True
        return result


def _modifiers_of(probe: Probe, term: Term, rows: Array, links: _Links) -> list[Modifier]:
    problem, (a, b) = probe.problem, term.values
    effect = probe.latent(rows, {term.feature: b}) - probe.latent(rows, {term.feature: a})
    in_products, found = links.in_products(term.feature), []
    partners = links.partners(term.feature)
    if links.is_mixed.any():
        partners[_likeliest_partners(probe, term, rows, effect.mean(axis=1))] = True
    for feature in np.flatnonzero(partners).tolist():
        values = probe.values[rows, feature]
        if split := best_split(feature, problem.encoder.columns[feature], values, effect):
            inside = split.holds(values)
            gap = effect[inside].mean(axis=0) - effect[~inside].mean(axis=0)
            sign, gain = np.sign(gap.mean()), gap.mean() ** 2 * inside.var()
            is_apart = (sign * gap > MATERIAL) & (in_products[feature] | links.is_mixed)
            modifier = Modifier(term, split, is_apart, probe.draws.chain, np.zeros(0), gain)
            found.append((modifier, sign))
    found.sort(key=lambda pair: -pair[0].chance * pair[0].gain)
    likely = [pair for pair in found if pair[0].chance >= _FAINT][: 2 * _MOST_PARTNERS]
    result = [
        modifier._replace(is_apart=modifier.is_apart & in_products[modifier.split.feature])
        for modifier, _ in found
        if modifier.chance < _FAINT
    ]
    for modifier, sign in likely:
        inside = modifier.split.holds(probe.values[rows, modifier.split.feature])
        moved = _second_difference(probe, modifier, rows, inside)
        is_apart = modifier.is_apart & (sign * moved > MATERIAL)
        if is_apart.mean() >= _FAINT:
            sides, shows = _printed_difference(probe, term, rows, inside, sign)
            modifier, is_apart = modifier._replace(sides=sides), is_apart & shows
        result.append(modifier._replace(is_apart=is_apart))
    return result


def _printed_difference(
    probe: Probe, term: Term, rows: Array, inside: Array, sign: float
) -> tuple[Array, Array]:
    """Return the printed change on each side by draw, and whether they differ in that direction.

    An effect that is the same for all in print needs a product wherever the warp is steeper on one
    side. That product is then no evidence of a modifier, and the printed difference must stand
    clear of its own uncertainty.
    """
    outcome = probe.problem.response
    parts = [probe.spaced(rows[s], SIDE_ROWS) for s in (~inside, inside)]
    few = np.concatenate(parts)
    settings = {term.feature: np.repeat(np.array(term.values), len(few))}
    latent, shown = (np.split(v, 2) for v in probe.predict(np.tile(few, 2), settings)[:2])
    sides, latents, units = np.empty((3, 2, probe.draws.n_draws))
    for side, own in enumerate(np.split(np.arange(len(few)), [len(parts[0])])):
        before, after, change = shown[0][own], shown[1][own], (latent[1] - latent[0])[own]
        sides[side] = outcome.shown_change(before.mean(axis=0), after.mean(axis=0))
        latents[side] = change.mean(axis=0)
        size = np.abs(outcome.shown_change(before, after)).mean()
        units[side] = (size + 1e-100) / (np.abs(change).mean() + 1e-100)  # The noise's, in print.
    gap, shares = sign * (sides[1] - sides[0]), np.array([1.0 - inside.mean(), inside.mean()])
    if_constant = np.diff((shares @ sides).mean() / units[:, 0])[0]
    is_explained = sign * if_constant > _WARPED * sign * np.diff(latents.mean(axis=1))[0]
    least = max(MATERIAL * shares @ units[:, 0], _CLEAR * gap.std() * is_explained)
    return sides, gap > least


def _likeliest_partners(probe: Probe, term: Term, rows: Array, effect: Array) -> Array:
    """Return the other columns with which the rows' effects go most."""
    x = probe.terms[rows]
    likeness = np.abs((effect - effect.mean()) @ x) / np.maximum(x.std(axis=0), 1e-9)
    by_column = probe.problem.encoder.by_column(np.maximum, likeness)
    order = np.argsort(-by_column, kind="stable")
    return order[order != term.feature][:_MOST_PARTNERS]


def _second_difference(probe: Probe, modifier: Modifier, rows: Array, inside: Array) -> Array:
    """Return each draw's change of the term's effect, when rows are moved across the split."""
    term, feature = modifier.term, modifier.split.feature
    values, few = probe.values[rows, feature], np.resize(probe.spaced(rows, _SET_ROWS), _SET_ROWS)
    places = (2 * (np.arange(_SET_ROWS) * 7 % _SET_ROWS) + 1) / (2 * _SET_ROWS)  # Shuffled evenly.
    sides = np.concatenate(
        [np.sort(values[s])[(places * s.sum()).astype(int)] for s in (~inside, inside)]
    )
    settings = {
        feature: np.tile(sides, 2),
        term.feature: np.repeat(np.array(term.values), len(sides)),
    }
    means = probe.latent(np.tile(few, 4), settings).reshape(4, _SET_ROWS, -1).mean(axis=1)
    return np.asarray(means[3] - means[1] - (means[2] - means[0]))
