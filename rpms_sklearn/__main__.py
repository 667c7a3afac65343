"""Run the paper's analysis on the NHANES checklist, or with --paper on synthetic patients."""

import argparse
import dataclasses
import importlib.util
import textwrap
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.recfunctions import unstructured_to_structured
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import train_test_split

from . import ClusterSummary, RPMSRegressor, SSPRegressor, datasets, plotting
from ._estimators.base import LearnedOutcome
from ._estimators.regressors import MixtureRegressor
from ._metrics.brier import squared_errors
from ._posterior.agreement import RHAT_LIMIT
from ._posterior.convergence import rhat
from ._posterior.partitions.selection import FIRM
from ._typing import Array, Table

_Models = dict[str, RPMSRegressor | SSPRegressor]
_Figures = Iterator[tuple[str, Any]]  # A file's name, and the axes of its figure.

_QUARTILES = (0.25, 0.5, 0.75)
_JUDGED = {  # The traces, by how their names begin.
    "concentration": "alpha",
    "noise_precision": "noise",
    "sparsity[": "sparsity",
    "slab_precision[": "slab",
}
_PARTITION = {"n_clusters": "clusters", "log_likelihood": "log-lik"}
_JUDGED_ROWS = 8
_MOST_ITER = 20_000  # The default stops when it has converged, which here is near its usual limit.
_RAISED = 6.45  # HbA1c, in percent. It is recorded to one decimal, and 6.5 diagnoses diabetes.
_PEOPLE = {"person A": [], "person B": ["diabetes", "takes_insulin"]}
_NEW_PATIENTS = 4000
# The paper's two example patients, by the positions of their symptoms.
_PATIENTS = {
    "three symptoms": [0, 1, 3],
    "thirteen symptoms": [0, 1, 2, 3, 4, 5, 6, 21, 22, 26, 27, 31, 32],
}


class _HbA1c(np.ndarray):
    """An array that names the outcome, as a pandas series would."""

    name = "HbA1c (%)"


class _OfStandardisedLog(MixtureRegressor):
    """The model is of the survey's standardised log HbA1c, and its answers are in percent."""

    def _learn_outcome(
        self, y: Table, n_rows: int, params: Mapping[str, Any], revision: int
    ) -> LearnedOutcome:
        learned = super()._learn_outcome(y, n_rows, {**params, "link": "log"}, revision)
        logs = datasets.load_nhanes().target
        outcome = dataclasses.replace(learned.outcome, origin=logs.mean(), unit=logs.std())
        return learned._replace(outcome=outcome, advice=[])  # That was about the scale.


class _LogRPMS(_OfStandardisedLog, RPMSRegressor):
    pass


class _LogSSP(_OfStandardisedLog, SSPRegressor):
    pass


def _main() -> None:
    options = _parse_options()
    if options.compile:
        _compile()
    elif options.paper:
        _analyse_symptoms(options)
    else:
        _analyse_nhanes(options)


def _analyse_nhanes(options: argparse.Namespace) -> None:
    """Run the published models on real data, beside the default."""
    nhanes = datasets.load_nhanes()
    names = nhanes.feature_names
    plain, plain_test, y, y_test = train_test_split(
        nhanes.data, np.exp(nhanes.target), test_size=0.25, random_state=options.seed
    )
    # Structured arrays carry the column names without pandas.
    X, X_test = (unstructured_to_structured(a, names=names) for a in (plain, plain_test))
    print(f"NHANES 2017-2018 (NCHS, CDC): HbA1c, in percent, from {len(names)} yes/no items.")
    print("RPMS and SSP are the published models, of its standardised logarithm.")
    print(f"Fitting on {len(y):,} adults and scoring on {len(y_test):,} others.", flush=True)

    settings = _settings(options)
    published: _Models = {"RPMS": _LogRPMS.paper(**settings), "SSP": _LogSSP.paper(**settings)}
    _fit_and_judge(published, X, y.view(_HbA1c))
    default = RPMSRegressor(link="log", max_iter=None if options.n_iter else _MOST_ITER, **settings)
    with _printed_warnings("Default"):
        models = published | {"Default": default.fit(X, y.view(_HbA1c))}
    thresholds = np.quantile(y, _QUARTILES)
    forecasts = {name: m.predict_exceedance(X_test, thresholds) for name, m in models.items()}
    forecasts["Base rate"] = (y[:, None] > thresholds).mean(axis=0)
    _print_table(
        "Held-out Brier score of P(HbA1c > quartile); lower is better",
        [*(f"{t:.1f}%" for t in thresholds), "mean"],
        {name: _brier_scores(above, y_test, thresholds) for name, above in forecasts.items()},
    )
    clusters = _tell_clusters(published)
    has = [[name in items for name in names] for items in _PEOPLE.values()]
    people = unstructured_to_structured(np.array(has, np.float64), names=names)
    _print_table(
        f"P(HbA1c of 6.5% or more). A has no item; B has {' and '.join(_PEOPLE['person B'])}",
        list(_PEOPLE),
        {name: list(m.predict_proba(people, _RAISED)[:, 1]) for name, m in models.items()},
    )
    if not importlib.util.find_spec("matplotlib"):
        print("\nInstall matplotlib and jinja2 to get the figures and the report too.")
        return
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # Told above.
        _save(_nhanes_figures(models, clusters, people, X_test, y_test), options.out)
    print(f"\nThe figures are in {options.out}")
    if importlib.util.find_spec("jinja2"):
        default.report(X_test, y_test).to_html(options.out / "report.html")
        print(f"The default model's report is {options.out / 'report.html'}")
    else:
        print("Install jinja2 to get the report too.")


