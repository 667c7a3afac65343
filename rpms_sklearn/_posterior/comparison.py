"""How the prediction changes when one column is set to one value and then to another."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._model.problem import Problem
from .._typing import Array
from .._wording import NAME_WIDTH, central, number, shorten
from .agreement import disputed_range
from .contrast import Contrast, make_contrast
from .designs import Design
from .groups.modifiers import POSSIBLE, REPORTED, Modifier, find_modifiers
from .groups.probe import Probe
from .groups.sentences import tell_modifier, tell_possible
from .groups.terms import Term
from .measures import Measure, Quantity
from .predictive.distribution import Predictive, row_batches
from .setting import Setting

_MOST_MODIFIERS = 3
_OVERWHELMING = 4.0  # An effect this many standard deviations from none is hardly shrunk.


class Comparison(NamedTuple):
    """The same rows twice, and what to predict for them."""

    before: Predictive
    after: Predictive
    setting: Setting
    quantity: Quantity
    measure: Measure
    level: float

    @property
    def problem(self) -> Problem:
        """What was fitted."""
        return self.before.problem

    def take(self, rows: Array) -> "Comparison":
        """Return that of some of the rows."""
        return self._replace(before=self.before.take(rows), after=self.after.take(rows))

    def words(self, n_rows: int | None = None, estimator: str = "model") -> dict[str, Any]:
        """Say what is compared, under the headings of a table of results."""
        return {
            "feature": self.problem.encoder.columns[self.setting.feature].name,
            "a": self.setting.given[0],
            "b": self.setting.given[1],
            "quantity": self.quantity.name,
            "measure": self.measure.name,
            "estimator": estimator,
            "n_rows": self.before.n_rows if n_rows is None else n_rows,
            "level": self.level,
        }

    @property
    def arms(self) -> list[int]:
        """The two values' positions among the treatment's arms, if they are arms."""
        is_treatment = self.setting.feature == self.problem.treatment
        codes = self.problem.arms.codes if is_treatment else []
        return [codes.index(code) for code in self.setting.codes if code in codes]

    def cautions(self) -> list[str]:
        """Return what the table and the study's design mean for this comparison."""
        design = Design(self.problem, self.before.draws)
        notices = design.about_effect(self.setting.feature, self.arms)
        return list(filter(None, [self.problem.repeats_caution, *notices]))

    def contrast(self) -> Contrast:
        """Compare all rows, and also each side of the feature's modifiers."""
        problem, modifiers, measure = self.problem, self.modifiers(), self.measure
        reported = [m for m in modifiers if m.chance >= REPORTED][:_MOST_MODIFIERS]
        sets = [np.ones(self.before.n_rows, bool)]
        for modifier in reported:
            values = self.column(modifier.split.feature)
            inside = modifier.split.holds(values)
            sets += [~inside & ~np.isnan(values), inside]
        by_row, (total, *sides) = self.averages(np.array(sets))
        notes = self._about_draws(by_row, measure.compare(*total))
        for place, modifier in enumerate(reported):
            own = [s for s in sides[2 * place : 2 * place + 2] if not np.isnan(s).any()]
            texts = [measure.tell(s, self.level) for s in own]
            notes.append(tell_modifier(modifier, "It", texts if len(texts) == 2 else None))
        notes += tell_possible(modifiers, has_subject=True)
        if problem.units and self.before.unit is not None and (self.before.unit >= 0).any():
            notes.append(
                "This is for these rows' own units. For the population, leave their column blank."
            )
        change = total[1] - total[0]
        is_slight = abs(change.mean()) <= _OVERWHELMING * change.std()
        if self.setting.feature != problem.treatment and is_slight:
            name = shorten(problem.encoder.columns[self.setting.feature].name, NAME_WIDTH)
            given = repr(name) if problem.encoder.header else self.setting.feature
            notes.append(
                "The prior has shrunk this effect towards none, as it does every covariate's. "
                f"For the unshrunk figure, fit the default model with treatment={given}."
            )
        notes += [self.setting.caution, *self.cautions()]
        return make_contrast(total, measure, self.words(), lambda: by_row, notes)

    def averages(self, sets: Array) -> tuple[Array, Array]:
        """Return each row's ``Measure.figures``, and the two averages over each set, by draw."""
        n_rows, n_draws = self.before.n_rows, self.before.draws.n_draws
        compare = self.measure.compare
        totals, by_row = np.zeros((len(sets), 2, n_draws)), np.empty((n_rows, 3))
        for batch in row_batches(n_rows, 2 * n_draws):
            sides = np.empty((2, len(batch), n_draws))
            for side, rows in zip(sides, (self.before, self.after), strict=True):
                some = replace(rows, n_completions=1).take(batch)
                for own, values in self.quantity.by_draw(some):
                    side[own] = values
            totals += (sets[:, batch] @ sides).swapaxes(0, 1)
            by_row[batch, 0] = compare(*sides.mean(axis=2))
            by_row[batch, 1:] = central(compare(*sides), self.level).T
        return by_row, totals / np.where(sets.any(axis=1), sets.sum(axis=1), np.nan)[:, None, None]

    def modifiers(self) -> list[Modifier]:
        """Return what possibly modifies this change among the training rows, likeliest first."""
        problem, feature, (a, b) = self.problem, self.setting.feature, self.setting.codes
        if np.isnan(a + b) or a == b:
            return []
        term = Term.of(problem.encoder, feature, (a, b), len(problem.y))
        found = find_modifiers(Probe(problem, self.before.draws), [term])
        return [modifier for modifier in found if modifier.chance >= POSSIBLE]

    def column(self, index: int) -> Array:
        """Return another column's numbers or category codes in the rows, with NaN where unknown."""
        encoder = self.problem.encoder
        values = encoder.values_of(self.before.terms, index)
        if self.before.unknown is not None:
            is_unknown = self.before.unknown.matrix(len(encoder.columns))[:, [index]]
            values[is_unknown.nonzero()[0]] = np.nan
        return values

    def _about_draws(self, by_row: Array, draws: Array) -> list[str]:
        """Say how the rows' estimates vary, and whether the chains' do."""
        known, notes = by_row[~np.isnan(by_row).any(axis=1)], []
        if len(known):
            width = float(np.median(known[:, 2] - known[:, 1]))
            low, high = (number(end, width) for end in central(known[:, 0], 0.8))
            if low != high:
                notes.append(f"By row, the middle 80% of the estimates run from {low} to {high}.")
        if not np.isnan(draws).any() and (ends := disputed_range(draws, self.before.draws.chain)):
            low, high = (number(end, float(np.ptp(central(draws, self.level)))) for end in ends)
            notes.append(f"The chains disagree on the average: theirs run from {low} to {high}.")
        return notes
