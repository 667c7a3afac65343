"""Whether seeds give the same answers, and whether `fit` warns where they do not."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import rand_score

from rpms_sklearn import RPMSRegressor
from rpms_sklearn._posterior.diagnostics import seed_difference

from .common import print_row, print_targets, run_cases, run_parts, share, watch
from .scoring import folds, thresholds
from .tables import REGRESSION, load

LIMIT = 0.008
N_SEEDS = 4
SHORT_RUNS = (30, 120)
REMEDIES = ({"n_chains": 20}, {"max_iter": 20_000})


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
    return {
        "difference": np.sqrt(np.mean(gaps**2, axis=(1, 2))).mean(),
        "largest": gaps.max(),
        "foretold": [seed_difference(model.trace_) for model in models],
        "warned": warned,
        "alike": [rand_score(a.labels, b.labels) >= 0.9 for a, b in combinations(summaries, 2)],
        "groups": ", ".join(str(summary.n_groups) for summary in summaries),
    }


def run_tables(n_seeds: int, settings: dict[str, int]) -> pd.DataFrame:
    return run_cases(
        run_seeds, ({"table": t, "n_seeds": n_seeds, "settings": settings} for t in REGRESSION)
    )


def report(title: str, tables: pd.DataFrame) -> None:
    columns = ("RMS difference", "Largest", "Groups", "Pairs with a Rand index of 0.9")
    print_row(title, *columns, "Fits that warn", header=True)
    for row in tables.itertuples():
        figures = f"{row.difference:.4f}", f"{row.largest:.2f}", row.groups, share(row.alike)
        print_row(f"`{row.table}`", *figures, share(row.warned))
    difference = tables["difference"].mean()
    alike, warned = (tables[name].explode().astype(bool) for name in ("alike", "warned"))
    print_targets(
        (f"the mean difference is at most {LIMIT}", f"{difference:.4f}", difference <= LIMIT),
        ("eight pairs in nine have a Rand index of 0.9", share(alike), alike.mean() >= 8 / 9),
        ("at most one fit in six warns", share(warned), warned.mean() <= 1 / 6),
    )


def defaults() -> None:
    """Compare default fits, and add short ones to see whether the warning is right."""
    tables = run_tables(N_SEEDS, {})
    report("Defaults", tables)
    short = [run_tables(2, {"n_iter": n_iter}) for n_iter in SHORT_RUNS]
    fits = pd.concat([tables, *short]).explode(["warned", "foretold"])
    apart = fits["warned"][fits["difference"] > 2 * LIMIT].astype(bool)
    is_near = (fits["foretold"] / fits["difference"]).between(0.5, 2.0)
    print_targets(
        (
            f"nine in ten fits warn where seeds differ by over {2 * LIMIT}",
            share(apart),
            apart.mean() >= 0.9,
        ),
        (
            "four in five foretell the difference within a factor of 2",
            share(is_near),
            is_near.mean() >= 0.8,
        ),
    )


def remedies() -> None:
    """Follow the manual's advice, with two seeds."""
    for settings in REMEDIES:
        report(", ".join(f"`{k}={v}`" for k, v in settings.items()), run_tables(2, settings))


if __name__ == "__main__":
    run_parts(__doc__, defaults, remedies)
