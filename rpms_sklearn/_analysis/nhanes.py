"""The published models on a real checklist, beside the default."""

import importlib.util
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.model_selection import train_test_split

from .. import ClusterSummary, RPMSRegressor, datasets, plotting
from .._typing import Array
from . import steps
from .scale import LogRPMS, LogSSP
from .steps import Figures, Models

_MOST_ITER = 20_000  # The default stops when it has converged, which here is near its usual limit.
_RAISED = 6.45  # HbA1c, in percent. It is recorded to one decimal, and 6.5 diagnoses diabetes.
_PEOPLE = {"person A": [], "person B": ["diabetes", "takes_insulin"]}


class _HbA1c(np.ndarray):
    """An array that names the outcome, as a pandas series would."""

    name = "HbA1c (%)"


def analyse(settings: dict[str, Any], folder: Path) -> None:
    """Fit with those parameters, print the results, and write the figures and the report."""
    nhanes = datasets.load_nhanes()
    names, hba1c = nhanes.feature_names, np.exp(nhanes.target)
    X, X_test, y, y_test = train_test_split(
        steps.named(nhanes.data, names),
        hba1c,
        test_size=0.25,
        random_state=settings["random_state"],
    )
    print(f"NHANES 2017-2018 (NCHS, CDC): HbA1c, in percent, from {len(names)} yes/no items.")
    print("RPMS and SSP are the published models, of its standardised logarithm.")
    print(f"Fitting on {len(y):,} adults and scoring on {len(y_test):,} others.", flush=True)

    published: Models = {"RPMS": LogRPMS.paper(**settings), "SSP": LogSSP.paper(**settings)}
    most = None if "n_iter" in settings else _MOST_ITER
    default = RPMSRegressor(link="log", max_iter=most, **settings)
    models = published | {"Default": default}
    steps.fit(models, X, y.view(_HbA1c))
    steps.judge(published, X)
    steps.print_table(
        "Held-out Brier score of P(HbA1c > quartile); lower is better",
        [*(f"{t:.1f}%" for t in np.quantile(y, steps.QUARTILES)), "mean"],
        steps.score(models, y, X_test, y_test),
    )
    clusters = steps.tell_clusters(published)
    people = steps.named([np.isin(names, items) for items in _PEOPLE.values()], names)
    steps.print_table(
        f"P(HbA1c of 6.5% or more). A has no item; B has {' and '.join(_PEOPLE['person B'])}",
        list(_PEOPLE),
        {name: list(m.predict_proba(people, _RAISED)[:, 1]) for name, m in models.items()},
    )
    if not steps.save(_figures(models, clusters, people, X_test, y_test), folder):
        return
    if importlib.util.find_spec("jinja2"):
        default.report(X_test, y_test).to_html(folder / "report.html")
        print(f"The default model's report is {folder / 'report.html'}")
    else:
        print("Install jinja2 to get the report too.")


def _figures(models: Models, summary: ClusterSummary, rows: Array, X: Array, y: Array) -> Figures:
    rpms, groups = models["RPMS"], models["Default"].summarize_groups()
    yield "effects", plotting.plot_effects(groups)
    if groups.n_groups > 1:
        yield "groups", plotting.plot_groups(groups)
    yield "cluster_count", plotting.plot_cluster_count(models)
    if summary.stable.any():
        yield "symptoms", plotting.plot_symptoms(summary, max_clusters=None)
        yield "inclusion", plotting.plot_inclusion(summary, max_clusters=None)
    yield "coefficients", plotting.plot_coefficients(models, rows[1:], _PEOPLE["person B"])
    yield "predictive", plotting.plot_predictive(models, rows, labels=list(_PEOPLE))
    yield "brier", plotting.plot_brier(models, X, y)
    yield "traces", plotting.plot_traces(rpms)
    yield "similarity", plotting.plot_similarity(rpms, summary)
    yield "calibration", plotting.plot_calibration(models, X, y)
