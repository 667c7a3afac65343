"""Rows that share a unit, beside statsmodels' mixed models and estimating equations."""

import warnings
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from rpms_sklearn import RPMSClassifier, RPMSRegressor

from .common import N_ROUNDS, print_row, print_targets, run_cases, run_parts, seconds, share, watch
from .tables import load
from .tables.sources import from_r

N_ROWS, N_TRIES, N_SHAMS = 600, 200, 100
EFFECT, UNIT_SPREAD = 0.3, 0.6  # In standard deviations of the noise.
COLUMNS = ["age", "education", "sex"]
CASES = [
    *product((10, 30, 200), ("number", "yes/no"), ("by unit", "within")),
    (30, "number", "sicker"),
]


def make_study(
    n_units: int, outcome: str, design: str, seed: int, n_rows: int = N_ROWS
) -> tuple[pd.DataFrame, np.ndarray, float]:
    """Return real covariates in synthetic units, a synthetic y, and the population's effect."""
    rng, table = np.random.default_rng([seed, n_units]), load("slid_wage")[0][COLUMNS].dropna()
    X = pd.get_dummies(table, drop_first=True).astype(float)
    X = ((X - X.mean()) / X.std()).iloc[rng.integers(0, len(X), n_rows)].reset_index(drop=True)
    unit, own = np.arange(n_rows) % n_units, rng.normal(size=n_units)
    chance = expit(1.5 * own[unit] * (design == "sicker"))
    arm = (
        (rng.permutation(n_units) % 2)[unit] if design == "by unit" else rng.random(n_rows) < chance
    )
    mean = X.to_numpy() @ [0.5, 0.3, -0.2]
    y = mean + UNIT_SPREAD * own[unit] + EFFECT * arm + rng.normal(size=n_rows)
    X = X.assign(arm=1 * arm, unit=unit)
    if outcome == "number":
        return X, y, EFFECT
    spread = np.hypot(1.0, UNIT_SPREAD)
    return X, 1 * (y > 0), np.mean(ndtr((mean + EFFECT) / spread) - ndtr(mean / spread))


def run_try(n_units: int, outcome: str, design: str, seed: int) -> dict[str, Any]:
    """Fit one study. For a yes/no y the peers are linear, which gives a difference in risk."""
    from statsmodels.api import GEE, MixedLM, cov_struct

    X, y, truth = make_study(n_units, outcome, design, seed)
    estimator = RPMSRegressor if outcome == "number" else RPMSClassifier
    model = watch(estimator(treatment="arm", random_intercept="unit", random_state=seed).fit, X, y)[
        0
    ]
    ends = {"ours": model.treatment_effect(0, 1).interval}
    lines = np.c_[np.ones(len(y)), X.iloc[:, :-1]]
    with warnings.catch_warnings(action="ignore"):
        ends["MixedLM"] = MixedLM(1.0 * y, lines, X["unit"]).fit().conf_int()[4]
        ends["GEE"] = (
            GEE(1.0 * y, lines, X["unit"], cov_struct=cov_struct.Exchangeable()).fit().conf_int()[4]
        )
    result = {f"{name} covers": low <= truth <= high for name, (low, high) in ends.items()}
    return result | {f"{name} width": high - low for name, (low, high) in ends.items()}


def coverage(n_tries: int = N_TRIES) -> None:
    keys = ["n_units", "outcome", "design"]
    fits = run_cases(
        run_try,
        (dict(zip(keys, case, strict=True), seed=s) for case in CASES for s in range(n_tries)),
    )
    scores, peers, ratios = fits.groupby(keys, sort=False).mean(), ("MixedLM", "GEE"), []
    print_row(
        "Units",
        "y",
        "Treatment",
        "Ours covers",
        *peers,
        "Width ÷ the narrowest peer's that covers",
        header=True,
    )
    for case, row in scores.iterrows():
        widths = [row[f"{peer} width"] for peer in peers if row[f"{peer} covers"] >= 0.88]
        ratios.append(row["ours width"] / min(widths, default=np.nan))
        print_row(
            *case,
            *(f"{row[f'{name} covers']:.1%}" for name in ("ours", *peers)),
            f"{ratios[-1]:.2f}",
        )
    covers, ratio = scores["ours covers"], np.nanmean(ratios)
    print_targets(
        ("intervals cover in 92%", f"{covers.mean():.1%}", covers.mean() >= 0.92),
        ("and in 88% in each case", f"{covers.min():.1%}", covers.min() >= 0.88),
        ("they are at most 1.2 times as wide", f"{ratio:.2f}", ratio <= 1.2),
    )


def run_sham(seed: int) -> dict[str, bool]:
    table = from_r("mlmRev", "Exam")
    X = table[["standLRT", "sex", "schgend", "school"]]
    X = X.assign(
        arm=(np.random.default_rng(seed).permutation(X["school"].max() + 1) % 2)[X["school"]]
    )
    model = RPMSRegressor(treatment="arm", random_intercept="school", random_state=seed)
    watch(model.fit, X, table["normexam"])
    chances = watch(model.summarize_groups)[0].modifiers[-1]
    return {
        "excludes": np.prod(model.treatment_effect(0, 1).interval) > 0,
        "modifier": chances.max() >= 0.7,
    }


