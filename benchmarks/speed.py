"""CPU time against a quantile forest, the last release and the paper's sampler, in one run.

The contenders take turns, so that changes in the machine's speed touch them alike.
"""

import functools
import json
import platform
import re
import subprocess
import sys
import tempfile
import time

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestRegressor

from rpms_sklearn import RPMSRegressor
from rpms_sklearn._posterior import convergence

from .common import FOR_A_SEARCH, N_ROUNDS, print_row, print_targets, run_parts, seconds
from .peers import bart, encode, fit_bart, quantile_forest
from .release import COMMIT, ROOT, output, python, released
from .scoring import folds, thresholds
from .synthetic import sparse_table
from .tables import REGRESSION, load

# The paper's workload, and three real tables.
RELEASE_TABLES = ("luts_like", "diabetes_progression", "pbc_bilirubin", "randhie_cost")
SERVE = "from benchmarks.speed import serve; serve()"
ASSEMBLY = """
import gc, numba
from rpms_sklearn import RPMSRegressor, datasets
X, y = datasets.make_luts(50, random_state=0)
RPMSRegressor(n_iter=8).fit(X, y).predict_proba(X)
for kernel in [x for x in gc.get_objects() if isinstance(x, numba.core.registry.CPUDispatcher)]:
    if kernel.stats.cache_path:  # Not the steps inside them.
        for text in kernel.inspect_asm().values():
            print("KERNEL", kernel.py_func.__name__, text)
"""


def fit_and_predict(X: pd.DataFrame, y: np.ndarray, X_new: pd.DataFrame, **settings: int) -> None:
    RPMSRegressor(**settings).fit(X, y).predict_proba(X_new)


def forest() -> None:
    """Time a fit to four fifths of each table and the prediction of the rest."""
    columns = "Default", f"`n_iter={FOR_A_SEARCH}`", "BART"
    print_row("Table", "Forest, s", *columns, header=True)
    ratios = pd.DataFrame(columns=columns, dtype=float)
    for table in REGRESSION:
        X, y = load(table)
        train, test = folds(len(y))[0]
        old, new, cuts = X.iloc[train], X.iloc[test], thresholds("regression", y, train)
        matrix, new_matrix = encode(old, new)
        ours = functools.partial(fit_and_predict, old, y[train], new)
        # The median leaves out a first round that compiles.
        times = np.median([
            (
                seconds(quantile_forest, matrix, y[train], new_matrix, cuts),
                seconds(functools.partial(ours, random_state=seed)),
                seconds(functools.partial(ours, random_state=seed, n_iter=FOR_A_SEARCH)),
            )
            for seed in range(N_ROUNDS)
        ], axis=0)  # fmt: skip
        slow = seconds(bart, matrix, y[train], new_matrix, cuts)
        ratios.loc[table] = np.append(times[1:], slow) / times[0]
        print_row(f"`{table}`", f"{times[0]:.2f}", *map("{:.2f}".format, ratios.loc[table]))
    print_row("Mean", "", *map("{:.2f}".format, ratios.mean()))
    (mean, short, _), worst = ratios.mean(), ratios["Default"]
    print_targets(
        ("at most 3 forests on average", f"{mean:.2f}", mean <= 3),
        ("at most 8 on any", f"{worst.max():.2f}, `{worst.idxmax()}`", worst.max() <= 8),
        ("at most 1.2 on average for a search", f"{short:.2f}", short <= 1.2),
    )


def prediction() -> None:
    """Time `predict` on 20,000 rows with their gaps, beside a forest of 300 trees."""
    print_row("Table", "`predict` ÷ forest", "`contrast` ÷ forest", header=True)
    ratios = []
    for table in REGRESSION:
        X, y = load(table)
        new, model = X.sample(20_000, replace=True, random_state=0), RPMSRegressor(random_state=0)
        matrix, new_matrix = encode(X, new)
        trees = RandomForestRegressor(300, min_samples_leaf=5, max_features=1 / 3, random_state=0)
        change = X.columns[0], *X.iloc[:, 0].dropna().sort_values().iloc[[0, -1]]
        model.fit(X, y).contrast(new[:99], *change)  # Compile.
        theirs = seconds(trees.fit(matrix, y).predict, new_matrix)
        ours = seconds(model.predict, new), seconds(model.contrast, new, *change)
        ratios.append(ours[0] / theirs)
        print_row(f"`{table}`", *(f"{own / theirs:.1f}" for own in ours))
    print_targets(("`predict` takes at most 10 forests", f"{max(ratios):.1f}", max(ratios) <= 10))


def efficiency() -> None:
    """Give the median effective samples of a row's prediction for each CPU second, beside BART."""
    print_row("ESS per CPU s", "Ours", "BART", "Ratio", header=True)
    RPMSRegressor(n_iter=20).fit(*load(REGRESSION[0]))  # Compile.
    for table in ("diabetes_progression", "nhanes_hba1c"):
        X, y = load(table)
        model, (matrix, rows) = RPMSRegressor(random_state=0), encode(X, X[:12])
        cost = seconds(model.fit, X, y)
        ours = np.median([ess for name, ess in model.ess_.items() if "prediction[" in name]) / cost
        began = time.process_time()
        chains = np.array([fit_bart(matrix, y, rows, 500, seed).y_hat_test for seed in range(4)])
        cost = time.process_time() - began
        theirs = np.median([convergence.ess(chains[:, row]) for row in range(len(rows))]) / cost
        print_row(f"`{table}`", f"{ours:.0f}", f"{theirs:.1f}", f"{ours / theirs:.0f}")


