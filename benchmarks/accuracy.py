"""Held-out accuracy of default fits on real regression tables, beside the best peer."""

from typing import Any

import numpy as np
import pandas as pd

from rpms_sklearn import RPMSRegressor

from .common import FOR_A_SEARCH, chosen, print_row, print_targets, run_cases, share, watch
from .peers import best_peer
from .scoring import N_FOLDS, folds, score, thresholds
from .tables import REGRESSION, TUNING, UNTOUCHED, load


def run_fold(table: str, fold: int) -> dict[str, Any]:
    X, y = load(table)
    train, test = folds(len(y))[fold]
    model, warned = watch(RPMSRegressor(random_state=0).fit, X.iloc[train], y[train])
    low, high = model.predict_quantiles(X.iloc[test], [0.05, 0.95]).T
    short = RPMSRegressor(n_iter=FOR_A_SEARCH, random_state=0)
    watch(short.fit, X.iloc[train], y[train])
    cuts = thresholds("regression", y, train)
    return {
        "forecast": model.predict_exceedance(X.iloc[test], cuts),
        "short": short.predict_exceedance(X.iloc[test], cuts),
        "covered": (low <= y[test]) & (y[test] <= high),
        "warned": warned,
    }


def report(title: str, tables: list[str]) -> None:
    fits = run_cases(run_fold, ({"table": t, "fold": f} for t in tables for f in range(N_FOLDS)))
    columns = ("Brier", "Best peer", "÷ best peer", "90% coverage", "Fits that warn")
    print_row(title, *columns, header=True)
    ratios, coverages, shorter = (pd.Series(dtype=float) for _ in range(3))
    for table, rows in fits.groupby("table"):
        ours = score("regression", load(table)[1], list(rows["forecast"]))["brier"]
        peer, theirs = best_peer(table)
        ratios[table] = ours / theirs
        shorter[table] = score("regression", load(table)[1], list(rows["short"]))["brier"] / ours
        coverages[table] = np.concatenate(list(rows["covered"])).mean()
        figures = f"{ratios[table]:.3f}", f"{coverages[table]:.1%}", share(rows["warned"])
        print_row(f"`{table}`", f"{ours:.4f}", peer, *figures)
    print_targets(
        (
            "the ratio is under 1 on average",
            f"mean {ratios.mean():.3f}, median {ratios.median():.3f}, on {share(ratios < 1)}",
            ratios.mean() < 1,
        ),
        (
            "central 90% intervals cover 87% to 93%",
            f"{coverages.min():.1%} to {coverages.max():.1%}",
            coverages.between(0.87, 0.93).all(),
        ),
        ("at most 2 fits in 15 warn", share(fits["warned"]), fits["warned"].mean() <= 2 / 15),
        (
            f"with n_iter={FOR_A_SEARCH} the Brier score is within 0.5%",
            f"{shorter.mean():.4f} times on average, and {shorter.max():.4f} at most",
            shorter.mean() <= 1.005,
        ),
    )


def main() -> None:
    names = chosen(__doc__, REGRESSION + UNTOUCHED + TUNING, on_request=TUNING)
    for title, family in (
        ("Table", REGRESSION),
        ("Untouched table", UNTOUCHED),
        ("Tuning table", TUNING),
    ):
        if tables := [name for name in names if name in family]:
            report(title, tables)


if __name__ == "__main__":
    main()
