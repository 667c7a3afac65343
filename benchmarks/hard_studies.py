"""Synthetic treatments that a regression does not expect, on real rows; and ACIC 2016.

The real outcome is each row's outcome without treatment, so the true average effect is known.
"""

import warnings
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from rpms_sklearn import RPMSRegressor, RPMSSurvival

from .common import print_row, print_targets, run_cases, run_parts, seconds, share, watch
from .tables import event_times, load

TABLES, N_SEEDS = ("nhanes_hba1c", "randhie_cost", "slid_wage"), 10
RANDOMISED = ("shift", "responders", "averts", "spread", "wide")
CONFOUNDED, TIMES = ("dense", "curved", "joint"), ("ratio", "delayed", "cures")
Z = 1.96


class Study(NamedTuple):
    """Rows with a 0/1 column "arm", their outcome, and the whole table's average effect."""

    X: pd.DataFrame
    y: np.ndarray
    truth: float
    time: float | None = None  # At which survival is compared.


def matrix(X: pd.DataFrame) -> pd.DataFrame:
    numbers = pd.get_dummies(X, drop_first=True).astype(float)
    return numbers.fillna(numbers.median())


def noise_columns(X: pd.DataFrame, count: int, rng: np.random.Generator) -> pd.DataFrame:
    return pd.DataFrame(rng.normal(size=(len(X), count)), X.index).add_prefix("noise")


def make_study(X: pd.DataFrame, y: np.ndarray, kind: str, seed: int) -> Study:
    rng, n_rows = np.random.default_rng([seed, (RANDOMISED + CONFOUNDED).index(kind)]), 400
    y = y + np.median(np.diff(np.unique(y))) * rng.uniform(-0.5, 0.5, len(y))
    error, risk = 2 * y.std() / np.sqrt(n_rows), np.zeros(len(y))
    if kind == "wide":  # More columns than rows.
        n_rows, X = 120, X.join(noise_columns(X, 130, rng))
    elif kind == "dense":  # Here and below the treatment does nothing, but its causes raise y.
        scores = matrix(X).apply(lambda x: (x - x.mean()) / x.std()).clip(-3, 3).to_numpy()
        risk = scores @ rng.choice([-1, 1], scores.shape[1])
    elif kind in CONFOUNDED:
        X = X.join(noise_columns(X, 6, rng))
        labs = X.iloc[:, -6:].to_numpy()
        risk = (abs(labs) if kind == "curved" else (labs[:, :3] > 0) & (labs[:, 3:] > 0)).sum(
            axis=1
        )
    if kind in CONFOUNDED:
        risk = (risk - risk.mean()) / risk.std()
        y = y + 0.35 * y.std() * risk
    treated = {
        "shift": y + 3 * error,
        "wide": y + 3 * error,
        "responders": y + 25 * error * (rng.random(len(y)) < 0.12),  # A few gain much.
        "averts": np.minimum(y, np.quantile(y, 0.8)) + 0.5 * error,  # The worst outcomes go.
        "spread": y.mean() + 1.7 * (y - y.mean()),
    }.get(kind, y)
    arm, rows = 1 * (rng.random(len(y)) < expit(1.1 * risk)), rng.permutation(len(y))[:n_rows]
    return Study(
        X.assign(arm=arm).iloc[rows], np.where(arm, treated, y)[rows], np.mean(treated - y)
    )


def make_timed_study(X: pd.DataFrame, y: np.ndarray, kind: str, seed: int) -> Study:
    """Make exponential times from the ranks of y, and randomise."""
    rng = np.random.default_rng([seed, 10 + TIMES.index(kind)])
    time = -np.log1p(-(np.argsort(np.argsort(y + 1e-9 * rng.random(len(y)))) + 0.5) / len(y))
    treated, at = {
        "ratio": (1.4 * time, 0.7),
        "delayed": (np.where(time > 0.6, 0.6 + 3 * (time - 0.6), time), 0.5),  # Nothing yet then.
        "cures": (np.where(rng.random(len(y)) < 0.25, np.inf, 0.8 * time), 2.0),
    }[kind]
    arm, rows = rng.integers(0, 2, len(y)), rng.permutation(len(y))[:600]
    seen, end = np.where(arm, treated, time), rng.uniform(0.5, 4.0, len(y))
    outcome = event_times(seen <= end, np.minimum(seen, end))
    return Study(
        X.assign(arm=arm).iloc[rows], outcome[rows], np.mean(treated > at) - np.mean(time > at), at
    )


