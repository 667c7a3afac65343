"""The steps that both analyses take, and how they are printed."""

import importlib.util
import textwrap
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.recfunctions import unstructured_to_structured
from sklearn.exceptions import ConvergenceWarning

from .. import ClusterSummary, RPMSRegressor, SSPRegressor
from .._typing import Array

Models = dict[str, RPMSRegressor | SSPRegressor]
Figures = Iterator[tuple[str, Any]]  # A file's name, and the axes of its figure.

QUARTILES = (0.25, 0.5, 0.75)
_AGREE = 1.1  # The customary limit of the Gelman-Rubin statistic.
_JUDGED = {  # The traces, by how their names begin.
    "concentration": "alpha",
    "noise_precision": "noise",
    "sparsity[": "sparsity",
    "slab_precision[": "slab",
    "probability[": "P(y > t)",
}
_PARTITION = {"n_clusters": "clusters", "log_likelihood": "log-lik"}
_JUDGED_ROWS = 8  # As many as a layered fit traces.


def named(table: Any, names: Any) -> Array:
    """Return a structured array, which carries the column names without pandas."""
    return unstructured_to_structured(np.asarray(table, np.float64), names=list(names))


def fit(models: Models, X: Array, y: Array) -> None:
    """Fit the models, and print any warning as part of the output."""
    for name, model in models.items():
        with warnings.catch_warnings(
            record=True, action="always", category=ConvergenceWarning
        ) as seen:
            model.fit(X, y)
        for warning in seen or ():
            print(textwrap.fill(f"{name}: {warning.message}", 100, subsequent_indent="  "))


def judge(models: Models, X: Array) -> None:
    """Judge the chains as the paper does: by what is free of the partition."""
    table = {}
    for name, model in models.items():
        rhats = model.gelman_rubin(X[:_JUDGED_ROWS])
        table[name] = [np.max([r for k, r in rhats.items() if k.startswith(t)]) for t in _JUDGED]
    columns = list(_JUDGED.values())
    title = f"Gelman-Rubin statistics, the worst of each kind; up to {_AGREE} the chains agree"
    print_table(title, columns, table)
    for name, values in table.items():
        late = [c for c, value in zip(columns, values, strict=True) if not value <= _AGREE]
        agreed = ", ".join(column for column in columns if column not in late) or "nothing"
        others = f"; not in {', '.join(late)}" if late else ""
        print(f"{name} has converged in {agreed}{others}.")


def score(models: Models, y: Array, X_test: Array, y_test: Array) -> dict[str, list[float]]:
    """Return the held-out Brier scores at the quartiles of y, and then their mean."""
    thresholds = np.quantile(y, QUARTILES)
    forecasts = {name: m.predict_exceedance(X_test, thresholds) for name, m in models.items()}
    forecasts["Base rate"] = (y[:, None] > thresholds).mean(axis=0)
    errors = {name: (p - (y_test[:, None] > thresholds)) ** 2 for name, p in forecasts.items()}
    return {name: [*own.mean(axis=0), own.mean()] for name, own in errors.items()}


def tell_clusters(models: Models) -> ClusterSummary:
    """Say how far the chains differ on the partition, and print the clusters of RPMS."""
    table = {name: [m.gelman_rubin()[t] for t in _PARTITION] for name, m in models.items()}
    print_table("The same for the partition", list(_PARTITION.values()), table)
    for name, model in models.items():
        verb = "agree" if all(value <= _AGREE for value in table[name]) else "differ"
        counts = model.trace_["n_clusters"].mean(axis=1)
        print(
            f"The chains of {name} {verb} on the partition. On average they have from "
            f"{counts.min():.1f} to {counts.max():.1f} clusters."
        )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # Just told.
        summary = models["RPMS"].summarize_clusters()
    print(f"\nThe clusters of RPMS\n{summary}")
    return summary


def print_table(title: str, columns: list[str], rows: dict[str, list[float]]) -> None:
    """Print a row of figures for each name."""
    print(f"\n{title}")
    print(" " * 16 + "".join(f"{column:>9}" for column in columns))
    for name, values in rows.items():
        print(f"  {name:<14}" + "".join(f"{value:>9.4f}" for value in values))


def save(figures: Figures, folder: Path) -> bool:
    """Draw the figures one at a time, with no display. Say whether they could be drawn."""
    if not importlib.util.find_spec("matplotlib"):
        print("\nInstall matplotlib and jinja2 to get the figures too.")
        return False
    import matplotlib

    matplotlib.use("agg")
    from matplotlib import pyplot

    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # Already told.
        for name, axes in figures:
            figure = np.ravel(axes)[0].figure
            figure.savefig(folder / f"{name}.png", dpi=120)
            pyplot.close(figure)
    print(f"\nThe figures are in {folder}")
    return True
