"""A treatment's effect with units, with dropout and in subgroups, beside the textbook's answers.

The studies are synthetic, on real rows. The real outcome, or its rank, is each row's own part of y.
"""

import contextlib
import warnings
from functools import partial
from itertools import product
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from scipy.special import expit

from rpms_sklearn import CompetingRisks, RPMSRegressor, RPMSSurvival

from .common import print_row, print_targets, run_cases, run_parts, seconds, share, watch
from .hard_studies import Study, Z, matrix, textbook
from .tables import event_times, load
from .tables.sources import from_r

TABLES, N_SEEDS = ("nhanes_hba1c", "randhie_cost", "slid_wage", "stackoverflow_salary"), 10
UNITS = ("by_site", "large_sites", "responding_sites", "visits", "within_sites", "sicker_sites")
DROPOUT = ("dropout", "dropout_and_delay")
PLAIN_IS_VALID = UNITS[:5]
N_ROBUST, N_INTERACTIONS = 12, 50  # Seeds, and seeds for each table.


def make_unit_study(X: pd.DataFrame, y: np.ndarray, kind: str, seed: int) -> Study:
    rng = np.random.default_rng([seed, UNITS.index(kind)])
    uneven = rng.choice([4, 50], 40, p=[0.7, 0.3])
    sizes = {"large_sites": uneven, "visits": np.full(100, 5)}.get(kind, np.full(40, 12))
    n_units, unit = len(sizes), np.repeat(np.arange(len(sizes)), sizes)
    rows, level = rng.choice(len(y), len(unit), replace=False), rng.normal(0, 0.5, n_units)[unit]
    X, y = X.iloc[rows].reset_index(drop=True), ((y - y.mean()) / y.std())[rows] + level
    arm, gain, truth = rng.permutation(np.arange(n_units) % 2)[unit], 0.5, 0.5
    if kind == "large_sites":  # Only those gain, and they hold 15 of every 17.8 rows.
        gain, truth = 1.2 * (sizes[unit] == 50), 1.2 * 15 / 17.8
    elif kind == "responding_sites":
        gain, truth = 3.0 * (rng.random(n_units) < 0.25)[unit], 0.75
    elif kind == "visits":  # Each patient has a slope, and the effect grows.
        visit = np.arange(len(unit)) % 5
        X = X.iloc[5 * unit].reset_index(drop=True).assign(visit=visit)
        y, gain, truth = y + visit * rng.normal(0, 0.4, n_units)[unit], 0.2 * visit, 0.4
    elif kind == "within_sites":
        arm, gain = rng.integers(0, 2, len(unit)), rng.normal(0.5, 0.6, n_units)[unit]
    elif kind == "sicker_sites":  # They treat more.
        arm, gain, truth = 1 * (rng.random(len(unit)) < expit(2 * level)), 0.0, 0.0
    return Study(X.assign(unit=unit, arm=arm), y + arm * gain, truth)


def make_dropout_study(X: pd.DataFrame, y: np.ndarray, kind: str, seed: int) -> Study:
    """Rows at a late stage die sooner, and in the treated arm they are also lost sooner."""
    rng, at = np.random.default_rng([seed, 10 + DROPOUT.index(kind)]), 0.8
    stage, ranks = rng.integers(0, 3, len(y)), np.argsort(np.argsort(y + 1e-9 * rng.random(len(y))))
    time = -np.log1p(-(ranks + 0.5) / len(y)) * 2.5 ** (1.0 - stage)
    treated = time if kind == "dropout" else np.maximum(time, 3 * time - 0.8)
    arm, rows = rng.integers(0, 2, len(y)), rng.permutation(len(y))[:600]
    end = rng.exponential(np.where(arm, np.array([8, 1.5, 0.4])[stage], 4)).clip(max=3)
    seen = np.where(arm, treated, time)
    outcome = event_times(seen <= end, np.minimum(seen, end))
    truth = np.mean(treated > at) - np.mean(time > at)
    return Study(X.assign(stage=stage, arm=arm).iloc[rows], outcome[rows], truth, at)


def peers(study: Study) -> dict[str, tuple[float, float, float]]:
    """Return Kaplan and Meier's difference, or the cluster-robust one and a mixed model's."""
    from statsmodels.api import OLS, MixedLM

    if study.time is not None:
        mean, error = textbook(study)
        return {"plain": (mean, mean - Z * error, mean + Z * error)}
    unit, plain = study.X["unit"].to_numpy(), np.c_[np.ones(len(study.y)), study.X["arm"]]
    others = matrix(study.X.drop(columns=["unit", "arm"]))
    others = others.loc[:, others.std() > 0.1].to_numpy()
    slopes = np.c_[plain[:, 0], study.X["visit"]] if "visit" in study.X else None
    with warnings.catch_warnings(action="ignore"):
        fits = {
            "plain": OLS(study.y, plain).fit(
                cov_type="cluster", cov_kwds={"groups": unit}, use_t=True
            ),
            "mixed": MixedLM(study.y, np.c_[plain, others], unit, slopes).fit(),
        }
        return {name: (fit.params[1], *fit.conf_int()[1]) for name, fit in fits.items()}


