"""Speed on the synthetic workload, as ratios within one run. Each is a median over rounds."""

import platform
import re
import subprocess
import sys

import numpy as np

from rpms_sklearn import RPMSRegressor

from .common import print_row, seconds, split_response, sweep_seconds, warm_up, workload
from .peers import make_forest

N_ROUNDS = 5


def compare(rows: dict[str, list[float]], pairs: list[tuple[str, str]]) -> None:
    print_row("Task", "Time", "Ratio", header=True)
    for name, times in rows.items():
        ratios = [
            f"{over} ÷ {under} = {np.median(np.divide(rows[over], rows[under])):.4g}"
            for over, under in pairs
            if name == (under if over == "neal8" else over)
        ]
        print_row(name, f"{1e3 * np.median(times):,.3f} ms", "; ".join(ratios))
    print()


def sweeps() -> None:
    X, y = split_response(workload())
    model = RPMSRegressor.paper(n_chains=1, n_iter=2000, random_state=0).fit(X, y)
    rows: dict[str, list[float]] = {"neal8": [], "none": [], "split-merge": [], "all": []}
    for _ in range(N_ROUNDS):
        for name, times in rows.items():
            if name == "neal8":
                times.append(sweep_seconds(model, X, y, 3, sampler="neal8"))
            else:
                times.append(sweep_seconds(model, X, y, 3000, sampler="fast", cluster_moves=name))
    print("One sweep with paper() priors: neal8 with M = 100, and fast by cluster_moves")
    compare(rows, [("neal8", name) for name in list(rows)[1:]])


def fits() -> None:
    X, y = split_response(workload())
    rows: dict[str, list[float]] = {}
    for seed in range(N_ROUNDS):
        model, parallel = (RPMSRegressor(random_state=seed, n_jobs=n) for n in (1, 2))
        times = {
            "forest": seconds(make_forest().fit, X, y),
            "fit": seconds(model.fit, X, y),
            "predict_proba": seconds(model.predict_proba, X),
            "predict": seconds(model.predict, X),
            "summary": seconds(model.summarize_clusters),
            "two cores (wall)": seconds(parallel.fit, X, y, wall=True),
            "one core (wall)": seconds(model.fit, X, y, wall=True),
        }
        for name, value in times.items():
            rows.setdefault(name, []).append(value)
    print("Defaults, in CPU time unless marked")
    pairs = [(name, "fit") for name in ("predict_proba", "predict", "summary")]
    compare(rows, [("fit", "forest"), *pairs, ("one core (wall)", "two cores (wall)")])


def long_chains() -> None:
    X, y = split_response(workload())
    one, two = (
        seconds(RPMSRegressor.paper(n_jobs=n, random_state=0).fit, X, y, wall=True) for n in (1, 2)
    )
    print(f"A `paper()` fit takes {one:.1f} s on one core, {two:.1f} s on two: {one / two:.2f}x.")


def vector_instructions() -> None:
    """Count the fused multiply-adds of the hot loops, in freshly compiled code."""
    code = """
import os, tempfile
with tempfile.TemporaryDirectory() as os.environ["NUMBA_CACHE_DIR"]:
    from rpms_sklearn import RPMSRegressor
    from rpms_sklearn._posterior.predictive import mixture
    from rpms_sklearn._posterior.predictive import normal_mixture
    from rpms_sklearn._sampler.flat.sweep import run_sweeps
    RPMSRegressor(n_iter=8).fit([[0], [1]], [0, 1]).predict_proba([[0]])
    for kernel in (run_sweeps, mixture._add_products, mixture._normalize, normal_mixture.tails):
        print(*kernel.inspect_asm().values())
"""
    assembly = subprocess.check_output([sys.executable, "-W", "ignore", "-c", code], text=True)
    functions = re.findall(r"^(_ZN\S+):\n(.*?)^\.Lfunc_end", assembly, re.MULTILINE | re.DOTALL)
    print()
    print_row("Function", "Vector multiply-adds", "Scalar ones", header=True)
    for name in ("fill_tile", "toggle", "_add_products", "_normalize", "tail"):
        body = "".join(text for symbol, text in functions if name in symbol)
        print_row(
            f"`{name}`", *(len(re.findall(rf"vfn?m\w+{kind}\b", body)) for kind in ("pd", "sd"))
        )


if __name__ == "__main__":
    warm_up()
    sweeps()
    fits()
    long_chains()
    if platform.machine() == "x86_64":
        vector_instructions()
