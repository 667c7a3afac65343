"""Synthetic treatments, as faint as real ones, added to the outcomes of real tables."""

import time
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import chi2

from rpms_sklearn import RPMSClassifier, RPMSRegressor, RPMSSurvival

from .common import print_row, print_targets, run_cases, run_parts, share, watch
from .synthetic import Trial, add_treatment, censor
from .tables import load

TABLES = ("diabetes_progression", "concrete_strength", "randhie_cost", "slid_wage")
SHAPES, N_SEEDS = ("equal", "step", "graded"), 10
REPORTED = 0.7
BCF_DRAWS, BCF_SEEDS = 300, 3


def make_trial(table: str, shape: str, seed: int) -> Trial:
    return add_treatment(*load(table), shape, seed)


def judge(trial: Trial, per_row: np.ndarray, whole: Any, top: Any) -> dict[str, float]:
    """Score each row's estimate, and the intervals for all rows and for the top ones."""
    truth, top_truth = trial.benefit.mean(), trial.benefit[top_rows(trial)].mean()
    return {
        "ratio": per_row.mean() / truth,
        "covers": whole[0] <= truth <= whole[1],
        "covers top": top[0] <= top_truth <= top[1],
        "error": np.sqrt(np.mean((per_row - trial.benefit) ** 2)) / trial.error,
    }


def top_rows(trial: Trial) -> np.ndarray:
    x = trial.X[trial.modifier]
    return (x >= x.quantile(0.7)).to_numpy()


def find_modifiers(model: Any, trial: Trial) -> dict[str, bool]:
    chances = watch(model.summarize_groups)[0].modifiers[-1]
    planted = chances[trial.X.columns.get_loc(trial.modifier)]
    return {"named": planted >= REPORTED, "any": chances.max() >= REPORTED}


def run_ours(table: str, shape: str, seed: int) -> dict[str, Any]:
    trial, began = make_trial(table, shape, seed), time.process_time()
    model, _ = watch(RPMSRegressor(treatment="arm", random_state=seed).fit, trial.X, trial.y)
    whole, seconds = model.contrast(trial.X, "arm", 0, 1), time.process_time() - began
    top = model.contrast(trial.X[top_rows(trial)], "arm", 0, 1)
    scores = judge(trial, whole.per_row, whole.interval, top.interval)
    return scores | find_modifiers(model, trial) | {"seconds": seconds}


def run_bcf(table: str, shape: str, seed: int) -> dict[str, Any]:
    from stochtree import BCFModel

    trial, model = make_trial(table, shape, seed), BCFModel()
    X = pd.get_dummies(trial.X.drop(columns="arm")).astype(float)
    began = time.process_time()
    model.sample(
        X_train=X.fillna(X.median()).to_numpy(),
        Z_train=trial.X["arm"].to_numpy(float),
        y_train=trial.y,
        propensity_train=np.full(len(X), 0.5),
        num_mcmc=BCF_DRAWS,
        general_params={"random_seed": seed, "num_threads": 1},
    )
    draws, seconds = np.squeeze(model.tau_hat_train), time.process_time() - began
    ends = (np.quantile(d.mean(axis=0), [0.025, 0.975]) for d in (draws, draws[top_rows(trial)]))
    return judge(trial, draws.mean(axis=1), *ends) | {"seconds": seconds}


def run_coarse(outcome: str, table: str, shape: str, seed: int) -> dict[str, Any]:
    trial = make_trial(table, shape, seed)
    if outcome == "binary":
        estimator, y = RPMSClassifier, trial.y > np.median(trial.y)
    else:
        estimator, y = RPMSSurvival, censor(trial.y / trial.y.std(), seed)
    model = watch(estimator(treatment="arm", random_state=seed).fit, trial.X, y)[0]
    return find_modifiers(model, trial) | (logistic_tests(trial, y) if outcome == "binary" else {})