def run_study(table: str, kind: str, seed: int) -> dict[str, Any]:
    study = (make_dropout_study if kind in DROPOUT else make_unit_study)(*load(table), kind, seed)
    model = RPMSSurvival(treatment="arm", random_state=seed)
    if kind in UNITS:
        slopes = ["visit"] if kind == "visits" else None
        model = RPMSRegressor(
            treatment="arm", random_intercept="unit", random_slopes=slopes, random_state=seed
        )
    effect = watch(model.fit, study.X, study.y)[0].treatment_effect(0, 1, threshold=study.time)
    result = {"error": effect.draws.std()}
    for name, (mean, low, high) in (
        {"ours": (effect.mean, *effect.interval)} | peers(study)
    ).items():
        result |= {f"{name} bias": mean - study.truth, f"{name} width": high - low}
        result[f"{name} covers"] = float(low <= study.truth <= high)
    return result


def studies() -> None:
    # Each table has seeds of its own, since the seed alone decides the units and their effects.
    every = product(UNITS + DROPOUT, range(len(TABLES) * N_SEEDS))
    cases = ({"table": TABLES[s % len(TABLES)], "kind": kind, "seed": s} for kind, s in every)
    scores = run_cases(run_study, cases).drop(columns=["table", "seed"])
    scores = scores.groupby("kind", sort=False).mean()
    bias, width = (
        scores["ours bias"] / scores["error"],
        scores["ours width"] / scores["plain width"],
    )
    names = "ours", "plain", "mixed"
    print_row("Kind", *names, "Our bias ÷ standard error", "Our width ÷ plain", header=True)
    for kind, row in scores.iterrows():
        cells = (f"{row[f'{name} bias']:+.2f}; {row[f'{name} covers']:.0%}" for name in names)
        cells = ("" if "nan" in cell else cell for cell in cells)
        print_row(f"`{kind}`", *cells, f"{bias[kind]:+.2f}", f"{width[kind]:.2f}")
    covers, wider = scores["ours covers"], width[list(PLAIN_IS_VALID)].mean()
    print_targets(
        ("intervals cover in 92%", f"{covers.mean():.1%}", covers.mean() >= 0.92),
        ("and in 85% in each kind", f"{covers.min():.1%}", covers.min() >= 0.85),
        ("no bias is over 0.4 standard errors", f"{bias.abs().max():.2f}", bias.abs().max() <= 0.4),
        ("at most a tenth wider than a valid plain one", f"{wider:.2f}", wider <= 1.1),
    )


