"""Public tables, rebuilt from installed packages. ../data/README.md has their credits."""

import functools
import io
from pathlib import Path

import numpy as np
import pandas as pd

from . import outcomes, regression, tuning, untouched

DATA = Path(__file__).parents[1] / "data"
KINDS = {
    **{
        build.__name__: "regression"
        for build in (*regression.BUILDERS, *tuning.BUILDERS, *untouched.BUILDERS)
    },
    **{build.__name__: kind for kind, builds in outcomes.BUILDERS.items() for build in builds},
}
TUNING = tuple(build.__name__ for build in tuning.BUILDERS)
UNTOUCHED = tuple(build.__name__ for build in untouched.BUILDERS)
REGRESSION = tuple(
    sorted(n for n in KINDS if KINDS[n] == "regression" and n not in TUNING + UNTOUCHED)
)
OUTCOMES = tuple(name for name in KINDS if KINDS[name] != "regression")

_MAX_ROWS = 3000
_FEWER_ROWS = {
    "bfi_age": 1500,
    "flchain_creatinine": 2000,
    "nass_injury": 2000,
    "nmes_visits": 2000,
    "rotterdam_death": 1500,
}


@functools.cache
def as_csv(name: str) -> str:
    """Return a table as the text of a CSV file, with the outcome last."""
    if name not in KINDS:
        raise ValueError(f"There is no table {name!r}. Choose from {', '.join(KINDS)}.")
    if hasattr(regression, name):
        table, digits = getattr(regression, name)(), 8
    else:
        source = tuning if name in TUNING else untouched if name in UNTOUCHED else outcomes
        table, digits = getattr(source, name)(), 7
        # Sorted rows would handicap the peers that tune on unshuffled inner folds.
        table = table.sample(min(len(table), _FEWER_ROWS.get(name, _MAX_ROWS)), random_state=0)
    return table.to_csv(index=False, float_format=f"%.{digits}g", lineterminator="\n")


def load(name: str) -> tuple[pd.DataFrame, np.ndarray]:
    """Return X and y of a real table, or of the synthetic "luts_like" or "luts_like_test".

    A binary y is 1 for the label that sorts last. A survival y has the fields event and time.
    """
    synthetic = name in ("luts_like", "luts_like_test")
    X = pd.read_csv(DATA / f"{name}.csv" if synthetic else io.StringIO(as_csv(name)))
    kind = "regression" if synthetic else KINDS[name]
    if kind == "survival":
        return X, event_times(X.pop("event"), X.pop("time"))
    y = X.pop("y")
    if kind == "binary":
        y = y == y.max()
    return X, y.to_numpy(float if kind == "regression" else int)


def event_times(event: np.ndarray, time: np.ndarray) -> np.ndarray:
    return np.array(list(zip(event, time, strict=True)), [("event", bool), ("time", float)])