def _fit_and_judge(models: _Models, X: Array, y: Array) -> None:
    """Fit the models, and judge them as the paper does: by what is free of the partition."""
    table = {}
    for name, model in models.items():
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # Told below.
            rhats = model.fit(X, y).gelman_rubin()
        median = np.median(np.asarray(y))[None]
        chances = model._predictive(X[:_JUDGED_ROWS]).exceedances_by_draw(median)
        n_each = chances.shape[-1] // model.n_chains
        chains = chances[..., : n_each * model.n_chains].reshape(len(chances), -1, n_each)
        table[name] = [
            *(np.max([r for key, r in rhats.items() if key.startswith(t)]) for t in _JUDGED),
            max(rhat(c, "classic") for c in chains),
        ]
    columns = [*_JUDGED.values(), "P(y > t)"]
    title = f"Gelman-Rubin statistics, the worst of each kind; up to {RHAT_LIMIT} the chains agree"
    _print_table(title, columns, table)
    for name, values in table.items():
        late = [c for c, value in zip(columns, values, strict=True) if not value <= RHAT_LIMIT]
        agreed = ", ".join(column for column in columns if column not in late) or "nothing"
        print(
            f"{name} has converged in {agreed}" + f"; not in {', '.join(late)}" * bool(late) + "."
        )


def _tell_clusters(models: _Models) -> ClusterSummary:
    """Say how far the chains differ on the partition, and print what holds in those of RPMS."""
    table = {name: [m.gelman_rubin()[t] for t in _PARTITION] for name, m in models.items()}
    _print_table("The same for the partition", list(_PARTITION.values()), table)
    for name, model in models.items():
        verb = "agree" if all(value <= RHAT_LIMIT for value in table[name]) else "differ"
        counts = model.trace_["n_clusters"].mean(axis=1)
        print(
            f"The chains of {name} {verb} on the partition. On average they have from "
            f"{counts.min():.1f} to {counts.max():.1f} clusters."
        )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # Just told.
        summary = models["RPMS"].summarize_clusters()
    is_firm = summary.stable & (summary.stability >= FIRM)
    kinds = {
        "Clusters of RPMS that hold in all chains": is_firm,
        "Only weakly in some chain": summary.stable & ~is_firm,
        "Unstable": ~summary.stable,
    }
    listed = {kind: ", ".join(map(str, np.flatnonzero(mask))) for kind, mask in kinds.items()}
    print(textwrap.fill(" ".join(f"{k}: {v or 'none'}." for k, v in listed.items()), 100))
    print(f"\nThe clusters of RPMS\n{summary}")
    return summary


def _analyse_symptoms(options: argparse.Namespace) -> None:
    """Follow the paper's application, with its models and its figures."""
    rng = np.random.default_rng(options.seed)
    plain, y, truth = datasets.make_luts(return_truth=True, random_state=rng)
    plain_test, y_test = datasets.make_luts(_NEW_PATIENTS, random_state=rng)
    plain_new = np.array([np.isin(range(plain.shape[1]), own) for own in _PATIENTS.values()])
    X, X_test, patients = (
        unstructured_to_structured(a.astype(np.float64), names=list(truth.feature_names))
        for a in (plain, plain_test, plain_new)
    )
    print(
        f"The published RPMS and SSP, on {len(y):,} synthetic patients with the paper's symptoms."
    )
    print("The clinic's data are not public. Nothing here is a clinical finding.", flush=True)

    settings = _settings(options)
    models: _Models = {
        "RPMS": RPMSRegressor.paper(**settings),
        "SSP": SSPRegressor.paper(**settings),
    }
    _fit_and_judge(models, X, y)
    thresholds = np.quantile(y, _QUARTILES)
    columns = [*(f"{t:.2f}" for t in thresholds), "mean"]
    by_draw = {name: m.brier_posterior(X, y, thresholds) for name, m in models.items()}
    _print_table(
        "Brier score of P(y > quartile) as in the paper: in-sample, averaged over the draws",
        columns,
        {name: [*scores.mean(axis=0), scores.mean()] for name, scores in by_draw.items()},
    )
    forecasts = {name: m.predict_exceedance(X_test, thresholds) for name, m in models.items()}
    forecasts["Base rate"] = (y[:, None] > thresholds).mean(axis=0)
    _print_table(
        f"Held-out Brier score, on {len(y_test):,} new synthetic patients; lower is better",
        columns,
        {name: _brier_scores(above, y_test, thresholds) for name, above in forecasts.items()},
    )
    print("As published, the models have no intercept, so they can score worse than the base rate.")
    clusters = _tell_clusters(models)
    if not importlib.util.find_spec("matplotlib"):
        print("\nInstall matplotlib to get the paper's figures too.")
        return
    _save(_paper_figures(models, clusters, X, y, patients), options.out)
    print(f"\nThe paper's figures are in {options.out}, as paper_*.png")