def two_causes(n_rows: int, seed: int) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """Return a trial of a useless drug, each cause's time, and the time of censoring."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.integers(0, 2, (n_rows, 2)), columns=["arm", "late"])
    X["age"] = rng.normal(60, 10, n_rows)
    times = np.where(X[["late"]], [10, 20], [50, 60]) * rng.lognormal(0, 0.7, (n_rows, 2))
    return X, times, rng.exponential(np.where(X["late"] & X["arm"], 7, 100)).clip(max=36)


def causes(times: np.ndarray, end: np.ndarray) -> np.ndarray:
    first = times.min(axis=1)
    return np.column_stack([(times.argmin(axis=1) + 1) * (first <= end), np.minimum(first, end)])


def run_robust(seed: int) -> dict[str, float]:
    """Return each estimate less the plain difference that there would be without censoring."""
    (X, times, end), result, at = two_causes(1500, seed), {}, 12
    one = event_times(times[:, 0] <= end, np.minimum(times[:, 0], end))
    whole = {
        "survival": times[:, 0] > at,
        "restricted mean": times[:, 0].clip(max=at),
        "incidence": (times[:, 0] <= at) & (times[:, 0] < times[:, 1]),
    }
    for sees_stage in (True, False):
        columns = None if sees_stage else ["age"]
        settings = {"regression_features": columns, "grouping_features": columns, "n_iter": 400}
        model = RPMSSurvival(treatment="arm", random_state=seed, **settings)
        both = watch(CompetingRisks(model).fit, X, causes(times, end))[0]
        watch(model.fit, X, one)
        for follows_stage in (True, False):
            blind = mock.patch("rpms_sklearn._posterior.completed.dropout_risks", return_value=None)
            with contextlib.nullcontext() if follows_stage else blind:
                effects = (
                    model.treatment_effect(0, 1, threshold=at),
                    model.treatment_effect(0, 1, horizon=at),
                    both.treatment_effect(0, 1, cause=1, time=at),
                )
            for (name, y), effect in zip(whole.items(), effects, strict=True):
                plain = pd.Series(1.0 * y).groupby(X["arm"]).mean().diff()[1]
                result[sees_stage, follows_stage, name] = (effect.mean - plain) / effect.draws.std()
    return result


def robustness() -> None:
    """Blind the survival model to the stage, or the model of censoring, or both."""
    bias = run_cases(run_robust, ({"seed": s} for s in range(N_ROBUST))).mean()
    names = "survival", "restricted mean", "incidence"
    print_row("Bias ÷ standard error, where these are right", *names, header=True)
    cases = {"both": (1, 1), "survival": (1, 0), "censoring": (0, 1), "neither": (0, 0)}
    table = {case: [bias.to_dict()[*key, name] for name in names] for case, key in cases.items()}
    for case, row in table.items():
        print_row(case, *(f"{value:+.2f}" for value in row))
    worst = np.abs([row for case, row in table.items() if case != "neither"]).max()
    print_targets(("with either right, no bias is over 0.4", f"{worst:.2f}", worst <= 0.4))


def run_interaction(table: str, seed: int) -> dict[str, float]:
    (X, y), rng, n_rows = load(table), np.random.default_rng(seed), 400
    rows = rng.permutation(len(y))[:n_rows]
    X, y = X.iloc[rows].assign(arm=rng.integers(0, 2, n_rows)), y[rows] / y.std()
    X["marker"], error = rng.integers(0, 2, n_rows), 4 / n_rows**0.5  # The plain interaction's.
    y = y + X["arm"] * (0.2 + 1.5 * error * X["marker"])
    model = watch(RPMSRegressor(treatment="arm", n_iter=400, random_state=seed).fit, X, y)[0]
    found = model.subgroup_effects(0, 1, "marker").iloc[1]
    shrunk = [model.contrast(X[X["marker"] == m], "arm", 0, 1).mean for m in (0, 1)]
    return {
        "ours": found["interaction"] / error,
        "model": np.diff(shrunk)[0] / error,
        "covers": found["interaction_lower"] <= 1.5 * error <= found["interaction_upper"],
    }


def subgroups() -> None:
    """Plant an interaction of 1.5 standard errors; and compare ChickWeight's diets at each day."""
    seeds = range(len(TABLES) * N_INTERACTIONS)
    fits = run_cases(
        run_interaction, ({"table": TABLES[s % len(TABLES)], "seed": s} for s in seeds)
    )
    mean, error, covers = fits["ours"].mean(), fits["ours"].sem(), fits["covers"]
    chicks = from_r("datasets", "ChickWeight")
    model = RPMSRegressor(
        treatment="Diet", random_intercept="Chick", random_slopes=["Time"], random_state=0
    )
    watch(model.fit, chicks[["Time", "Diet", "Chick"]], chicks["weight"])
    plain = chicks.groupby(["Time", "Diet"])["weight"].mean().unstack()
    found = [model.subgroup_effects(1, diet, "Time")["estimate"] for diet in (2, 3, 4)]
    gap = np.abs(np.transpose(found) - plain[[2, 3, 4]].sub(plain[1], axis=0)).max(axis=None)
    measured = f"{mean:.2f} ± {error:.2f} (the model's own: {fits['model'].mean():.2f})"
    print_targets(
        ("an interaction of 1.5 is found as", measured, abs(mean - 1.5) <= 2 * error),
        ("and covered in 90%", share(covers), covers.mean() >= 0.9),
        ("ChickWeight is within a gram of the plain means", f"{gap:.2f}", gap <= 1),
    )


def cost() -> None:
    """Time `treatment_effect` beside its fit."""
    print_row("Study", "`fit`, s", "`treatment_effect`, s", "Ratio", header=True)
    survival, ratios = RPMSSurvival(treatment="arm", random_state=0), []
    dropout = make_dropout_study(*load("nhanes_hba1c"), "dropout", 0)
    sites = make_unit_study(*load("nhanes_hba1c"), "large_sites", 0)
    with_units = RPMSRegressor(treatment="arm", random_intercept="unit", random_state=0)
    cases = {
        "`large_sites`": (with_units, sites.X, sites.y, {}),
        "`dropout`": (survival, dropout.X, dropout.y, {"threshold": dropout.time}),
        "`dropout`, restricted mean": (survival, dropout.X, dropout.y, {"horizon": dropout.time}),
    }
    for n_rows in (1500, 20_000):
        X, times, end = two_causes(n_rows, 0)
        question = {"cause": 1, "time": 24}
        cases[f"two causes, {n_rows:,} rows"] = (
            CompetingRisks(survival),
            X,
            causes(times, end),
            question,
        )
    for name, (model, X, y, question) in cases.items():
        watch(model.fit, X[:200], y[:200])  # Load the kernels.
        fit = seconds(watch, model.fit, X, y)
        ask = partial(model.treatment_effect, 0, 1, **question)
        ratios.append(min(seconds(ask) for _ in range(2)) / fit)
        print_row(name, f"{fit:.1f}", f"{ratios[-1] * fit:.2f}", f"{ratios[-1]:.2f}")
    print_targets(("at most a third of the fit", f"{max(ratios):.2f}", max(ratios) <= 1 / 3))


if __name__ == "__main__":
    run_parts(__doc__, studies, robustness, subgroups, cost)
