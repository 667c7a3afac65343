"""The treatment's effect in the training rows: corrected where that can be done."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._model.problem import Problem
from .._typing import Array
from .comparison import Comparison
from .contrast import Contrast, make_contrast
from .correction import (
    CONTINUOUS_DOSE,
    ArmMeans,
    Target,
    arm_means,
    tell_correction,
    tell_misfit,
    tell_obstacle,
)
from .draws import AnyDraws
from .measures import Measure, Quantity, check_follow_up
from .predictive.own_rows import training_rows
from .setting import Setting, read_setting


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


def read_target(
    problem: Problem, setting: Setting, quantity: Quantity, among: Any, y: Array
) -> Target:
    """Read whom the effect is for. Both arms must have such rows, followed for long enough."""
    n_rows, arms = len(problem.y), problem.arms
    target = Target(np.ones(n_rows, bool))
    if isinstance(among, str):
        if among != "treated" or not arms.codes:
            choices = (
                "None, 'treated' or a mask"
                if arms.codes
                else "None or a mask, with a continuous dose"
            )
            raise ValueError(f"among must be {choices}; got {among!r}.")
        target = target._replace(arm=arms.codes.index(setting.codes[1]))
    elif among is not None:
        mask = np.asarray(among)
        if mask.shape != (n_rows,) or mask.dtype != bool:
            raise ValueError(
                f"among must be a mask with True or False for each of the {n_rows} training rows; "
                f"got {mask.dtype} values of shape {mask.shape}."
            )
        if not mask.any():
            raise ValueError("among is False in every row, which leaves both arms empty.")
        target = Target(mask)
    for code, given in zip(setting.codes, setting.given, strict=True) if arms.codes else ():
        own = target.rows & (arms.of_row == arms.codes.index(code))
        if not own.any():
            raise ValueError(f"among leaves arm {given!r} empty, so there is nothing to compare.")
        if not np.isnan(quantity.time):
            name = "the time" if quantity.is_probability else "horizon"
            check_follow_up(name, quantity.time, y[own], f" of arm {given!r}")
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


def corrected_means(comparison: Comparison, target: Target) -> ArmMeans:
    """Return the averages under the comparison's two arms."""
    problem, draws = comparison.problem, comparison.before.draws
    arms = [problem.arms.codes.index(code) for code in comparison.setting.codes]
    return arm_means(problem, draws, comparison.quantity, arms, target)


def treatment_effect(
    comparison: Comparison,
    target: Target,
    correction: Callable[[Comparison, Target], ArmMeans] = corrected_means,
) -> Contrast:
    """Compare two values of the treatment among the target's rows."""
    problem = comparison.problem
    rows = np.flatnonzero(target.rows & (target.arm is None or problem.arms.of_row == target.arm))
    own = comparison._replace(
        before=comparison.before.take(rows), after=comparison.after.take(rows)
    )
    everyone = np.ones((1, len(rows)), bool)
    if problem.arms.codes:
        means = correction(comparison, target)
        return corrected_contrast(own, means, lambda: own.averages(everyone)[0])
    by_row, (sides,) = own.averages(everyone)
    notes = [tell_obstacle(CONTINUOUS_DOSE), comparison.setting.caution, problem.repeats_caution]
    return make_contrast(sides, own.measure, own.words(), lambda: by_row, notes)


def corrected_contrast(
    comparison: Comparison, means: ArmMeans, by_row: Callable[[], Array]
) -> Contrast:
    """Sum up two arms' averages, and say what they rest on."""
    sides, obstacle = means.pair(0, 1)
    notes = [tell_obstacle(obstacle) if obstacle else tell_correction(comparison.problem)]
    if means.model_differs(0, 1):
        figure = "{} ({})".format(*comparison.measure.words(*comparison.figures(means.model)))
        notes.append(tell_misfit(figure))
    notes.append(comparison.problem.repeats_caution)
    words = comparison.words(estimator="model" if obstacle else "doubly robust")
    return make_contrast(sides, comparison.measure, words, by_row, notes)
