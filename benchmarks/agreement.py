"""Whether seeds give the same answers, and whether `fit` warns where they do not."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import rand_score

from rpms_sklearn import RPMSRegressor

from .common import print_row, print_targets, run_cases, run_parts, share, watch
from .scoring import folds, thresholds
from .tables import REGRESSION, load

# Of the difference between two seeds: on average and on any table without a warning, and with one.
USUAL, MOST, FAR = 0.008, 0.015, 0.025
N_SEEDS = 3
SHORT_RUNS = (30, 120)
REMEDIES = ({"n_chains": 12}, {"n_iter": 5000})


def run_seeds(table: str, n_seeds: int, settings: dict[str, int]) -> dict[str, Any]:
    """Fit four fifths of a table with each seed, and compare every pair of fits."""
    X, y = load(table)
    train, test = folds(len(y))[0]
    models = [RPMSRegressor(random_state=seed, **settings) for seed in range(n_seeds)]
    warned = [watch(model.fit, X.iloc[train], y[train])[1] for model in models]
    cuts = thresholds("regression", y, train)
    forecasts = [model.predict_exceedance(X.iloc[test], cuts) for model in models]
    gaps = np.abs([a - b for a, b in combinations(forecasts, 2)])
    differences = np.sqrt(np.mean(gaps**2, axis=(1, 2)))
    is_quiet = [not any(pair) for pair in combinations(warned, 2)]
    summaries = [watch(model.summarize_groups)[0] for model in models]
    doubts = ["in doubt" in " ".join(str(summary).split()) for summary in summaries]
    pairs = combinations(zip(summaries, doubts, strict=True), 2)
    return {
        "difference": differences.mean(),
        "unwarned": pd.Series(differences[is_quiet]).mean(),
        "largest": gaps.max(),
        "warned": warned,
        "n_iter": ", ".join(f"{model.n_iter_:,}" for model in models),
        "alike": all(rand_score(a.labels, b.labels) >= 0.9 or i or j for (a, i), (b, j) in pairs),
        "hidden": any(summary.hidden for summary in summaries),
        "groups": ", ".join(
            f"{summary.n_groups}{'?' * doubt}"
            for summary, doubt in zip(summaries, doubts, strict=True)
        ),
    }


def run_tables(n_seeds: int, settings: dict[str, int]) -> pd.DataFrame:
    return run_cases(
        run_seeds, ({"table": t, "n_seeds": n_seeds, "settings": settings} for t in REGRESSION)
    )


def report(title: str, tables: pd.DataFrame) -> None:
    columns = ("RMS difference", "Largest", "Iterations", "Groups, ? if in doubt")
    print_row(title, *columns, "Fits that warn", header=True)
    for row in tables.itertuples():
        figures = (
            f"{row.difference:.4f}",
            f"{row.largest:.2f}",
            row.n_iter,
            row.groups,
        )
        print_row(f"`{row.table}`", *figures, share(row.warned))
    quiet, alike = tables["unwarned"], tables["alike"]
    print_targets(
        (f"without a warning, {USUAL} on average", f"{quiet.mean():.4f}", quiet.mean() <= USUAL),
        (f"and at most {MOST} on any table", f"{quiet.max():.4f}", quiet.max() <= MOST),
        ("seeds give the same groups, or say that they are in doubt", share(alike), alike.all()),
        ("at most one has hidden groups", share(tables["hidden"]), tables["hidden"].sum() <= 1),
    )


def defaults() -> None:
    """Compare default fits, and add short ones to see whether the warning is right."""
    tables = run_tables(N_SEEDS, {})
    report("Defaults", tables)
    short = [run_tables(2, {"n_iter": n_iter}) for n_iter in SHORT_RUNS]
    fits = pd.concat([tables, *short]).explode("warned")
    apart = fits["warned"][fits["difference"] > FAR].astype(bool)
    aim = f"nine in ten fits warn where seeds differ by over {FAR}"
    print_targets((aim, share(apart), apart.mean() >= 0.9))


def remedies() -> None:
    """Follow the manual's advice, with two seeds."""
    for settings in REMEDIES:
        report(", ".join(f"`{k}={v}`" for k, v in settings.items()), run_tables(2, settings))


if __name__ == "__main__":
    run_parts(__doc__, defaults, remedies)
