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

LIMIT, FAR = 0.006, 0.025  # Of the difference between two seeds: on average, and to be warned of.
N_SEEDS = 3
SHORT_RUNS = (30, 120)
REMEDIES = ({"n_chains": 20}, {"max_iter": 20_000})


def meets_rule(model: RPMSRegressor) -> bool:
    """Say whether R-hat is at most 1.05, and the ESS at least 100, for all that is reported."""
    names = [name for name in model.rhat_ if name.startswith(("prediction[", "effect["))]
    return not any(model.rhat_[name] > 1.05 or model.ess_[name] < 100 for name in names)


def run_seeds(table: str, n_seeds: int, settings: dict[str, int]) -> dict[str, Any]:
    """Fit four fifths of a table with each seed, and compare every pair of fits."""
    X, y = load(table)
    train, test = folds(len(y))[0]
    models = [RPMSRegressor(random_state=seed, **settings) for seed in range(n_seeds)]
    warned = [watch(model.fit, X.iloc[train], y[train])[1] for model in models]
    cuts = thresholds("regression", y, train)
    forecasts = [model.predict_exceedance(X.iloc[test], cuts) for model in models]
    gaps = np.abs([a - b for a, b in combinations(forecasts, 2)])
    summaries = [watch(model.summarize_groups)[0] for model in models]
    doubts = ["in doubt" in " ".join(str(summary).split()) for summary in summaries]
    pairs = combinations(zip(summaries, doubts, strict=True), 2)
    return {
        "difference": np.sqrt(np.mean(gaps**2, axis=(1, 2))).mean(),
        "largest": gaps.max(),
        "warned": warned,
        "converged": [meets_rule(model) for model in models],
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
    columns = ("RMS difference", "Largest", "Iterations", "Groups, ? if in doubt", "Converged")
    print_row(title, *columns, "Fits that warn", header=True)
    for row in tables.itertuples():
        figures = (
            f"{row.difference:.4f}",
            f"{row.largest:.2f}",
            row.n_iter,
            row.groups,
            share(row.converged),
        )
        print_row(f"`{row.table}`", *figures, share(row.warned))
    difference, mixed = tables["difference"].mean(), tables["converged"].explode().astype(bool)
    warned, alike = tables["warned"].explode().astype(bool), tables["alike"]
    print_targets(
        (f"the mean difference is at most {LIMIT}", f"{difference:.4f}", difference <= LIMIT),
        ("four fits in five converge", share(mixed), mixed.mean() >= 0.8),
        ("the others warn", share(warned[~mixed]), warned[~mixed].all()),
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
