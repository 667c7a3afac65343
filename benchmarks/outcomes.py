"""Held-out scores of default fits on binary, ordinal, count and survival tables."""

from typing import Any

import numpy as np
import pandas as pd

import rpms_sklearn

from .common import chosen, print_row, print_targets, run_cases, share, watch
from .peers import best_peer
from .scoring import MAIN_METRIC, N_FOLDS, folds, score, thresholds
from .tables import KINDS, OUTCOMES, load

# Nearly separable, which suits a logistic regression. It has a limit of its own.
APART = "wdbc_malignant"


def make_model(kind: str) -> Any:
    if kind == "survival":
        return rpms_sklearn.RPMSSurvival(random_state=0)
    if kind == "count":
        return rpms_sklearn.RPMSRegressor(link="log", random_state=0)
    return rpms_sklearn.RPMSClassifier(ordinal=kind == "ordinal", random_state=0)


def run_fold(table: str, fold: int) -> dict[str, Any]:
    (X, y), kind = load(table), KINDS[table]
    train, test = folds(len(y))[fold]
    model, warned = watch(make_model(kind).fit, X.iloc[train], y[train])
    new, cuts = X.iloc[test], thresholds(kind, y, train)
    if kind == "survival":
        survival = [curve(cuts) for curve in model.predict_survival_function(new)]
        forecast = np.column_stack([survival, model.predict(new)])
    elif kind == "count":
        forecast = model.predict_exceedance(new, cuts)
    else:
        forecast = model.predict_proba(new) @ (model.classes_[:, None] > cuts)
    return {"forecast": forecast, "warned": warned}


def main() -> None:
    tables = chosen(__doc__, OUTCOMES)
    fits = run_cases(run_fold, ({"table": t, "fold": f} for t in tables for f in range(N_FOLDS)))
    columns = ("Score", "Best peer", "÷ best peer", "Second score (best peer's)", "Fits that warn")
    print_row("Kind", "Table", *columns, header=True)
    ratios = pd.Series(dtype=float)
    for table, rows in fits.groupby("table", sort=False):
        kind, (peer, theirs) = KINDS[table], best_peer(table)
        scores = score(kind, load(table)[1], list(rows["forecast"]))
        ours = scores.pop(MAIN_METRIC[kind])
        ratios[table] = ours / theirs
        second = "".join(f"{m} {x:.3f} ({best_peer(table, m)[1]:.3f})" for m, x in scores.items())
        figures = f"{MAIN_METRIC[kind]} {ours:.4f}", peer, f"{ratios[table]:.3f}", second
        print_row(kind, f"`{table}`", *figures, share(rows["warned"]))
    rest = ratios.drop(APART, errors="ignore")
    targets = [
        (f"the mean ratio for {kind} tables is at most 1", f"{mean:.3f}", mean <= 1)
        for kind, mean in rest.groupby(KINDS).mean().items()
    ]
    if len(rest):
        worst = f"{rest.max():.3f}, `{rest.idxmax()}`"
        targets.append(("no ratio is over 1.02", worst, rest.max() <= 1.02))
    if APART in ratios:
        target = f"`{APART}`, left out above, is at most 1.1"
        targets.append((target, f"{ratios[APART]:.3f}", ratios[APART] <= 1.1))
    print_targets(*targets)


if __name__ == "__main__":
    main()
