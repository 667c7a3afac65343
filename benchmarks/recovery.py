"""What the default finds on a synthetic table, where the paper's model is true."""

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from rpms_sklearn import RPMSRegressor

from .common import print_row, print_targets, run_cases, share, watch
from .scoring import QUARTILES, brier
from .tables import DATA, load

N_LUTS_SEEDS = 36  # Enough to show a rare start that misses most of the groups.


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


def main() -> None:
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


if __name__ == "__main__":
    main()
