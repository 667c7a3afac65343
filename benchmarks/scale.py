"""Growth in rows and columns, and peak memory (on Linux). Takes "growth" or "memory"."""

import multiprocessing
import re
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import sparse

from rpms_sklearn import RPMSRegressor, datasets
from rpms_sklearn._sampler import chain
from rpms_sklearn._sampler.flat import moves, row_order

from .common import MAIN_TRACES, print_row, warm_up

ROWS = (1341, 10_000, 100_000, 1_000_000)
COLUMNS = (10, 30, 100, 300, 1000)
N_ROUNDS = 10


def sparse_table(n_columns: int, frequent: float = 0.15) -> tuple[sparse.csr_array, np.ndarray]:
    """Make 2,000 synthetic rows in ten groups, each with its own frequent tenth of the columns."""
    rng = np.random.default_rng(0)
    group = rng.integers(10, size=2000)
    chance = np.where(np.arange(n_columns) % 10 == group[:, None], frequent, 0.01)
    X = rng.random(chance.shape) < chance
    return sparse.csr_array(X), group / 3 + 2 * X[np.arange(2000), group] + rng.normal(size=2000)


def make_timer(X: object, y: np.ndarray, n_sweeps: int) -> Callable[[], tuple[float, float]]:
    """Run a default chain. The result runs on, and gives the mean sweep time and cluster count."""
    model = RPMSRegressor(n_chains=1, n_iter=n_sweeps, max_draws=1, random_state=0).fit(X, y)
    # Through `fit`, reading the table and diagnosing its traces would blur the time.
    problem, sweep = model._fit.problem, moves.choose_moves(model.get_params(), len(y))
    order = row_order.working_order(problem.data)
    start = row_order.reorder_chain(model._fit.chains[0], order)
    data = row_order.reorder_data(problem.data, order)
    stepper = chain.Stepper(start, data, problem.prior, sweep, np.zeros(1, dtype=bool))

    def timer() -> tuple[float, float]:
        began = time.process_time()
        trace = stepper.run(n_sweeps // N_ROUNDS, sweep)
        return (time.process_time() - began) / len(trace), trace[:, 0].mean()

    return timer


def time_in_turn(timers: dict[int, Callable[[], tuple[float, float]]]) -> dict[int, np.ndarray]:
    """Take turns, so that changes in the machine's speed touch all sizes alike."""
    rounds = [[timer() for timer in timers.values()] for _ in range(N_ROUNDS)]
    return dict(zip(timers, np.mean(rounds, axis=0), strict=True))


def growth() -> None:
    figure = Figure((8, 3.2), layout="constrained")
    by_rows = {
        n: make_timer(*datasets.make_luts(n, random_state=0), max(10**7 // n, 60)) for n in ROWS
    }
    by_columns = {d: make_timer(*sparse_table(d), 400) for d in COLUMNS}
    series = {
        "Rows (34 columns)": time_in_turn(by_rows),
        "Sparse columns (2,000 rows)": time_in_turn(by_columns),
    }
    for ax, (label, results) in zip(figure.subplots(1, 2), series.items(), strict=True):
        sizes, costs = np.array(list(results)), np.array([t / k for t, k in results.values()])
        tenfold = [
            "",
            *(f"{r:.1f}" for r in 10 ** (np.diff(np.log(costs)) / np.diff(np.log(sizes)))),
        ]
        print_row(label, "Sweep, ms", "Clusters", "Growth per cluster, per tenfold", header=True)
        for (size, (sweep, count)), ratio in zip(results.items(), tenfold, strict=True):
            print_row(f"{size:,}", f"{1e3 * sweep:.2f}", f"{count:.0f}", ratio)
        print()
        ax.loglog(sizes, 1e3 * costs, "o-", color="#0072B2", label="measured")
        ax.loglog(sizes, 1e3 * costs[0] * sizes / sizes[0], ":", color="0.4", label="proportional")
        ax.set(xlabel=label, ylabel="ms per sweep and cluster")
        ax.legend(frameon=False)
    figure.savefig(Path(__file__).parents[1] / "docs" / "images" / "scale.png", dpi=110)


def million_rows() -> RPMSRegressor:
    # The shortest run that keeps the default 1,000 draws. More sweeps would add only to the traces.
    X, y = datasets.make_luts(1_000_000, random_state=0)
    model = RPMSRegressor(n_iter=250, burn_in=0, n_jobs=2, random_state=0).fit(X, y)
    model.predict_proba(X[:20_000])
    return model


def thousand_columns(frequent: float) -> RPMSRegressor:
    X, y = sparse_table(1000, frequent)
    model = RPMSRegressor(n_jobs=2, random_state=0).fit(X, y)
    model.predict_proba(X)
    return model


def large_summary() -> RPMSRegressor:
    model = RPMSRegressor(n_jobs=2, random_state=0)
    model.fit(*datasets.make_luts(100_000, random_state=0)).summarize_clusters()
    return model


TASKS = {
    "2,000 × 1,000 in ten groups: default fit, and predict": partial(thousand_columns, 0.15),
    "2,000 × 1,000 unrelated columns: the same": partial(thousand_columns, 0.01),
    "100,000 × 34: default fit, and `summarize_clusters`": large_summary,
    "1,000,000 × 34: four chains of 250 sweeps, and predict 20,000 rows": million_rows,
}


def report_peak(name: str) -> None:
    model = TASKS[name]()
    (kilobytes,) = re.findall(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())
    count, rhat = model.trace_["n_clusters"].mean(), max(map(model.rhat_.get, MAIN_TRACES))
    peak = int(kilobytes) * 1024 / 1e9
    print_row(name, f"{count:.0f}", f"{rhat:.2f}", f"{time.process_time():.0f}", f"{peak:.2f}")


def memory() -> None:
    print_row("In a fresh process", "Clusters", "Worst R-hat", "CPU s", "Peak GB", header=True)
    for name in TASKS:
        process = multiprocessing.get_context("spawn").Process(target=report_peak, args=(name,))
        process.start()
        process.join()


if __name__ == "__main__":
    warm_up()
    for part in sys.argv[1:] or ("growth", "memory"):
        {"growth": growth, "memory": memory}[part]()
