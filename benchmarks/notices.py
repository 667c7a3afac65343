"""How often a table with units gets a notice about its labels or its design."""

import warnings
from collections import Counter
from itertools import cycle, islice, product
from typing import Any

import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from rpms_sklearn import RPMSClassifier, RPMSRegressor

from .common import print_row, run_cases, run_parts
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


if __name__ == "__main__":
    run_parts(__doc__, real, clean)
