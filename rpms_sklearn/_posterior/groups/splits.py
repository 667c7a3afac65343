"""The split of one column across which some rows' effects differ most."""

from typing import NamedTuple

import numpy as np

from ..._tables.columns import Column
from ..._typing import Array
from ..._wording import FEWEST_ROWS, roundest, shorten

_LEAST_SIDE = 0.05  # The share of the rows on each side of a number's cut.


class Split(NamedTuple):
    """Rows above a cut, or in some categories, against the rest."""

    feature: int
    column: Column
    value: float  # The cut.
    is_gradual: bool = False  # A line follows the effects better than a step does.
    cuts: Array = np.zeros(0)  # Each draw's own best, where it is a step.
    codes: tuple[int, ...] = ()  # The categories: the smaller side.

    def holds(self, values: Array) -> Array:
        """Say which of some known values lie inside."""
        if self.column.kind == "continuous":
            return values > self.value
        return np.isin(values, self.codes)

    def chances(self, values: Array) -> Array:
        """Return the same as probabilities, given the doubt about where a step lies."""
        holds = self.holds(values)
        if not len(self.cuts):
            return holds.astype(np.float64)
        below = np.searchsorted(np.sort(self.cuts), values) / len(self.cuts)
        return np.where(holds, np.maximum(below, 0.51), np.minimum(below, 0.49))

    def condition(self, inside: bool, width: int | None = None) -> str:
        """Say who is on one side, with the name and the category cut to ``width``."""
        column, name = self.column, shorten(self.column.name, width)
        if column.kind == "continuous":
            return f"{name} {'>' if inside else '≤'} {self.value:.12g}"
        own = [code for code in column.ranked if (code in self.codes) == inside]
        is_listed = len(own) <= max(len(self.codes), 1) + (len(self.codes) > 1)
        codes = own if is_listed else [code for code in column.ranked if code not in own]
        named = [code for code in codes if column.counts[code] >= FEWEST_ROWS]
        labels = [shorten(column.labels[code], width and max(width, 10)) for code in named]
        if n_rare := len(codes) - len(named):  # Their names would point at individuals.
            labels.append(f"{n_rare} rare")
        if len(labels) == 1 and named:
            return f"{name} {'=' if is_listed else '≠'} {labels[0]}"
        return f"{name} {'in' if is_listed else 'not in'} {{{', '.join(labels)}}}"


def best_split(feature: int, column: Column, values: Array, effect: Array) -> Split | None:
    """Return the split that explains most of the mean effect, given it by row and draw."""
    centred, n_rows = effect - effect.mean(axis=0), len(values)
    mean = centred.mean(axis=1)
    if column.kind != "continuous":
        return _best_subset(feature, column, values.astype(np.intp), mean)
    order = np.argsort(values, kind="stable")
    ascending, sizes = values[order], np.arange(1, n_rows)
    is_open = np.minimum(sizes, n_rows - sizes) >= max(_LEAST_SIDE * n_rows, FEWEST_ROWS)
    scale = is_open * (np.diff(ascending) > 0.0) * n_rows / (sizes * (n_rows - sizes))
    gains = np.cumsum(mean[order])[:-1] ** 2 * scale
    if not gains.any():
        return None
    place = gains.argmax()
    ranks = np.searchsorted(ascending, values) + np.searchsorted(ascending, values, "right")
    by_line = max((mean @ x) ** 2 / (x.var() * n_rows) for x in (values, ranks))
    split = Split(feature, column, roundest(*ascending[place : place + 2]), by_line > gains[place])
    if split.is_gradual:  # Any cut near the best will do, so it may as well be round.
        near = np.flatnonzero(gains >= 0.95 * gains[place])
        return split._replace(value=roundest(ascending[near[0]], ascending[near[-1] + 1]))
    places = (np.cumsum(centred[order], axis=0)[:-1] ** 2 * scale[:, None]).argmax(axis=0)
    places = places[np.ptp(effect, axis=0) > 1e-9]
    return split._replace(cuts=np.where(places == place, split.value, ascending[places]))


def _best_subset(feature: int, column: Column, codes: Array, effect: Array) -> Split | None:
    """Cut the categories in the order of their mean effects, which is best (Fisher 1958)."""
    sizes, totals = (np.bincount(codes, w, len(column.counts)) for w in (None, effect))
    order = np.argsort(totals / np.maximum(sizes, 1), kind="stable")
    below = np.cumsum(sizes[order])[:-1]
    gains = np.cumsum(totals[order])[:-1] ** 2 / np.maximum(below * (len(codes) - below), 1)
    gains[np.minimum(below, len(codes) - below) < FEWEST_ROWS] = 0.0
    if not gains.any():
        return None
    side = min(np.split(order, [gains.argmax() + 1]), key=lambda own: (len(own), sizes[own].sum()))
    inside = (1,) if len(sizes) == 2 else tuple(sorted(side.tolist()))
    return Split(feature, column, 0.0, codes=inside)