def shams(n_tries: int = N_SHAMS) -> None:
    """Give a treatment that does nothing to half of the schools of mlmRev::Exam."""
    fits = run_cases(run_sham, ({"seed": seed} for seed in range(n_tries)))
    print_targets(
        (
            "at most 9% of the intervals exclude zero",
            share(fits["excludes"]),
            fits["excludes"].mean() <= 0.09,
        ),
        ("at most 10% report a modifier", share(fits["modifier"]), fits["modifier"].mean() <= 0.1),
    )


# The package, the table, the outcome, the unit and the covariates.
PANELS = (
    ("mlmRev", "Exam", "normexam", "school", "standLRT sex schgend intake"),
    ("nlme", "MathAchieve", "MathAch", "School", "Minority Sex SES MEANSES"),
    ("wooldridge", "wagepan", "lwage", "nr", "educ exper hours union married black hisp"),
)


def run_panel(panel: tuple[str, ...]) -> dict[str, float]:
    import gpboost
    from statsmodels.api import MixedLM

    table, (outcome, unit, names) = from_r(*panel[:2]), panel[2:]
    X, y = table[[*names.split(), unit]], table[outcome].to_numpy()
    is_new = np.random.default_rng(0).random(len(table)) < 0.25
    model = watch(RPMSRegressor(random_intercept=unit, random_state=0).fit, X[~is_new], y[~is_new])[
        0
    ]
    x = pd.get_dummies(X.drop(columns=unit), drop_first=True).to_numpy(float)
    units = X[unit].to_numpy()
    lines = np.c_[np.ones(len(y)), x]
    mixed = MixedLM(y[~is_new], lines[~is_new], units[~is_new]).fit()
    own = np.array([np.sum(mixed.random_effects.get(label, 0.0)) for label in units[is_new]])
    effects = gpboost.GPModel(group_data=units[~is_new], likelihood="gaussian")
    settings = {
        "learning_rate": 0.05,
        "max_depth": 3,
        "min_data_in_leaf": 20,
        "verbose": -1,
        "num_threads": 1,
    }
    booster = gpboost.train(
        settings, gpboost.Dataset(x[~is_new], y[~is_new]), 150, gp_model=effects
    )
    forecasts = {
        "ours": model.predict(X[is_new]),
        "MixedLM": lines[is_new] @ mixed.fe_params + own,
        "GPBoost": booster.predict(x[is_new], group_data_pred=units[is_new])["response_mean"],
    }
    return {
        name: np.sqrt(np.mean((y[is_new] - forecast) ** 2)) for name, forecast in forecasts.items()
    }


def prediction() -> None:
    """Hold out a quarter of the rows, whose units are then known."""
    fits = run_cases(run_panel, ({"panel": panel} for panel in PANELS))
    print_row("Root mean squared error", *fits.columns[1:], header=True)
    for panel, *errors in fits.to_numpy():
        print_row(f"`{panel[0]}::{panel[1]}`", *map("{:.4f}".format, errors))
    ratio = (fits["ours"] / fits[["MixedLM", "GPBoost"]].min(axis=1)).max()
    print_targets(("no worse than the better peer on any table", f"{ratio:.3f}", ratio <= 1))


def cost() -> None:
    """Time equally many iterations with and without units, and then ever more units."""

    def fit(n_units: int, n_rows: int, has_units: bool, n_iter: int = 1000) -> tuple[float, float]:
        X, y, _ = make_study(n_units, "number", "by unit", 0, n_rows)
        unit = "unit" if has_units else None
        model = RPMSRegressor(treatment="arm", random_intercept=unit, n_iter=n_iter, random_state=0)
        return seconds(watch, model.fit, X if has_units else X.drop(columns="unit"), y), model.ess_[
            "effect[arm]"
        ]

    fit(10, 100, True, 8)  # Compile.
    print_row("3,000 rows in", "Time ÷ without units", "The treatment's ESS ÷ without", header=True)
    ratios = []
    for n_units in (10, 30, 200):
        rounds = [
            np.divide(fit(n_units, 3000, True), fit(n_units, 3000, False)) for _ in range(N_ROUNDS)
        ]
        ratios.append(np.median(rounds, axis=0))
        print_row(f"{n_units} units", *map("{:.2f}".format, ratios[-1]))
    (slowest, _), (_, least) = np.max(ratios, axis=0), np.min(ratios, axis=0)
    growth = fit(100_000, 300_000, True, 200)[0] / fit(10_000, 30_000, True, 200)[0]
    print_targets(
        ("units cost at most 1.5 times", f"{slowest:.2f}", slowest <= 1.5),
        ("the effective sample size is at least half", f"{least:.2f}", least >= 0.5),
        ("100,000 units cost at most 12 times 10,000", f"{growth:.1f}", growth <= 12),
    )


if __name__ == "__main__":
    run_parts(__doc__, coverage, shams, prediction, cost)
