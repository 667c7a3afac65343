"""Whether two seeds give the same answers, and whether `fit` warns where they do not."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import rand_score

from rpms_sklearn import RPMSRegressor

from .common import chosen, print_row, print_targets, run_cases, share, watch
from .scoring import folds, thresholds
from .tables import REGRESSION, load

LIMIT = 0.008
SHORT_RUNS = (30, 120)


def run_pair(table: str, n_iter: int = 0) -> dict[str, Any]:
    """Fit four fifths of a table with two seeds: for `n_iter` sweeps, or with the defaults."""
    X, y = load(table)
    train, test = folds(len(y))[0]
    settings = {"n_iter": n_iter, "max_iter": n_iter} if n_iter else {}
    models = [RPMSRegressor(random_state=seed, **settings) for seed in (0, 1)]
    warned = [watch(model.fit, X.iloc[train], y[train])[1] for model in models]
    a, b = (m.predict_exceedance(X.iloc[test], thresholds("regression", y, train)) for m in models)
    result = {"difference": np.sqrt(np.mean((a - b) ** 2)), "warned": warned}
    if n_iter:
        return result
    summaries, doubted = zip(*(watch(model.summarize_groups) for model in models), strict=True)
    return result | {
        "rand": rand_score(*(summary.labels for summary in summaries)),
        "groups": ", ".join(str(summary.n_groups) for summary in summaries),
        "doubted": doubted,
    }


def report_seeds(pairs: pd.DataFrame) -> None:
    columns = ("P(y > quartile), RMS difference", "Groups", "Rand index")
    print_row("Table", *columns, "Fits that warn", "Summaries that warn", header=True)
    for pair in pairs.itertuples():
        figures = f"{pair.difference:.4f}", pair.groups, f"{pair.rand:.3f}"
        print_row(f"`{pair.table}`", *figures, share(pair.warned), share(pair.doubted))
    difference, alike = pairs["difference"].mean(), pairs["rand"] >= 0.9
    warned = pairs["warned"].explode().astype(bool)
    print_targets(
        (f"the mean difference is at most {LIMIT}", f"{difference:.4f}", difference <= LIMIT),
        (
            "the Rand index is at least 0.9 on eight tables in nine",
            share(alike),
            9 * sum(alike) >= 8 * len(alike),
        ),
        ("at most one fit in six warns", share(warned), warned.mean() <= 1 / 6),
    )


def report_warnings(pairs: pd.DataFrame) -> None:
    fits = pairs.explode("warned", ignore_index=True).astype({"warned": bool})
    bands = pd.cut(
        fits["difference"],
        [-np.inf, LIMIT, 2 * LIMIT, np.inf],
        labels=[f"up to {LIMIT}", f"{LIMIT} to {2 * LIMIT}", f"over {2 * LIMIT}"],
    )
    lengths = {**{n: f"{n} sweeps" for n in SHORT_RUNS}, 0: "Default"}
    print_row("Fits that warn, by the seeds' difference", *lengths.values(), "All", header=True)
    for band, rows in fits.groupby(bands, observed=True):
        cells = (share(rows["warned"][rows["n_iter"] == n_iter]) for n_iter in lengths)
        print_row(band, *cells, share(rows["warned"]))
    apart = fits["warned"][fits["difference"] > 2 * LIMIT]
    target = f"nine in ten fits warn where the seeds differ by over {2 * LIMIT}"
    print_targets((target, share(apart), apart.mean() >= 0.9))


def main() -> None:
    tables = chosen(__doc__, REGRESSION)
    pairs = run_cases(
        run_pair, ({"table": t, "n_iter": n} for n in (0, *SHORT_RUNS) for t in tables)
    )
    report_seeds(pairs[pairs["n_iter"] == 0])
    report_warnings(pairs)


if __name__ == "__main__":
    main()
