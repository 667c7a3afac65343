"""Growth in rows and columns, and peak memory. Takes "growth" or "memory", or runs both."""

import multiprocessing
import re
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import sparse

from rpms_sklearn import RPMSRegressor, datasets

from .common import print_row, seconds, sweep_seconds, warm_up

ROWS = (1341, 10_000, 100_000, 1_000_000)
COLUMNS = (10, 30, 100, 300, 1000)


def sparse_table(n_columns: int) -> tuple[sparse.csr_array, np.ndarray]:
    """Make 2,000 synthetic rows in ten groups, each with its own frequent tenth of the columns."""
    rng = np.random.default_rng(0)
    group = rng.integers(10, size=2000)
    X = rng.random((2000, n_columns)) < np.where(
        np.arange(n_columns) % 10 == group[:, None], 0.15, 0.01
    )
    return sparse.csr_array(X), group / 3 + 2 * X[np.arange(2000), group] + rng.normal(size=2000)


def cost_per_cluster(X: object, y: np.ndarray, n_sweeps: int) -> tuple[float, float]:
    model = RPMSRegressor(n_chains=1, n_iter=n_sweeps, max_draws=1, random_state=0).fit(X, y)
    times, counts = [], []
    for _ in range(3):
        times.append(sweep_seconds(model, X, y, n_sweeps // 3))
        counts.append(model.trace_["n_clusters"].mean())
    return float(np.median(times)), float(np.mean(counts))


def growth() -> None:
    figure = Figure((8, 3.2), layout="constrained")
    series = {
        "Rows (34 columns)": {
            n: cost_per_cluster(*datasets.make_luts(n, random_state=0), max(2 * 10**6 // n, 15))
            for n in ROWS
        },
        "Sparse columns (2,000 rows)": {
            d: cost_per_cluster(*sparse_table(d), 300) for d in COLUMNS
        },
    }
    for ax, (label, results) in zip(figure.subplots(1, 2), series.items(), strict=True):
        sizes, costs = np.array(list(results)), np.array([t / k for t, k in results.values()])
        tenfold = [
            "",
            *(f"{r:.1f}" for r in 10 ** (np.diff(np.log(costs)) / np.diff(np.log(sizes)))),
        ]
        print_row(label, "Sweep, ms", "Clusters", "Growth per cluster, per tenfold", header=True)
        for (size, (time, count)), ratio in zip(results.items(), tenfold, strict=True):
            print_row(f"{size:,}", f"{1e3 * time:.2f}", f"{count:.0f}", ratio)
        print()
        ax.loglog(sizes, 1e3 * costs, "o-", color="#0072B2", label="measured")
        ax.loglog(sizes, 1e3 * costs[0] * sizes / sizes[0], ":", color="0.4", label="proportional")
        ax.set(xlabel=label, ylabel="ms per sweep and cluster")
        ax.legend(frameon=False)
    figure.savefig(Path(__file__).parents[1] / "docs" / "images" / "scale.png", dpi=110)


def million_rows() -> str:
    # The shortest run that keeps as many partitions as any can. The draws themselves take
    # about 20 kB each, so memory hardly grows with more sweeps.
    X, y = datasets.make_luts(1_000_000, random_state=0)
    model = RPMSRegressor(n_iter=25, burn_in=0, n_jobs=2, random_state=0).fit(X, y)
    model.predict_proba(X[:20_000])
    return "Fit 1,000,000 × 34 with 4 chains of 25 sweeps; predict 20,000 rows"


def thousand_columns() -> str:
    X, y = sparse_table(1000)
    RPMSRegressor(n_iter=300, burn_in=50, n_jobs=2, random_state=0).fit(X, y).predict_proba(X)
    return "Fit 2,000 × 1,000 sparse with 4 chains and 1,000 draws; predict"


def large_summary() -> str:
    X, y = datasets.make_luts(100_000, random_state=0)
    model = RPMSRegressor(
        n_iter=300, burn_in=50, cluster_moves="none", n_jobs=2, random_state=0
    ).fit(X, y)
    return (
        f"Fit 100,000 × 34; summarise 1,000 draws ({seconds(model.summarize_clusters):.0f} CPU s)"
    )


def report_peak(task: Callable[[], str]) -> None:
    description = task()
    (kilobytes,) = re.findall(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())
    print_row(description, f"{int(kilobytes) * 1024 / 1e9:.2f}")


def memory() -> None:
    print_row("In a fresh process (Linux)", "Peak GB", header=True)
    for task in (thousand_columns, large_summary, million_rows):
        process = multiprocessing.get_context("spawn").Process(target=report_peak, args=(task,))
        process.start()
        process.join()


if __name__ == "__main__":
    warm_up()
    for part in sys.argv[1:] or ("growth", "memory"):
        {"growth": growth, "memory": memory}[part]()
