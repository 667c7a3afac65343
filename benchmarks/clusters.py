"""The default's clusters on real checklists, beside those of `paper()` on a standardised y."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from rpms_sklearn import RPMSRegressor

from .common import print_row, print_targets, run_cases, watch
from .tables import load
from .tables.sources import from_r

TABLES = (
    "nhanes_hba1c",
    "verbagg_anger",
    "stackoverflow_salary",
    "medicaldata::indo_rct",
    "DAAG::headInjury",
)
MOST_ROWS, PAPER_SWEEPS = 1200, 3000


def checklist(name: str) -> tuple[pd.DataFrame, np.ndarray]:
    """Return a table's yes/no columns. Without an outcome, the sum of four items serves as y."""
    if "::" in name:
        items = from_r(*name.split("::"))
        items = items.loc[:, (items.nunique() == 2) & items.notna().all()].rank(method="dense") - 1
        X, y = items.iloc[:, 4:], items.iloc[:, :4].sum(axis=1).to_numpy()
    else:
        X, y = load(name)
    rows = np.random.default_rng(0).permutation(len(y))[:MOST_ROWS]
    X, y = X.loc[:, (X.nunique() == 2) & X.notna().all()].iloc[rows], y[rows]
    return X, (y - y.mean()) / y.std()


def run(table: str, model: str) -> dict[str, Any]:
    X, y = checklist(table)
    summaries = []
    for seed in range(2):
        paper = RPMSRegressor.paper(n_iter=PAPER_SWEEPS, random_state=seed)
        fitted = watch((paper if model == "paper" else RPMSRegressor(random_state=seed)).fit, X, y)[
            0
        ]
        summaries.append(watch(fitted.summarize_clusters)[0])
    return {
        "clusters": np.mean([summary.n_clusters for summary in summaries]),
        "certainty": np.mean([summary.certainty.mean() for summary in summaries]),
        "alike": adjusted_rand_score(*(summary.labels for summary in summaries)),
    }


def main() -> None:
    fits = run_cases(run, ({"table": t, "model": m} for t in TABLES for m in ("default", "paper")))
    print_row("Table", "Model", "Clusters", "Certainty", "Rand index between seeds", header=True)
    for row in fits.itertuples():
        print_row(
            f"`{row.table}`", row.model, row.clusters, f"{row.certainty:.2f}", f"{row.alike:.2f}"
        )
    ours, paper = fits.groupby("model")[["clusters", "certainty", "alike"]].mean().to_numpy()
    both = [f"{a:.2f} against {b:.2f}" for a, b in zip(ours, paper, strict=True)]
    print_targets(
        ("at most one cluster more than the paper's", both[0], ours[0] <= paper[0] + 1),
        ("about as certain", both[1], ours[1] >= paper[1] - 0.05),
        ("about as alike between seeds", both[2], ours[2] >= paper[2] - 0.05),
    )


if __name__ == "__main__":
    main()
