"""The workload, timing and printing."""

import functools
import time
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from rpms_sklearn import RPMSRegressor

QUARTILES = (0.25, 0.5, 0.75)
MAIN_TRACES = ("n_clusters", "concentration", "noise_precision", "log_likelihood")

# The benchmarks report R-hat themselves.
warnings.simplefilter("ignore", ConvergenceWarning)


def workload(suffix: str = "") -> pd.DataFrame:
    return pd.read_csv(Path(__file__).parent / "data" / f"luts_like{suffix}.csv")


def split_response(table: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    return table.drop(columns="y"), table["y"].to_numpy(float)


def seconds(task: Callable[..., Any], *args: Any, wall: bool = False) -> float:
    """Return the CPU time of a call, or its wall time."""
    clock = time.perf_counter if wall else time.process_time
    began = clock()
    task(*args)
    return clock() - began


def sweep_seconds(model: RPMSRegressor, X: Any, y: Any, n_sweeps: int, **params: Any) -> float:
    """Return the CPU time of one more sweep of a fitted chain, without the cost of a call."""
    times = []
    for n_iter in (1, 1 + n_sweeps):
        last = model.n_iter_ + n_iter - 1
        model.set_params(warm_start=True, n_iter=n_iter, burn_in=last, **params)
        times.append(seconds(model.fit, X, y))
    return (times[1] - times[0]) / n_sweeps


@functools.cache
def warm_up() -> None:
    """Compile or load every kernel that is timed, once in each process."""
    X, y = split_response(workload()[:50])
    model = RPMSRegressor(n_iter=8).fit(X, y)
    model.predict(X), model.predict_proba(X), model.predict_quantiles(X, [0.5])
    model.summarize_clusters()


def print_row(*cells: Any, header: bool = False) -> None:
    """Print one row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    if header:
        print("|---" * len(cells) + "|")


def brier(probability: np.ndarray, y: np.ndarray, thresholds: Iterable[float]) -> float:
    return float(np.mean((probability - (y[:, None] > np.array(thresholds))) ** 2))
