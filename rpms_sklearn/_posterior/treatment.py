"""The treatment's effect in the training rows: corrected where that can be done."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._model.problem import Problem
from .balance import tell_imbalance
from .comparison import Comparison
from .contrast import Contrast, make_contrast
from .correction import (
    CONTINUOUS_DOSE,
    ArmMeans,
    arm_means,
    tell_correction,
    tell_misfit,
    tell_obstacle,
)
from .draws import AnyDraws
from .measures import Measure, Quantity, check_follow_up
from .predictive.own_rows import training_rows
from .setting import Setting, read_setting
from .target import Target


def read_arms(problem: Problem, a: Any, b: Any) -> Setting:
    """Read two values of the treatment."""
    if problem.treatment is None:
        raise ValueError(
            "This model has no treatment. Fit it with treatment= naming that column, or use "
            "contrast for any other."
        )
    name, arms = problem.encoder.columns[problem.treatment].name, problem.arms
    setting = read_setting(problem, name, a, b)
    if arms.codes:
        codes = [
            next((c for c in arms.codes if np.isclose(c, own, 1e-6, 0)), np.nan)
            for own in setting.codes
        ]
        setting = setting._replace(codes=codes)
    for argument, value, code in zip("ab", (a, b), setting.codes, strict=True):
        if np.isnan(code):
            listed = f": {', '.join(map(repr, arms.labels))}" * bool(arms.codes)
            raise ValueError(f"{argument}={value!r} is not an arm of treatment {name!r}{listed}.")
    if setting.codes[0] == setting.codes[1]:
        raise ValueError(f"a and b are the same arm, {a!r}. Name two different ones.")
    return setting


def read_target(comparison: Comparison, among: Any) -> Target:
    """Read whom the effect is for. Both arms must have such rows, followed for long enough."""
    problem, setting, quantity = comparison.problem, comparison.setting, comparison.quantity
    arms = comparison.arms
    target = Target.read(problem, among, arms[1] if arms else None)
    for arm, given in zip(arms, setting.given, strict=False):
        if not len(own := target.of_arm(problem, arm)):
            raise ValueError(f"among leaves arm {given!r} empty, so there is nothing to compare.")
        if not np.isnan(quantity.time):
            name = "the time" if quantity.is_probability else "horizon"
            check_follow_up(name, quantity.time, quantity.outcomes[own], f" of arm {given!r}")
    return target


def compare_arms(
    problem: Problem,
    draws: AnyDraws,
    setting: Setting,
    quantity: Quantity,
    measure: Measure,
    level: float,
) -> Comparison:
    """Return the model's own comparison of two values of the treatment, in the training rows."""
    rows = training_rows(problem, draws)
    if not problem.arms.codes:  # With no bootstrap, only new units give the population's effect.
        rows = replace(rows, unit=None)
    before, after = (rows.with_value(setting.feature, code) for code in setting.codes)
    return Comparison(before, after, setting, quantity, measure, level)


def corrected_means(
    comparison: Comparison, targets: Sequence[Target], n_draws: int
) -> list[ArmMeans]:
    """Return so many draws of each target's averages under the comparison's two arms."""
    problem, draws = comparison.problem, comparison.before.draws
    return arm_means(problem, draws, comparison.quantity, comparison.arms, targets, n_draws)


def treatment_effect(comparison: Comparison, among: Any, n_draws: int) -> Contrast:
    """Compare two values of the treatment among some of the training rows."""
    problem, target = comparison.problem, read_target(comparison, among)
    own = comparison.take(target.whom(problem))
    everyone = np.ones((1, own.before.n_rows), bool)
    if not problem.arms.codes:
        by_row, (sides,) = own.averages(everyone)
        notes = [tell_obstacle(CONTINUOUS_DOSE), own.setting.caution, *own.cautions()]
        return make_contrast(sides, own.measure, own.words(), lambda: by_row, notes)
    (means,) = corrected_means(comparison, [target], n_draws)
    sides, obstacle = means.pair()
    notes = [tell_correction(problem, means), tell_imbalance(problem, target, *own.arms)]
    if means.model_differs():
        notes.append(tell_misfit(own.measure.tell(means.model, own.level)))
    notes += own.cautions()
    words = own.words(estimator="model" if obstacle else "doubly robust")
    return make_contrast(sides, own.measure, words, lambda: own.averages(everyone)[0], notes)
