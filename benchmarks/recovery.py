"""What a default fit finds of the structure planted in the synthetic workload."""

import numpy as np
from sklearn.metrics import adjusted_rand_score

from rpms_sklearn import RPMSRegressor, SSPRegressor, datasets

from .common import MAIN_TRACES, QUARTILES, brier, print_row, split_response, workload


def main() -> None:
    (X, y), (X_test, y_test) = split_response(workload()), split_response(workload("_test"))
    labels, coef = (
        workload("_labels")["cluster"].to_numpy(),
        workload("_coef")[X.columns].to_numpy(),
    )
    present, thresholds = X.to_numpy() == 1, np.quantile(y, QUARTILES)
    planted = (coef[labels] != 0)[present]
    columns = ("Worst R-hat", "Test Brier", "Precision", "Recall", "Selected on noise")
    print_row("Seed", *columns, "Adjusted Rand", "Right signs", header=True)
    for seed in range(5):
        model = RPMSRegressor(n_jobs=-1, random_state=seed).fit(X, y)
        selected, summary = (model.predict_inclusion(X) > 0.5)[present], model.summarize_clusters()
        found = [np.bincount(summary.labels[labels == j]).argmax() for j in range(9)]
        signs = np.sign(summary.coef[found] * coef[:9])[(coef[:9] != 0) & summary.informed[found]]
        noise = np.random.default_rng(seed).normal(size=len(y))
        on_noise = RPMSRegressor(n_jobs=-1, random_state=seed).fit(X, noise).predict_inclusion(X)
        print_row(
            seed,
            f"{max(model.rhat_[name] for name in MAIN_TRACES):.3f}",
            f"{brier(model.predict_exceedance(X_test, thresholds), y_test, thresholds):.4f}",
            f"{planted[selected].mean():.3f}",
            f"{selected[planted].mean():.3f}",
            f"{np.mean(on_noise[present] > 0.5):.1%}",
            f"{adjusted_rand_score(labels, summary.labels):.3f}",
            f"{np.sum(signs > 0)} of {len(signs)}",
        )

    print()
    print_row("`paper()` on `make_luts`", "Q1", "Median", "Q3", header=True)
    X, y = datasets.make_luts(random_state=0)
    X_test, y_test = datasets.make_luts(4000, random_state=1)
    for kind in (RPMSRegressor, SSPRegressor):
        model = kind.paper(n_jobs=-1, random_state=0).fit(X, y)
        cuts = np.quantile(y, QUARTILES)
        scores = [brier(model.predict_exceedance(X_test, [t]), y_test, [t]) for t in cuts]
        print_row(kind.__name__, *(f"{score:.4f}" for score in scores))


if __name__ == "__main__":
    main()
