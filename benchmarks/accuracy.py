"""Held-out accuracy on seven real tables, beside three peers. Takes table names, or runs all."""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.model_selection import KFold

from .common import QUARTILES, brier, print_row, warm_up
from .peers import LEVELS, MODELS, Forecast
from .tables import REAL_TABLES, load


def run_fold(
    model: str, X: pd.DataFrame, y: np.ndarray, train: np.ndarray, test: np.ndarray
) -> tuple[Forecast, float]:
    with warnings.catch_warnings(action="ignore"):
        if model == "RPMS":
            warm_up()
        began = time.process_time()
        forecaster = MODELS[model](X.iloc[train], y[train], np.quantile(y, QUARTILES))
        fit_seconds = time.process_time() - began
        return forecaster(X.iloc[test]), fit_seconds


def cross_validate(model: str, X: pd.DataFrame, y: np.ndarray) -> dict[str, float]:
    folds = list(KFold(5, shuffle=True, random_state=0).split(X))
    results = Parallel(-1)(delayed(run_fold)(model, X, y, *fold) for fold in folds)
    forecasts, times = zip(*results, strict=True)
    mean, exceedance, quantiles = map(np.concatenate, zip(*forecasts, strict=True))
    held_out = y[np.concatenate([test for _, test in folds])]
    errors = held_out[:, None] - quantiles
    return {
        "brier": brier(exceedance, held_out, np.quantile(y, QUARTILES)),
        "crps": 2 * np.mean(errors * (LEVELS - (errors < 0))),
        "rmse": np.sqrt(np.mean((held_out - mean) ** 2)),
        "coverage": np.mean((errors[:, 2] >= 0) & (errors[:, -3] <= 0)),
        "seconds": np.mean(times),
    }


def main() -> None:
    ratios: dict[str, list[float]] = {model: [] for model in MODELS}
    columns = ("Brier", "÷ forest", "CRPS", "RMSE", "90% coverage", "Fit, CPU s")
    print_row("Table", "Model", *columns, header=True)
    for name in sys.argv[1:] or REAL_TABLES:
        scores = {model: cross_validate(model, *load(name)) for model in MODELS}
        for model, s in scores.items():
            ratios[model].append(s["brier"] / scores["Forest"]["brier"])
            print_row(
                f"`{name}`" if model == "RPMS" else "",
                model,
                f"{s['brier']:.4f}",
                f"{ratios[model][-1]:.3f}",
                f"{s['crps']:#.4g}",
                f"{s['rmse']:#.4g}",
                f"{s['coverage']:.1%}",
                f"{s['seconds']:.2f}",
            )
    print()
    for model, values in ratios.items():
        print(f"{model} ÷ forest: mean {np.mean(values):.4f}, worst {max(values):.4f}")


if __name__ == "__main__":
    main()
