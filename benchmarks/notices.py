"""How often a table with units gets a notice about its labels or its design, and at what cost."""

import warnings
from collections import Counter
from itertools import cycle, islice, product
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from rpms_sklearn import RPMSClassifier, RPMSRegressor
from rpms_sklearn._posterior.designs import Design
from rpms_sklearn._tables.reader import TableReader
from rpms_sklearn._tables.units import Units

from .common import print_row, print_targets, run_cases, run_parts, seconds, watch
from .designs import TABLES, UNITS, make_unit_study
from .tables import load
from .tables.sources import from_r
from .units import PANELS, make_study

N_CLEAN = 50
OF_THE_MANUAL = (  # The table, its outcome, units and columns, the treatment, and the random slope.
    ("lme4", "sleepstudy", "Reaction", "Subject", "Days", "Days", "Days"),
    ("datasets", "ChickWeight", "weight", "Chick", "Time Diet", "Diet", "Time"),
)


def heard(model: Any, X: pd.DataFrame, y: Any) -> dict[str, list[str]]:
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.fit(X, y).summarize_groups()
    return {"notices": [str(w.message) for w in caught if w.category is not ConvergenceWarning]}


def run_real(panel: tuple[str, ...]) -> dict[str, list[str]]:
    table, (outcome, unit, names, *roles) = from_r(*panel[:2]), panel[2:]
    settings = {"treatment": roles[0], "random_slopes": roles[1:]} if roles else {}
    model = RPMSRegressor(random_intercept=unit, random_state=0, **settings)
    return heard(model, table[[*names.split(), unit]], table[outcome])


def real() -> None:
    fits = run_cases(run_real, ({"panel": panel} for panel in (*OF_THE_MANUAL, *PANELS)))
    print_row("Table", "Notices", header=True)
    for panel, notices in fits.to_numpy():
        print_row(f"`{panel[0]}::{panel[1]}`", " ".join(notices) or "None")


def run_clean(kind: Any, seed: int) -> dict[str, list[str]]:
    settings = {"treatment": "arm", "random_intercept": "unit", "random_state": seed}
    if kind in UNITS:
        study = make_unit_study(*load(TABLES[seed % len(TABLES)]), kind, seed)
        slopes = ["visit"] if kind == "visits" else None
        return heard(RPMSRegressor(random_slopes=slopes, **settings), study.X, study.y)
    estimator = RPMSRegressor if kind[1] == "number" else RPMSClassifier
    return heard(estimator(**settings), *make_study(*kind, seed)[:2])


def clean() -> None:
    """Fit the synthetic studies of `designs` and `units`, none of which has such a problem."""
    kinds = *UNITS, *product((10, 30, 200), ("number", "yes/no"), ("by unit", "within"))
    cases = enumerate(islice(cycle(kinds), N_CLEAN))
    fits = run_cases(run_clean, ({"kind": kind, "seed": seed} for seed, kind in cases))
    print_row(f"Of {N_CLEAN} fits", "Kind", "Notice", header=True)
    counts = Counter((kind, text) for kind, _, notices in fits.to_numpy() for text in notices)
    for (kind, text), count in counts.most_common():
        print_row(count, kind, text)


def cost() -> None:
    """Time all the reading of ids and the checks of the design, beside a default fit."""
    print_row("Units", "Rows", "`fit`, s", "Converged", "Share of the checks", header=True)
    shares = []
    for n_units, n_rows in ((10, 100), (30, 600), (200, 3000), (100_000, 300_000)):
        X, y, _ = make_study(n_units, "number", "within", 0, n_rows)
        X["unit"] = X["unit"].map("P-{}".format)
        model = RPMSRegressor(treatment="arm", random_intercept="unit", random_state=0)
        whole = seconds(watch, model.fit, X, y)
        if n_units > 10:  # The first only loads the kernels.
            fit, table = model._fit, TableReader(X)
            own = seconds(Units.learn, table, X.columns.get_loc("unit"))
            own += np.median([seconds(Design(fit.problem, fit.draws).notices) for _ in range(3)])
            shares.append(own / whole)
            sizes = f"{n_units:,}", f"{n_rows:,}"
            print_row(*sizes, f"{whole:.1f}", model.converged_, f"{shares[-1]:.1%}")
    print_targets(("at most 3% of a fit", f"{max(shares):.1%}", max(shares) <= 0.03))


if __name__ == "__main__":
    run_parts(__doc__, real, clean, cost)