def textbook(study: Study) -> tuple[float, float]:
    """Return the difference of means, or of Kaplan-Meier estimates, and its standard error."""
    from statsmodels.duration.survfunc import SurvfuncRight

    sides = []
    for y in (study.y[study.X["arm"] == arm] for arm in (0, 1)):
        if study.time is None:
            sides.append((y.mean(), y.std(ddof=1) / len(y) ** 0.5))
        else:
            curve = SurvfuncRight(y["time"], y["event"])
            last = np.searchsorted(curve.surv_times, study.time, "right") - 1
            sides.append((curve.surv_prob[last], curve.surv_prob_se[last]))
    return sides[1][0] - sides[0][0], np.hypot(sides[0][1], sides[1][1])


def double_ml(study: Study, seed: int) -> tuple[float, float]:
    """Return DoubleML's augmented estimate, with cross-fitted boosting. It takes no times."""
    from doubleml import DoubleMLData, DoubleMLIRM
    from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

    if study.time is not None:
        return np.nan, np.nan
    data = DoubleMLData.from_arrays(
        matrix(study.X.drop(columns="arm")).to_numpy(), study.y, study.X["arm"].to_numpy()
    )
    settings = {"max_iter": 20, "max_depth": 3, "max_bins": 16, "random_state": seed}
    learners = HistGradientBoostingRegressor(**settings), HistGradientBoostingClassifier(**settings)
    np.random.seed(seed)  # noqa: NPY002  Its folds come from the global generator.
    with warnings.catch_warnings(action="ignore"):
        fit = DoubleMLIRM(data, *learners, n_folds=3).fit()
    return fit.coef[0], fit.se[0]


def run_study(table: str, kind: str, seed: int) -> dict[str, Any]:
    study = (make_timed_study if kind in TIMES else make_study)(*load(table), kind, seed)
    estimator = RPMSSurvival if kind in TIMES else RPMSRegressor
    model = watch(estimator(treatment="arm", random_state=seed).fit, study.X, study.y)[0]
    effect, plain = model.treatment_effect(0, 1, threshold=study.time), textbook(study)
    found, result = {"ours": (effect.mean, *effect.interval)}, {}
    for name, (mean, error) in (("plain", plain), ("DoubleML", double_ml(study, seed))):
        found[name] = mean, mean - Z * error, mean + Z * error
    for name, (mean, low, high) in found.items():
        result[f"{name} covers"] = np.nan if np.isnan(mean) else float(low <= study.truth <= high)
        result[f"{name} error"] = ((mean - study.truth) / plain[1]) ** 2
        result[f"{name} width"] = (high - low) / (2 * Z * plain[1])
    return result


def studies(n_seeds: int = N_SEEDS) -> None:
    every = product(RANDOMISED + CONFOUNDED + TIMES, TABLES, range(n_seeds))
    fits = run_cases(run_study, ({"table": t, "kind": k, "seed": s} for k, t, s in every))
    scores = fits.drop(columns=["table", "seed"]).groupby("kind", sort=False).mean()
    scores.loc["all"] = scores.mean()
    scores[[name for name in scores if "error" in name]] **= 0.5
    print_row("Kind", *scores, header=True)
    for kind, row in scores.iterrows():
        print_row(kind, *("" if np.isnan(x) else f"{x:.2f}" for x in row))
    (covers, error, width), worst = scores.loc["all"].iloc[:3], scores["ours covers"].min()
    print_targets(
        ("the interval covers in 92%", f"{covers:.1%}", covers >= 0.92),
        ("and in 83% in each kind", f"{worst:.1%}", worst >= 0.83),
        ("the error is at most 1.1 plain standard errors", f"{error:.2f}", error <= 1.1),
        ("it is no wider than the plain one", f"{width:.3f}", width <= 1.0),
    )


