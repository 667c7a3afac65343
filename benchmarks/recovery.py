"""Synthetic tables: the paper's model, a thousand sparse columns, sharp curves, plain clusters."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score, r2_score
from sklearn.neighbors import KNeighborsRegressor

from rpms_sklearn import RPMSRegressor, SSPRegressor, datasets

from .common import print_row, print_targets, run_cases, run_parts, share, watch
from .scoring import QUARTILES, brier
from .synthetic import CURVES, sparse_table
from .tables import DATA, load

N_LUTS_SEEDS = 36  # Enough to show a rare start that misses most of the groups.
CLUSTER_ROWS = 5000


def fit_luts(seed: int) -> dict[str, float]:
    (X, y), (X_test, y_test) = load("luts_like"), load("luts_like_test")
    labels = pd.read_csv(DATA / "luts_like_labels.csv")["cluster"].to_numpy()
    coef = pd.read_csv(DATA / "luts_like_coef.csv")[X.columns].to_numpy()
    model, warned = watch(RPMSRegressor(random_state=seed).fit, X, y)
    groups, clusters = watch(model.summarize_groups)[0], watch(model.summarize_clusters)[0]
    # Selection is judged on the symptoms that each row has.
    present, cuts = X.to_numpy() == 1, np.quantile(y, QUARTILES)
    planted, selected = (coef[labels] != 0)[present], (model.predict_inclusion(X) > 0.5)[present]
    return {
        "Brier": brier(model.predict_exceedance(X_test, cuts), y_test, cuts),
        "Adjusted Rand of groups": adjusted_rand_score(labels, groups.labels),
        "Adjusted Rand of clusters": adjusted_rand_score(labels, clusters.labels),
        "Precision": planted[selected].mean(),
        "Recall": selected[planted].mean(),
        "counts": f"{groups.n_groups}, {clusters.n_clusters}",
        "warned": warned,
    }


def luts() -> None:
    fits = run_cases(fit_luts, ({"seed": seed} for seed in range(N_LUTS_SEEDS)))
    scores = fits.drop(columns=["seed", "counts", "warned"])
    print_row("`luts_like`", *scores, header=True)
    for label, row in scores.agg(["mean", "min", "max"]).iterrows():
        print_row(label, *(f"{x:.{4 if name == 'Brier' else 3}f}" for name, x in row.items()))
    print(f"\nGroups, clusters: {'; '.join(fits['counts'])}. {share(fits['warned'])} fits warn.")
    means = scores.mean()
    print_targets(
        ("Brier at most 0.137", f"{means['Brier']:.4f}", means["Brier"] <= 0.137),
        *(
            (f"{name} at least 0.8", f"{x:.3f}", x >= 0.8)
            for name, x in means.drop("Brier").items()
        ),
    )


def columns() -> None:
    (X, y, _), (X_test, y_test, mean) = sparse_table(2000, 0), sparse_table(10_000, 1)
    model, warned = watch(RPMSRegressor(n_jobs=-1, random_state=0).fit, X, y)
    ours, best = model.score(X_test, y_test), r2_score(y_test, mean)
    print_row("Table", "Held-out R²", "Of the true mean", "Warns", header=True)
    print_row("2,000 × 1,000, sparse", f"{ours:.3f}", f"{best:.3f}", "yes" if warned else "no")
    print_targets(("R² at least 0.15", f"{ours:.3f}", ours >= 0.15))


def fit_curve(curve: str) -> dict[str, float]:
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 60, (800, 1))
    y = CURVES[curve](x[:, 0]) + rng.normal(0, 10, 800)
    model, _ = watch(RPMSRegressor(random_state=0).fit, x[:300], y[:300])
    neighbours = KNeighborsRegressor(10).fit(x[:300], y[:300])
    ours, theirs = (fit.score(x[300:], y[300:]) for fit in (model, neighbours))
    return {"ours": ours, "theirs": theirs, "ratio": (1 - ours) / (1 - theirs)}


def curves() -> None:
    fits = run_cases(fit_curve, ({"curve": curve} for curve in CURVES))
    print_row("Curve", "Held-out R²", "Of 10 neighbours", "Ratio of squared errors", header=True)
    for fit in fits.itertuples():
        print_row(fit.curve, f"{fit.ours:.3f}", f"{fit.theirs:.3f}", f"{fit.ratio:.2f}")
    near = fits["ratio"] <= 2
    measured = f"{share(near)}, and at worst {fits['ratio'].max():.2f}"
    print_targets(("at most twice the neighbours' squared error", measured, near.all()))


def fit_clusters(seed: int) -> dict[str, Any]:
    rng = np.random.default_rng(0)
    labels = rng.integers(3, size=CLUSTER_ROWS)
    X = 4.0 * np.eye(3, 5)[labels] + rng.normal(size=(CLUSTER_ROWS, 5))
    y = X[:, 0] - X[:, 3] + rng.normal(size=CLUSTER_ROWS)
    model, warned = watch(RPMSRegressor(random_state=seed).fit, X, y)
    summary, doubted = watch(model.summarize_clusters)
    return {"count": summary.n_clusters, "warned": warned or doubted}


def clusters() -> None:
    """Look for three plain clusters of x, which say nothing about y."""
    fits = run_cases(fit_clusters, ({"seed": seed} for seed in range(3)))
    measured = f"{', '.join(map(str, fits['count']))}; {share(fits['warned'])} warn"
    is_met = (fits["count"] == 3).all() and not fits["warned"].any()
    print_targets(("three seeds give three clusters and no warning", measured, is_met))


def paper() -> None:
    """Repeat the paper's comparison of its two models."""
    X, y = datasets.make_luts(random_state=0)
    X_test, y_test = datasets.make_luts(4000, random_state=1)
    cuts = np.quantile(y, QUARTILES)
    print_row("`paper()` on `make_luts`", "Brier: Q1", "Median", "Q3", "Warns", header=True)
    for kind in (RPMSRegressor, SSPRegressor):
        model, warned = watch(kind.paper(n_jobs=-1, random_state=0).fit, X, y)
        errors = model.predict_exceedance(X_test, cuts) - (y_test[:, None] > cuts)
        scores = (f"{score:.4f}" for score in np.mean(errors**2, axis=0))
        print_row(kind.__name__, *scores, "yes" if warned else "no")


if __name__ == "__main__":
    run_parts(__doc__, luts, columns, curves, clusters, paper)
