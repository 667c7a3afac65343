"""Subgroup analyses of synthetic randomised trials, on the covariates of real patients."""

import re
from typing import Any

import numpy as np

from rpms_sklearn import RPMSRegressor

from .common import print_row, print_targets, run_cases, run_parts, share, watch
from .synthetic import plant
from .tables import load

BENEFIT = 1.0  # In standard deviations of the noise.
OLDER = 60
CUT_TOLERANCE = 3  # Years.
N_REPLICATES = 100
AGE_CUT = re.compile(r"\bage [<>≤≥]=? (\d+\.?\d*)")


def run_trial(table: str, seed: int, older_only: bool) -> dict[str, Any]:
    """Treat a random half. Three covariates are prognostic, for treated and untreated alike."""
    X, _ = load(table)
    treated = np.random.default_rng([seed, 1]).integers(2, size=len(X))
    benefit = BENEFIT * np.where(older_only, X["age"] > OLDER, True)
    trial, y = X.assign(treated=treated), plant(X, "one", seed).y + treated * benefit
    model = RPMSRegressor(grouping_features=list(X), random_state=seed)
    _, warned = watch(model.fit, trial, y)
    summary, _ = watch(model.summarize_groups)
    contrast = model.contrast(trial, "treated", 0, 1)
    low, high = contrast.interval
    return {
        "n_groups": summary.n_groups,
        "descriptions": list(summary.descriptions),
        "error": np.sqrt(np.mean((contrast.per_row - benefit) ** 2)) / BENEFIT,
        "covered": low <= benefit.mean() <= high,
        "width": high - low,
        "warned": warned,
    }


def has_right_cut(description: str) -> bool:
    cuts = [float(cut) for cut in AGE_CUT.findall(description)]
    return bool(cuts) and all(abs(cut - OLDER) <= CUT_TOLERANCE for cut in cuts)


def older() -> None:
    tables = ("rotterdam_death", "nhefs_pressure")
    cases = ({"table": t, "seed": s, "older_only": True} for t in tables for s in range(3))
    fits = run_cases(run_trial, cases)
    columns = ("Seed", "Groups", "`per_row`: RMS error ÷ benefit", "Descriptions")
    print_row(f"Benefit over age {OLDER}, covariates of", *columns, header=True)
    for fit in fits.itertuples():
        figures = fit.seed, fit.n_groups, f"{fit.error:.3f}", " / ".join(fit.descriptions)
        print_row(f"`{fit.table}`", *figures)
    two, error = fits["n_groups"] == 2, fits["error"]
    by_age = two & fits["descriptions"].map(lambda texts: all(map(has_right_cut, texts)))
    print_targets(
        ("there are two groups", share(two), two.all()),
        (f"both are described by age, within {CUT_TOLERANCE} years", share(by_age), by_age.all()),
        (
            "`per_row` is within a fifth of the benefit",
            f"{error.mean():.3f} on average, and at worst {error.max():.3f}",
            error.max() <= 0.2,
        ),
    )


def alike() -> None:
    table = "gbsg_recurrence"
    cases = ({"table": table, "seed": s, "older_only": False} for s in range(N_REPLICATES))
    fits = run_cases(run_trial, cases)
    split, covered = fits["n_groups"] > 1, fits["covered"]
    columns = ("Subgroups reported", "95% interval covers", "Its mean width", "Fits that warn")
    print_row("Equal benefit, covariates of", *columns, header=True)
    width = f"{fits['width'].mean():.3f}"
    print_row(f"`{table}`", share(split), share(covered), width, share(fits["warned"]))
    print_targets(
        ("a subgroup is reported in at most 5%", share(split), split.mean() <= 0.05),
        ("the interval covers in 90% to 99%", share(covered), 0.9 <= covered.mean() <= 0.99),
    )


if __name__ == "__main__":
    run_parts(__doc__, older, alike)