def summaries() -> None:
    """Time `summarize_groups` beside its fit."""
    tables = {f"`{table}`": load(table) for table in REGRESSION}
    tables["2,000 × 1,000, sparse"] = sparse_table(2000, 0)[:2]
    RPMSRegressor(n_iter=20).fit(*load(REGRESSION[0])).summarize_groups()  # Compile.
    print_row("Table", "`fit`, s", "`summarize_groups`, s", "Ratio", header=True)
    ratios = []
    for name, (X, y) in tables.items():
        model = RPMSRegressor(random_state=0)
        fit, summary = seconds(model.fit, X, y), seconds(model.summarize_groups)
        ratios.append(summary / fit)
        print_row(name, f"{fit:.2f}", f"{summary:.2f}", f"{ratios[-1]:.2f}")
    print_targets(("no summary takes longer than its fit", f"{max(ratios):.2f}", max(ratios) <= 1))


def fit_seconds(table: str, seed: int) -> float:
    return seconds(RPMSRegressor(random_state=seed).fit, *load(table))


@functools.cache
def settled_chain() -> RPMSRegressor:
    return RPMSRegressor.paper(n_chains=1, n_iter=2000, random_state=0).fit(*load("luts_like"))


def sweep_seconds(sampler: str, n_sweeps: int) -> float:
    """Return the CPU time of one more sweep of a `paper()` chain, without the cost of a call."""
    model, times = settled_chain(), []
    for n_iter in (1, 1, 1 + n_sweeps):  # The first call may compile.
        last = model.n_iter_ + n_iter - 1
        model.set_params(warm_start=True, n_iter=n_iter, burn_in=last, sampler=sampler)
        times.append(seconds(model.fit, *load("luts_like")))
    return (times[2] - times[1]) / n_sweeps


def serve() -> None:
    """Time what each line of the input asks for, with whichever package this process imported."""
    for line in sys.stdin:
        task, *args = json.loads(line)
        print({"fit": fit_seconds, "sweep": sweep_seconds}[task](*args))


def ask(process: subprocess.Popen, *request: str | int) -> float:
    print(json.dumps(request), file=process.stdin, flush=True)
    return float(process.stdout.readline())


def release() -> None:
    """Time default fits, and sweeps of `paper()` on `luts_like`."""
    tasks = {
        f"Default fit, `{t}`": [("fit", t, s) for s in range(N_ROUNDS)] for t in RELEASE_TABLES
    }
    tasks["Sweep of `paper()`"] = [("sweep", "fast", 1500)] * 9
    print_row("Task", "Now, ms", f"At {COMMIT}, ms", "Ratio", "Range over rounds", header=True)
    ratios = []
    with released() as folder, python(ROOT, SERVE) as now, python(folder, SERVE) as then:
        for name, requests in tasks.items():
            if not ratios:  # Compile.
                ask(now, *requests[0]), ask(then, *requests[0])
            ours, theirs = np.array([(ask(now, *r), ask(then, *r)) for r in requests]).T
            each = ours / theirs
            ratios.append(np.median(each))
            times = (f"{1e3 * np.median(t):,.{3 if t[0] < 0.01 else 0}f}" for t in (ours, theirs))
            print_row(name, *times, f"{ratios[-1]:.2f}", f"{each.min():.2f} to {each.max():.2f}")
    aim = f"the sweep of `paper()` is no slower than at {COMMIT}"
    print_targets((aim, f"{ratios[-1]:.2f}", ratios[-1] <= 1))


def neal8() -> None:
    """Time the paper's own algorithm, with M = 100, and ours for the same model."""
    times = [(sweep_seconds("neal8", 3), sweep_seconds("fast", 1500)) for _ in range(N_ROUNDS)]
    slow, fast = 1e3 * np.median(times, axis=0)
    print_row("Sweep of `paper()`", '"neal8", ms', '"fast", ms', "Ratio", header=True)
    print_row("`luts_like`", f"{slow:.0f}", f"{fast:.3f}", f"{slow / fast:,.0f}")


def vectors() -> None:
    """Count the fused multiply-adds in the kernels of a default fit, compiled afresh."""
    if platform.machine() != "x86_64":
        print("\nVector instructions are counted only on x86-64.")
        return
    with tempfile.TemporaryDirectory() as cache:
        kernels = output(ROOT, ASSEMBLY, NUMBA_CACHE_DIR=cache).split("KERNEL ")[1:]
    print_row("Kernel", "Vector multiply-adds", "Scalar ones", header=True)
    for text in kernels:
        counts = [len(re.findall(rf"vfn?m\w+{kind}[sd]\b", text)) for kind in "ps"]
        if any(counts):
            print_row(f"`{text.split()[0]}`", *counts)


if __name__ == "__main__":
    run_parts(
        __doc__, forest, prediction, efficiency, summaries, release, neal8, on_request=[vectors]
    )