def logistic_tests(trial: Trial, y: np.ndarray) -> dict[str, bool]:
    """Test each column's interaction with the arm, given all main effects, after Bonferroni."""
    from statsmodels.api import GLM, families

    def terms(X: pd.DataFrame) -> np.ndarray:
        numbers = pd.get_dummies(X, drop_first=True).astype(float)
        return numbers.fillna(numbers.median()).to_numpy()

    main, names = np.c_[np.ones(len(y)), terms(trial.X)], trial.X.columns.drop("arm")
    base, found = GLM(1.0 * y, main, families.Binomial()).fit().deviance, set()
    for name in names:
        products = terms(trial.X[[name]]) * trial.X[["arm"]].to_numpy()
        gain = base - GLM(1.0 * y, np.c_[main, products], families.Binomial()).fit().deviance
        found |= {name} if chi2.sf(gain, products.shape[1]) < 0.05 / len(names) else set()
    return {"peer named": trial.modifier in found, "peer any": bool(found)}


def cases(n_seeds: int = N_SEEDS, **more: str) -> list[dict[str, Any]]:
    every = product(TABLES, SHAPES, range(n_seeds))
    return [more | {"table": table, "shape": shape, "seed": seed} for table, shape, seed in every]


def print_scores(name: str, fits: pd.DataFrame) -> None:
    columns = "Mean ÷ truth", "95% covers", "For the top 30%", "Error by row, in s.e.", "CPU s"
    print_row(name, *columns, header=True)
    for label, rows in [*fits.groupby("shape", sort=False), *fits.groupby("table"), ("all", fits)]:
        means = rows[["ratio", "covers", "covers top", "error", "seconds"]].mean()
        print_row(label, *map("{:.2f}".format, means))


def print_modifiers(fits: pd.DataFrame) -> np.ndarray:
    """Print how often a false modifier is reported. Return which fits name the planted one."""
    false = fits["any"][fits["shape"] == "equal"]
    aim = "with an equal benefit, at most 5% of fits report a modifier"
    print_targets((aim, share(false), false.mean() <= 0.05))
    return fits["named"][fits["shape"] != "equal"].to_numpy()


def numbers() -> None:
    """Run these trials, and stochtree's Bayesian causal forest on some of them."""
    fits = run_cases(run_ours, cases())
    print_scores("`RPMSRegressor`", fits)
    ratio, covers, top, error = fits[["ratio", "covers", "covers top", "error"]].mean()
    print_targets(
        ("the mean contrast is within 7% of the truth", f"{ratio:.3f}", abs(ratio - 1) <= 0.07),
        ("its interval covers in 90%", f"{covers:.1%}", covers >= 0.9),
        ("and for the top 30% of rows in 85%", f"{top:.1%}", top >= 0.85),
        ("the error by row is at most 1.8 standard errors", f"{error:.2f}", error <= 1.8),
    )
    named = print_modifiers(fits)
    print_targets(("the planted modifier is reported in 75%", share(named), named.mean() >= 0.75))
    theirs = run_cases(run_bcf, cases(BCF_SEEDS))
    ours = fits[fits["seed"] < BCF_SEEDS].reset_index()
    print_scores("BCF", theirs)
    cost = (ours["seconds"] / theirs["seconds"]).median()
    error, their_error = ours["error"].mean(), theirs["error"].mean()
    print_targets(
        ("a fit and its contrast take a third of BCF's time", f"{cost:.2f}", cost <= 1 / 3),
        ("at a lower error", f"{error:.2f} against {their_error:.2f}", error < their_error),
    )


def coarse() -> None:
    """Cut the same outcomes at their median, or censor them. Either loses information."""
    for outcome in ("binary", "censored"):
        print(f"\nA {outcome} outcome:")
        fits = run_cases(run_coarse, cases(outcome=outcome))
        named, is_equal = print_modifiers(fits), fits["shape"] == "equal"
        print(f"- The planted modifier is reported in {share(named)}.")
        if outcome == "binary":
            theirs, false = fits["peer named"][~is_equal], fits["peer any"][is_equal]
            figure = f"they name it in {share(theirs)}, and a false one in {share(false)}"
            print_targets(
                ("within 5 fits of logistic tests", figure, named.sum() >= theirs.sum() - 5)
            )


if __name__ == "__main__":
    run_parts(__doc__, numbers, coarse)
