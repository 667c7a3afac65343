"""Which items matter in which cluster: planted effects on real checklists, and stable clusters."""

from typing import Any

import numpy as np
import pandas as pd

from rpms_sklearn import ClusterSummary, RPMSRegressor

from .common import print_row, print_targets, run_cases, run_parts, share, watch
from .tables import DATA, load
from .tables.sources import from_r

TUNED = ("nhanes_hba1c", "verbagg_anger", "stackoverflow_salary")
OTHERS = ("causaldata::nhefs", "psych::bfi", "medicaldata::indo_rct")
KINDS, MODELS = ("shuffled", "common", "opposed"), ("paper", "default")
N_SEEDS, STUDY_ROWS = 3, 1000
LEAST_EFFECT, FEWEST_ROWS = 0.4, 15  # That a cluster has to show, and on each side.


def checklist(name: str) -> tuple[pd.DataFrame, np.ndarray]:
    """Return a table's complete yes/no columns, and its standardised outcome."""
    if name in TUNED:
        X, y = load(name)
    else:
        X = from_r(*name.split("::"))
        if name == "psych::bfi":  # Agreement with 25 statements.
            X = X.filter(regex=r"^[ACENO]\d$").dropna().gt(3).join(X["age"])
        X = X.dropna(subset=(outcome := "sbp" if "sbp" in X else "age"))
        y = X.pop(outcome).to_numpy(float)
    items = X.loc[:, (X.nunique() == 2) & X.notna().all()].rank(method="dense") - 1
    return items.reset_index(drop=True), (y - y.mean()) / y.std()


def plant(table: str, kind: str, seed: int) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """Return real items, a synthetic y with the shuffled outcome as noise, and the effects."""
    (X, outcome), rng = checklist(table), np.random.default_rng([seed, KINDS.index(kind)])
    X = X.iloc[rng.permutation(len(X))[:STUDY_ROWS]].reset_index(drop=True)
    noise, items, coef = rng.permutation(outcome)[: len(X)], X.to_numpy(float), np.zeros(X.shape)
    chosen = rng.choice(np.argsort(np.abs(items.mean(axis=0) - 0.5))[:8], 3, replace=False)
    if kind == "common":
        coef[:, chosen] = 0.9, -0.7, 0.7
    elif kind == "opposed":  # Up among those with many other items, and down among the rest.
        others = items.sum(axis=1) - items[:, chosen[0]]
        coef[:, chosen[0]] = np.where(others > np.median(others), 1.0, -1.0)
    y = np.sum(items * coef, axis=1) + noise
    return X, (y - y.mean()) / y.std(), coef / y.std()


def summarize(model: str, X: pd.DataFrame, y: np.ndarray, seed: int) -> ClusterSummary:
    estimator = {
        "paper": RPMSRegressor.paper(random_state=seed),
        "paper, intercept": RPMSRegressor.paper(fit_intercept=True, random_state=seed),
        "default": RPMSRegressor(random_state=seed),
    }[model]
    return watch(watch(estimator.fit, X, y)[0].summarize_clusters)[0]


def rules(summary: ClusterSummary) -> dict[str, np.ndarray]:
    return {"given": (summary.term_inclusion > 0.5) & summary.informed, "ours": summary.selected}


def study(table: str, kind: str, seed: int, model: str) -> dict[str, int]:
    X, y, coef = plant(table, kind, seed)
    summary = summarize(model, X, y, seed)
    having = X.groupby(summary.labels).sum().to_numpy()
    effect = (X * coef).groupby(summary.labels).sum().to_numpy() / np.maximum(having, 1)
    rarer = np.minimum(having, summary.sizes[:, None] - having)
    is_real = (np.abs(effect) > LEAST_EFFECT) & (rarer >= FEWEST_ROWS)
    result = {"real": is_real.sum(), "real, stable": is_real[summary.stable].sum()}
    for name, selected in rules(summary).items():
        result[f"false {name}"] = selected[:, ~coef.any(axis=0)].sum()
        result[f"found {name}"] = selected[is_real].sum()
    return result