def run_acic(instance: int) -> dict[str, Any]:
    from causallib.datasets import load_acic16
    from stochtree import BCFModel

    (X, outcomes), forest = load_acic16(instance, raw=True), BCFModel()
    arm, truth = outcomes["z"].to_numpy(), (outcomes["mu1"] - outcomes["mu0"]).to_numpy()
    y = np.where(arm, outcomes["y1"], outcomes["y0"])
    model = watch(RPMSRegressor(treatment="arm", random_state=0).fit, X.assign(arm=arm), y)[0]
    ends = model.treatment_effect(0, 1, among="treated").interval
    on_treated = truth[arm == 1].mean()
    forest.sample(
        X_train=matrix(X).to_numpy(),
        Z_train=arm.astype(float),
        y_train=y,
        num_mcmc=200,
        general_params={"random_seed": 0, "num_threads": 1},
    )
    draws = np.squeeze(forest.tau_hat_train)
    theirs = np.quantile(draws[arm == 1].mean(axis=0), [0.025, 0.975])
    return {
        "error": np.sqrt(np.mean((model.treatment_effect(0, 1).per_row - truth) ** 2)),
        "covers": ends[0] <= on_treated <= ends[1],
        "BCF error": np.sqrt(np.mean((draws.mean(axis=1) - truth) ** 2)),
        "BCF covers": theirs[0] <= on_treated <= theirs[1],
    }


def acic() -> None:
    """Run the ten instances that causallib ships, beside stochtree's Bayesian causal forest."""
    fits = run_cases(run_acic, ({"instance": instance} for instance in range(1, 11)))
    error, covers = fits["error"].mean(), fits["covers"]
    print_targets(
        (
            "each row's error is at most 1.08",
            f"{error:.2f} (BCF {fits['BCF error'].mean():.2f})",
            error <= 1.08,
        ),
        (
            "the effect on the treated is covered in 8",
            f"{share(covers)} (BCF {share(fits['BCF covers'])})",
            covers.sum() >= 8,
        ),
    )


def cost() -> None:
    """Time `treatment_effect` beside its fit, and a contrast with and without blank cells."""
    print_row(
        "Table",
        "`treatment_effect` ÷ `fit`",
        "With `per_row`",
        "`contrast`: blank ÷ complete",
        header=True,
    )
    rng, ratios = np.random.default_rng(0), []
    for table in (*TABLES, "diabetes_progression", "concrete_strength"):
        X, y = load(table)
        X = X.ffill().bfill()
        blank = X.mask(rng.random(X.shape) < 0.1)
        X["arm"] = blank["arm"] = rng.integers(0, 2, len(y))
        model = RPMSRegressor(treatment="arm", n_iter=8, random_state=0)
        watch(lambda m=model, X=blank, y=y: m.fit(X, y).contrast(X[:50], "arm", 0, 1))  # Compile.
        fit = seconds(watch, model.set_params(n_iter="auto").fit, X, y)
        effect = seconds(model.treatment_effect, 0, 1)
        rows = seconds(lambda m=model: m.treatment_effect(0, 1).per_row)
        whole, gappy = (seconds(model.contrast, own, "arm", 0, 1) for own in (X, blank))
        ratios.append((effect / fit, rows / fit, gappy / whole))
        print_row(f"`{table}`", *map("{:.2f}".format, ratios[-1]))
    effect, _, gaps = np.max(ratios, axis=0)
    print_targets(
        ("`treatment_effect` costs at most half of its fit", f"{effect:.2f}", effect <= 0.5),
        ("a tenth of blank cells at most triples a contrast's cost", f"{gaps:.2f}", gaps <= 3),
    )


if __name__ == "__main__":
    run_parts(__doc__, studies, acic, cost)
