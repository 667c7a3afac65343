"""The paper's application, with its models and its figures, on synthetic patients."""

from pathlib import Path
from typing import Any

import numpy as np

from .. import ClusterSummary, RPMSRegressor, SSPRegressor, datasets, plotting
from .._typing import Array
from . import steps
from .steps import Figures, Models

_NEW_PATIENTS = 4000  # Enough to score to about 0.003.
# The paper's two example patients, by the positions of their symptoms.
_PATIENTS = {
    "three symptoms": [0, 1, 3],
    "thirteen symptoms": [0, 1, 2, 3, 4, 5, 6, 21, 22, 26, 27, 31, 32],
}


def analyse(settings: dict[str, Any], folder: Path) -> None:
    """Fit with those parameters, print the results, and write the figures."""
    rng = np.random.default_rng(settings["random_state"])
    plain, y, truth = datasets.make_luts(return_truth=True, random_state=rng)
    plain_test, y_test = datasets.make_luts(_NEW_PATIENTS, random_state=rng)
    plain_new = np.array([np.isin(range(plain.shape[1]), own) for own in _PATIENTS.values()])
    X, X_test, patients = (
        steps.named(a, truth.feature_names) for a in (plain, plain_test, plain_new)
    )
    print(
        f"The published RPMS and SSP, on {len(y):,} synthetic patients with the paper's symptoms."
    )
    print("The clinic's data are not public. Nothing here is a clinical finding.", flush=True)

    models: Models = {
        "RPMS": RPMSRegressor.paper(**settings),
        "SSP": SSPRegressor.paper(**settings),
    }
    steps.fit(models, X, y)
    steps.judge(models, X)
    thresholds = np.quantile(y, steps.QUARTILES)
    columns = [*(f"{t:.2f}" for t in thresholds), "mean"]
    by_draw = {name: m.brier_posterior(X, y, thresholds) for name, m in models.items()}
    steps.print_table(
        "Brier score of P(y > quartile) as in the paper: in-sample, averaged over the draws",
        columns,
        {name: [*scores.mean(axis=0), scores.mean()] for name, scores in by_draw.items()},
    )
    steps.print_table(
        f"Held-out Brier score, on {len(y_test):,} new synthetic patients; lower is better",
        columns,
        steps.score(models, y, X_test, y_test),
    )
    print("As published, the models have no intercept, so they can score worse than the base rate.")
    steps.save(_figures(models, steps.tell_clusters(models), X, y, patients), folder)


def _figures(
    models: Models, summary: ClusterSummary, X: Array, y: Array, patients: Array
) -> Figures:
    terms = list(models["RPMS"].term_names_[_PATIENTS["three symptoms"]])
    yield "paper_cluster_count", plotting.plot_cluster_count(models)
    if summary.stable.any():
        yield "paper_symptoms", plotting.plot_symptoms(summary)
        yield "paper_inclusion", plotting.plot_inclusion(summary)
    yield "paper_coefficients", plotting.plot_coefficients(models, patients[:1], terms)
    yield "paper_predictive", plotting.plot_predictive(models, patients, labels=list(_PATIENTS))
    yield "paper_brier", plotting.plot_brier(models, X, y)
