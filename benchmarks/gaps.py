"""Blanked cells: coverage and accuracy on real tables, and the slowdown on wide ones."""

import math
from typing import Any

import numpy as np
import pandas as pd

from rpms_sklearn import RPMSRegressor, SSPRegressor

from .common import N_ROUNDS, chosen, print_row, print_targets, run_cases, seconds, share, watch
from .scoring import N_FOLDS, folds
from .tables import REGRESSION, load

BLANKED_SHARE = 0.2
HELD_OUT = 500  # Folds are used until they hold this many rows.
COVERAGE = (0.87, 0.93)
# "About as well" as a refit: the root mean squared error is at most this many times the refit's.
AS_WELL = 1.05
WIDE_COLUMNS, WIDE_TRAINING, WIDE_TEST = 200, 2000, 1000
MOST_SLOWDOWN = 10
GAP_SHARES, N_TABLES, TABLE_ROWS = (0.2, 0.5, 0.8), 100, 500
ESTIMATORS = {"RPMS": RPMSRegressor, "SSP": SSPRegressor}


def run_fold(table: str, fold: int) -> dict[str, Any]:
    X, y = load(table)
    train, test = folds(len(y))[fold]

    def fit(X: pd.DataFrame) -> RPMSRegressor:
        return RPMSRegressor(random_state=0).fit(X.iloc[train], y[train])

    def judge(case: str, model: RPMSRegressor, X: pd.DataFrame) -> dict[str, float]:
        low, high = model.predict_quantiles(X.iloc[test], [0.05, 0.95]).T
        return {
            f"{case} covered": np.mean((low <= y[test]) & (y[test] <= high)),
            f"{case} error": np.mean((model.predict(X.iloc[test]) - y[test]) ** 2),
        }

    model = fit(X)
    strongest = X.columns[model.feature_importances_.argmax()]
    without = X.drop(columns=strongest)
    holed = X.mask(np.random.default_rng(0).random(X.shape) < BLANKED_SHARE)
    return {
        "strongest": strongest,
        **judge("column", model, X.assign(**{strongest: np.nan})),
        **judge("refit", fit(without), without),
        **judge("cells", fit(holed), holed),
    }


def enough_folds(table: str) -> range:
    return range(min(math.ceil(N_FOLDS * HELD_OUT / len(load(table)[1])), N_FOLDS))


