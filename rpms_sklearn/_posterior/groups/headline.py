"""The treatment's effect over all rows, with which a summary opens."""

from typing import Any, NamedTuple

import numpy as np

from ..._model.problem import Problem
from ..._wording import NAME_WIDTH, central, number, shorten
from ..balance import tell_imbalance
from ..correction import arm_means, tell_correction, tell_misfit
from ..draws import AnyDraws
from ..measures import MEASURES, Measure, Quantity, check_follow_up, read_quantity, usual_time
from ..target import Target
from .changes import Effect
from .terms import Term


class Headline(NamedTuple):
    """Each arm against the reference, in one quantity."""

    title: str
    effects: list[Effect]
    notes: list[str]


def leading_quantities(problem: Problem, threshold: Any) -> list[tuple[Quantity, Measure]]:
    """Return what a trial with this outcome would report."""
    if problem.y.ndim == 2:
        time = usual_time(problem) if threshold is None else threshold
        survival = read_quantity(problem, threshold=time)
        check_follow_up("threshold", survival.time, problem.y)
        restricted_mean, difference = read_quantity(problem, horizon=time), MEASURES["difference"]
        return [(survival, difference), (restricted_mean, difference)]
    quantity = read_quantity(problem, threshold)
    return [(quantity, MEASURES["ratio" if quantity.top == np.inf else "difference"])]


def find_headline(
    problem: Problem,
    draws: AnyDraws,
    terms: list[Term],
    compared: tuple[Quantity, Measure],
    level: float,
) -> Headline:
    """Work out the corrected effects of the terms, which compare arms."""
    (quantity, measure), codes, effects, notes = compared, problem.arms.codes, [], []
    everyone = Target.everyone(problem)
    for term in terms:
        a, b = (codes.index(float(code or 0.0)) for code in term.values)
        (means,) = arm_means(problem, draws, quantity, [a, b], [everyone], draws.n_draws)
        sides, obstacle = means.pair()
        before, after = (number(side.mean(), np.ptp(central(side, level))) for side in sides)
        own = measure.figures(sides, level)
        remark = f"{after} vs {before}"
        effects.append(Effect(term, np.ones(1, bool), *own, *measure.words(*own), remark))
        which = f"{term.label(NAME_WIDTH)}: " * (len(terms) > 1)
        notes.append(which * bool(obstacle) + tell_correction(problem, means))
        if imbalance := tell_imbalance(problem, everyone, a, b):
            notes.append(which + imbalance)
        if means.model_differs():
            figure = f"{measure.tell(means.model, level)} for {quantity.name}"
            notes.append(tell_misfit(figure + f" ({which[:-2]})" * bool(which)))
    joint = "of" if measure.is_ratio else "in"
    title = f"The treatment, over all rows: {measure.name} {joint} {shorten(quantity.name, 56)}"
    return Headline(title, effects, notes)
