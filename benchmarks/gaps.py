"""Held-out coverage and accuracy on real regression tables when cells are blanked."""

import math
from typing import Any

import numpy as np
import pandas as pd

from rpms_sklearn import RPMSRegressor

from .common import chosen, print_row, print_targets, run_cases
from .scoring import N_FOLDS, folds
from .tables import REGRESSION, load

BLANKED_SHARE = 0.2
HELD_OUT = 500  # Folds are used until they hold this many rows.
COVERAGE = (0.85, 0.96)
# "About as well" as a refit: the root mean squared error is at most this many times the refit's.
AS_WELL = 1.05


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


def main() -> None:
    tables = chosen(__doc__, REGRESSION)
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


if __name__ == "__main__":
    main()
