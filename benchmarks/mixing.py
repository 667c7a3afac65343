"""How well the flat chains cross between modes, with each choice of `cluster_moves`."""

from itertools import product

import numpy as np

from rpms_sklearn import RPMSRegressor
from rpms_sklearn._posterior.convergence import ess

from .common import print_row, print_targets, run_cases, seconds, share, watch
from .selection import checklist

CHECKLISTS = ("nhanes_hba1c", "verbagg_anger", "causaldata::nhefs", "medicaldata::indo_rct")
MOVES = ("split-merge", "all")  # The first is that of `paper()`.
N_SEEDS, MOST_RHAT = 2, 1.1
SIZABLE = 30  # The rows of a cluster that is counted.


def run(table: str, moves: str, seed: int) -> dict[str, float]:
    (X, y), model = checklist(table), RPMSRegressor.paper(cluster_moves=moves, random_state=seed)
    watch(RPMSRegressor.paper(n_iter=20).fit, X, y)  # Load the kernels.
    cost = seconds(watch, model.fit, X, y)
    sizable = [np.sum(np.bincount(labels) >= SIZABLE) for labels in model._fit.partitions.labels]
    return {
        "R-hat: log-likelihood": model.rhat_["log_likelihood"],
        "R-hat: clusters": model.rhat_["n_clusters"],
        "ESS per CPU s: log-likelihood": model.ess_["log_likelihood"] / cost,
        "ESS per CPU s: sizable clusters": ess(np.reshape(sizable, (model.n_chains, -1))) / cost,
    }


def main() -> None:
    every = product(CHECKLISTS, MOVES, range(N_SEEDS))
    fits = run_cases(run, ({"table": t, "moves": m, "seed": s} for t, m, s in every))
    figures = fits.columns[3:]
    print_row("Checklist", "`cluster_moves`", *figures, header=True)
    for (table, moves), rows in fits.groupby(["table", "moves"], sort=False):
        cells = (", ".join(map("{:.2f}".format, rows[name])) for name in figures)
        print_row(f"`{table}`", moves, *cells)
    agree = fits[fits["moves"] == MOVES[0]][figures[:2]].max(axis=1) <= MOST_RHAT
    print_targets((f"`paper()` has both at most {MOST_RHAT}", share(agree), agree.mean() >= 7 / 8))


if __name__ == "__main__":
    main()