def planted() -> None:
    cases = (
        {"table": table, "kind": kind, "seed": seed, "model": model}
        for table in TUNED + OTHERS
        for kind in KINDS
        for seed in range(N_SEEDS)
        for model in MODELS
    )
    fits, targets = run_cases(study, cases), []
    columns = "False in a fit", "Real found", "Of those in stable clusters"
    print_row("Checklists", "Model", *columns, "Given the partition: false, found", header=True)
    for (is_other, model), own in fits.groupby([fits["table"].isin(OTHERS), "model"]):
        false, total = own["false ours"].mean(), own.sum(numeric_only=True)
        found = total["found ours"] / total["real"]
        print_row(
            "others" if is_other else "tuned on",
            model,
            f"{false:.2f}",
            f"{found:.1%} of {total['real']}",
            f"{total['found ours'] / total['real, stable']:.0%}",
            f"{own['false given'].mean():.1f}, {total['found given'] / total['real']:.0%}",
        )
        if not is_other:
            targets.append((f"{model}: at most 1 false in a fit", f"{false:.2f}", false <= 1))
            targets.append((f"{model}: 80% of the real ones", f"{found:.1%}", found >= 0.8))
    print_targets(*targets)


def two_seeds(table: str, model: str) -> dict[str, Any]:
    summaries = [summarize(model, *checklist(table), seed) for seed in range(2)]
    recurs, held = [], []
    for own, other in (summaries, summaries[::-1]):
        shared = pd.crosstab(own.labels, other.labels).to_numpy()
        jaccard = (shared / (own.sizes[:, None] + other.sizes - shared)).max(axis=1)
        recurs += list(jaccard[own.stable] >= 0.5)
        held.append(own.stable[own.labels].mean())
    return {"recurs": recurs, "held": np.mean(held)}


def stability() -> None:
    cases = ({"table": table, "model": model} for table in TUNED + OTHERS for model in MODELS)
    fits, targets = run_cases(two_seeds, cases), []
    print_row("Checklists", "Model", "Stable clusters that recur", "Rows in them", header=True)
    for (is_other, model), own in fits.groupby([fits["table"].isin(OTHERS), "model"]):
        recurs, held = np.concatenate(own["recurs"].tolist()), own["held"].mean()
        print_row("others" if is_other else "tuned on", model, share(recurs), f"{held:.0%}")
        if not is_other:
            targets.append((f"{model}: 90% recur", f"{recurs.mean():.0%}", recurs.mean() >= 0.9))
            targets.append((f"{model}: they hold 80% of the rows", f"{held:.0%}", held >= 0.8))
    print_targets(*targets)


def fit_luts(model: str, seed: int) -> dict[str, float]:
    """Judge the selections of each row's cluster, on the symptoms that the row has."""
    X, y = load("luts_like")
    labels = pd.read_csv(DATA / "luts_like_labels.csv")["cluster"].to_numpy()
    coef = pd.read_csv(DATA / "luts_like_coef.csv")[X.columns].to_numpy()
    summary, present, result = summarize(model, X, y, seed), X.to_numpy() == 1, {}
    for name, selected in rules(summary).items():
        truth, chosen = (coef[labels] != 0)[present], selected[summary.labels][present]
        result |= {
            f"precision {name}": truth[chosen].mean(),
            f"recall {name}": chosen[truth].mean(),
        }
    return result


def luts() -> None:
    models = "paper", "paper, intercept", "default"
    fits = run_cases(fit_luts, ({"model": m, "seed": s} for m in models for s in range(N_SEEDS)))
    print_row(
        "`luts_like`", "Given the partition: precision", "Recall", "Ours", "Recall", header=True
    )
    for model, means in fits.drop(columns="seed").groupby("model").mean().iterrows():
        print_row(model, *(f"{value:.2f}" for value in means))


if __name__ == "__main__":
    run_parts(__doc__, planted, stability, luts)