def _compile() -> None:
    """Run each kernel once, so that it is in the cache. All kinds of outcome use the same ones."""
    rng = np.random.default_rng(0)
    X, y = rng.random((40, 3)), rng.random(40)
    X[:, 2] = X[:, 2] > 0.5
    gappy = np.where(np.eye(*X.shape), np.nan, X)
    for structure, treatment in (("layered", 2), ("flat", None)):
        print(f"Compiling the {structure} model.", flush=True)
        for link, table in (("identity", X), ("log", gappy)):
            model = RPMSRegressor(
                link=link, structure=structure, treatment=treatment, n_iter=20, random_state=0
            )
            with warnings.catch_warnings(action="ignore"):  # The table and the fit mean nothing.
                model.fit(table, y)
                model.predict(X)
                model.predict(gappy)
                model.predict_proba(X)
                model.predict_quantiles(X, [0.5])
                model.contrast(gappy, 2, 0, 1)
                str(model.summarize_groups())
                str(model.summarize_clusters())
    print("Done.")


@contextmanager
def _printed_warnings(subject: str) -> Iterator[None]:
    """Print the text of any warning as part of the output."""
    with warnings.catch_warnings(record=True, action="always", category=ConvergenceWarning) as seen:
        yield
    for warning in seen or ():
        text = f"{subject}: {warning.message}"
        print(textwrap.fill(text, 100, subsequent_indent="  "))


def _parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m rpms_sklearn", description=__doc__)
    parser.add_argument(
        "--out", type=Path, default=Path("rpms_figures"), help="folder for figures and the report"
    )
    parser.add_argument(
        "--paper", action="store_true", help="fit the published models to synthetic symptoms"
    )
    parser.add_argument(
        "--n-iter", type=int, help="iterations of each chain, in place of each model's own"
    )
    parser.add_argument("--seed", type=int, default=0, help="seed of the rows and the chains")
    parser.add_argument("--compile", action="store_true", help="only compile the kernels, and exit")
    options = parser.parse_args()
    if options.compile:
        if vars(options) != vars(parser.parse_args(["--compile"])):
            parser.error("--compile runs no analysis, so it takes no other option")
        return options
    if (options.n_iter is not None and options.n_iter < 1) or not 0 <= options.seed < 2**32:
        parser.error("--n-iter must be positive, and --seed between 0 and 2**32 - 1")
    if importlib.util.find_spec("matplotlib"):
        try:
            options.out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            parser.error(f"cannot make the folder {options.out} ({error.strerror}); set --out")
    return options


def _settings(options: argparse.Namespace) -> dict[str, Any]:
    length = {"n_iter": options.n_iter} if options.n_iter else {}
    return length | {"n_jobs": -1, "random_state": options.seed, "verbose": 1}


def _brier_scores(above: Array, y: Array, thresholds: Array) -> list[float]:
    """Return the score at each threshold, and then their mean."""
    scores = squared_errors(y, thresholds, above).mean(axis=0)
    return [*scores, scores.mean()]


def _print_table(title: str, columns: list[str], rows: dict[str, list[float]]) -> None:
    print(f"\n{title}")
    print(" " * 16 + "".join(f"{column:>9}" for column in columns))
    for name, values in rows.items():
        print(f"  {name:<14}" + "".join(f"{value:>9.4f}" for value in values))


def _nhanes_figures(
    models: _Models, summary: ClusterSummary, rows: Array, X: Array, y: Array
) -> _Figures:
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


def _paper_figures(
    models: _Models, summary: ClusterSummary, X: Array, y: Array, patients: Array
) -> _Figures:
    terms = list(models["RPMS"].term_names_[_PATIENTS["three symptoms"]])
    yield "paper_cluster_count", plotting.plot_cluster_count(models)
    if summary.stable.any():
        yield "paper_symptoms", plotting.plot_symptoms(summary)
        yield "paper_inclusion", plotting.plot_inclusion(summary)
    yield "paper_coefficients", plotting.plot_coefficients(models, patients[:1], terms)
    yield "paper_predictive", plotting.plot_predictive(models, patients, labels=list(_PATIENTS))
    yield "paper_brier", plotting.plot_brier(models, X, y)


def _save(figures: _Figures, folder: Path) -> None:
    """Draw the figures one at a time, with no display."""
    import matplotlib

    matplotlib.use("agg")
    from matplotlib import pyplot

    for name, axes in figures:
        figure = np.ravel(axes)[0].figure
        figure.savefig(folder / f"{name}.png", dpi=120)
        pyplot.close(figure)


if __name__ == "__main__":
    _main()