def wide_table(binary_share: float) -> tuple[np.ndarray, np.ndarray]:
    """Return synthetic columns in ten correlated groups, of which eight columns affect y."""
    rng, n_rows = np.random.default_rng(0), WIDE_TRAINING + WIDE_TEST
    shared = rng.normal(size=(n_rows, 10)).repeat(WIDE_COLUMNS // 10, axis=1)
    X = (shared + rng.normal(size=shared.shape)) / math.sqrt(2)
    X = np.where(rng.random(WIDE_COLUMNS) < binary_share, X > 0.5, X)
    return X, X[:, :: WIDE_COLUMNS // 8] @ np.linspace(2, 0.5, 8) + rng.normal(size=n_rows)


def slowdown() -> None:
    """Time `predict` on the same rows, whole and blanked, by turns."""
    headings = ("Whole, CPU s", "Blanked, CPU s", "Ratio", "Coverage of 90% intervals, blanked")
    print_row(f"{WIDE_COLUMNS} columns", *headings, header=True)
    ratios = []
    for name, binary_share in (("Continuous", 0.0), ("Mixed", 0.5), ("Binary", 1.0)):
        X, y = wide_table(binary_share)
        model = RPMSRegressor(random_state=0).fit(X[:WIDE_TRAINING], y[:WIDE_TRAINING])
        whole, truth = X[WIDE_TRAINING:], y[WIDE_TRAINING:]
        is_blank = np.random.default_rng(1).random(whole.shape) < BLANKED_SHARE
        holed = np.where(is_blank, np.nan, whole)
        low, high = model.predict_quantiles(holed, [0.05, 0.95]).T
        model.predict(holed[:1])  # Nothing is left to compile or to learn.
        times = np.array(
            [[seconds(model.predict, rows) for rows in (whole, holed)] for _ in range(N_ROUNDS)]
        )
        ratios.append(np.median(times[:, 1] / times[:, 0]))
        medians = (f"{value:.2f}" for value in np.median(times, axis=0))
        covered = np.mean((low <= truth) & (truth <= high))
        print_row(name, *medians, f"{ratios[-1]:.1f}", f"{covered:.1%}")
    target = f"blanking {BLANKED_SHARE:.0%} of cells costs at most {MOST_SLOWDOWN} times the time"
    print_targets((target, f"{max(ratios):.1f}", max(ratios) <= MOST_SLOWDOWN))


def coverage(tables: list[str]) -> None:
    fits = run_cases(run_fold, ({"table": t, "fold": f} for t in tables for f in enough_folds(t)))
    means = fits.groupby("table").mean(numeric_only=True)
    ratios = np.sqrt(means["column error"] / means["refit error"])
    cases = {
        "column": "the strongest column is blanked",
        "cells": f"{BLANKED_SHARE:.0%} of cells are blanked",
    }
    headings = (f"Coverage when {what}" for what in cases.values())
    print_row("Table", "Strongest column", "RMSE ÷ refit without it", *headings, header=True)
    for table, rows in fits.groupby("table"):
        coverages = (f"{means[f'{case} covered'][table]:.1%}" for case in cases)
        print_row(
            f"`{table}`", f"`{rows['strongest'].mode()[0]}`", f"{ratios[table]:.3f}", *coverages
        )
    targets = []
    for case, what in cases.items():
        covered = means[f"{case} covered"]
        target = f"90% intervals cover {COVERAGE[0]:.0%} to {COVERAGE[1]:.0%} when {what}"
        measured = f"{covered.min():.1%} to {covered.max():.1%}"
        targets.append((target, measured, covered.between(*COVERAGE).all()))
    worst = f"{ratios.max():.3f}, `{ratios.idxmax()}`"
    print_targets(*targets, (f"no ratio is over {AS_WELL}", worst, ratios.max() <= AS_WELL))


def run_effect(model: str, gaps: float, seed: int) -> dict[str, Any]:
    """Plant a slope of 1 in a real column, beside two others, and blank some of it at random."""
    rng = np.random.default_rng(seed)
    X = load("ames_price")[0].select_dtypes("number").dropna(axis=1)
    X = X.loc[:, X.nunique() > 20].iloc[rng.permutation(len(X))[:TABLE_ROWS]]
    X = X.iloc[:, rng.permutation(X.shape[1])[:3]].to_numpy(float)
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    X = X.clip(-4, 4)
    y = X @ [1.0, 0.5, 0.0] + rng.choice([0.5, 1.0]) * rng.normal(size=len(X))
    complete, (a, b) = X[:20].copy(), np.quantile(X[:, 0], [0.1, 0.9])
    X[rng.random(len(X)) < gaps, 0] = np.nan
    fit, _ = watch(ESTIMATORS[model](random_state=seed).fit, X, y)
    effect, _ = watch(fit.contrast, complete, 0, a, b)
    low, high = effect.interval
    return {"ratio": effect.mean / (b - a), "covers": low <= b - a <= high}


def effects() -> None:
    """See whether gaps bias a column's own effect."""
    cases = (
        {"model": m, "gaps": g, "seed": s}
        for m in ESTIMATORS
        for g in GAP_SHARES
        for s in range(N_TABLES)
    )
    fits = run_cases(run_effect, cases).groupby(["model", "gaps"])
    print_row("Model", "Missing", "Effect ÷ truth", "95% interval covers", header=True)
    for (model, gaps), rows in fits:
        print_row(model, f"{gaps:.0%}", f"{rows['ratio'].mean():.3f}", share(rows["covers"]))
    least = fits["covers"].mean().min()
    print_targets(("each covers in at least 88%", f"at worst {least:.0%}", least >= 0.88))


def main() -> None:
    names = chosen(__doc__, [*REGRESSION, "slowdown", "effects"])
    if tables := [name for name in names if name in REGRESSION]:
        coverage(tables)
    if "slowdown" in names:
        slowdown()
    if "effects" in names:
        effects()


if __name__ == "__main__":
    main()
