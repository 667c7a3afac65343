"""Fit RPMS and SSP to the NHANES table: diagnostics, held-out scores, clusters and figures."""

import argparse
import importlib.util
import warnings
from pathlib import Path

import numpy as np
from numpy.lib.recfunctions import unstructured_to_structured
from scipy.special import ndtr
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import BayesianRidge
from sklearn.model_selection import train_test_split

from . import ClusterSummary, RPMSRegressor, SSPRegressor, datasets, plotting
from ._posterior.diagnostics import disagreement
from ._sampler.flat.sweep import MAIN_TRACES
from ._typing import Array

_Models = dict[str, RPMSRegressor | SSPRegressor]


def _main() -> None:
    options = _parse_options()
    nhanes = datasets.load_nhanes()
    plain, plain_test, y, y_test = train_test_split(
        nhanes.data, nhanes.target, test_size=0.25, random_state=options.seed
    )
    # Structured arrays carry the column names without pandas.
    X, X_test = (
        unstructured_to_structured(a, names=nhanes.feature_names) for a in (plain, plain_test)
    )
    print(f"NHANES 2017-2018 (NCHS, CDC): log HbA1c from {plain.shape[1]} yes/no items.")
    print(f"Fitting on {len(y):,} adults and scoring on {len(y_test):,} others.", flush=True)

    settings = {"n_iter": options.n_iter, "n_jobs": -1, "random_state": options.seed, "verbose": 1}
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # Printed below.
        models: _Models = {
            "RPMS": RPMSRegressor(**settings).fit(X, y),
            "SSP": SSPRegressor(**settings).fit(X, y),
        }
    _print_diagnostics(models)

    thresholds = np.quantile(y, [0.25, 0.5, 0.75])
    forecasts = {
        name: model.predict_exceedance(X_test, thresholds) for name, model in models.items()
    }
    mean, std = BayesianRidge().fit(plain, y).predict(plain_test, return_std=True)
    forecasts["BayesianRidge"] = ndtr((mean[:, None] - thresholds) / std[:, None])
    forecasts["Base rate"] = (y[:, None] > thresholds).mean(axis=0)
    _print_scores(forecasts, y_test, thresholds)

    summary = models["RPMS"].summarize_clusters(loss="vi")
    print(f"\nClusters found by RPMS\n{summary}\n")
    if importlib.util.find_spec("matplotlib"):
        _save_figures(models, summary, X_test, y_test, options.out)
        print(f"Figures are in {options.out}")
    else:
        print("Install matplotlib to get the figures too.")


def _parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m rpms_sklearn", description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("rpms_figures"), help="folder for figures")
    parser.add_argument("--n-iter", type=int, default=4000, help="sweeps of each chain")
    parser.add_argument("--seed", type=int, default=0, help="seed of the split and the chains")
    options = parser.parse_args()
    if options.n_iter < 1 or not 0 <= options.seed < 2**32:
        parser.error("--n-iter must be positive, and --seed between 0 and 2**32 - 1")
    if importlib.util.find_spec("matplotlib"):
        try:
            options.out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            parser.error(f"cannot make the folder {options.out} ({error.strerror}); set --out")
    return options


def _print_diagnostics(models: _Models) -> None:
    for name, model in models.items():
        print(f"\n{name + ' diagnostics':<20}{'mean':>10}{'R-hat':>8}{'ESS':>8}")
        for trace in MAIN_TRACES:
            mean, rhat, ess = model.trace_[trace].mean(), model.rhat_[trace], model.ess_[trace]
            print(f"  {trace:<18}{mean:>10.2f}{rhat:>8.3f}{ess:>8.0f}")
        print(f"  {disagreement(model.rhat_) or 'The chains agree.'}")


def _print_scores(forecasts: dict[str, Array], y: Array, thresholds: Array) -> None:
    print("\nHeld-out Brier score of P(HbA1c > quartile); lower is better")
    print(" " * 16 + "".join(f"{np.exp(t):>8.1f}%" for t in thresholds) + f"{'mean':>9}")
    for name, probability in forecasts.items():
        scores = ((probability - (y[:, None] > thresholds)) ** 2).mean(axis=0)
        print(f"  {name:<14}" + "".join(f"{score:>9.4f}" for score in [*scores, scores.mean()]))


def _save_figures(
    models: _Models, summary: ClusterSummary, X: Array, y: Array, folder: Path
) -> None:
    import matplotlib

    matplotlib.use("agg")
    rpms, rows = models["RPMS"], X[[X["diabetes"].argmax(), X["diabetes"].argmin()]]
    figures = {
        "cluster_count": plotting.plot_cluster_count(models),
        "symptoms": plotting.plot_symptoms(summary),
        "inclusion": plotting.plot_inclusion(summary),
        "coefficients": plotting.plot_coefficients(models, rows[:1]),
        "predictive": plotting.plot_predictive(models, rows, labels=["diabetes", "no diabetes"]),
        "brier": plotting.plot_brier(models, X, y),
        "traces": plotting.plot_traces(rpms),
        "similarity": plotting.plot_similarity(rpms, summary),
        "calibration": plotting.plot_calibration(models, X, y),
    }
    for name, axes in figures.items():
        np.ravel(axes)[0].figure.savefig(folder / f"{name}.png", dpi=120)


if __name__ == "__main__":
    _main()
