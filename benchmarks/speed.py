"""CPU time against a quantile forest, BART and the paper's sampler, in one run.

The contenders take turns, so that changes in the machine's speed touch them alike.
"""

import functools
import time

import numpy as np
import pandas as pd
from sklearn.ensemble import RandomForestRegressor

from rpms_sklearn import RPMSRegressor
from rpms_sklearn._posterior import convergence

from .common import FOR_A_SEARCH, N_ROUNDS, print_row, print_targets, run_parts, seconds
from .peers import bart, encode, fit_bart, quantile_forest
from .scoring import folds, thresholds
from .tables import REGRESSION, load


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


def neal8() -> None:
    """Time the paper's own algorithm, with M = 100, and ours for the same model."""
    times = [(sweep_seconds("neal8", 3), sweep_seconds("fast", 1500)) for _ in range(N_ROUNDS)]
    slow, fast = 1e3 * np.median(times, axis=0)
    print_row("Sweep of `paper()`", '"neal8", ms', '"fast", ms', "Ratio", header=True)
    print_row("`luts_like`", f"{slow:.0f}", f"{fast:.3f}", f"{slow / fast:,.0f}")


if __name__ == "__main__":
    run_parts(__doc__, forest, prediction, efficiency, neal8)
