"""Whether four chains agree when started from 1, 5, 20 and 50 clusters."""

import argparse
from functools import partial

from rpms_sklearn import RPMSRegressor, SSPRegressor

from .common import MAIN_TRACES, print_row, seconds, warm_up
from .tables import REAL_TABLES, load

MODELS = {
    "RPMS": RPMSRegressor,
    "paper+intercept": partial(RPMSRegressor.paper, fit_intercept=True),
    "paper": RPMSRegressor.paper,
    "SSP": SSPRegressor,
    "single-row": partial(RPMSRegressor, cluster_moves="none"),
}
TABLES = ["luts_like", *REAL_TABLES]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=["RPMS"])
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    options = parser.parse_args()
    warm_up()
    columns = ("Clusters", "R-hat: k", "α", "λ", "log-lik.", "Least ESS", "ESS per CPU s")
    print_row("Model", "Table", "Seed", *columns, header=True)
    for name in options.models:
        for table in options.tables:
            for seed in options.seeds:
                model = MODELS[name](
                    init_clusters=[1, 5, 20, 50],
                    n_iter=10_000,
                    burn_in=2000,
                    n_jobs=-1,
                    random_state=seed,
                )
                cpu = seconds(model.fit, *load(table))
                ess = min(model.ess_[trace] for trace in MAIN_TRACES)
                rhats = [f"{model.rhat_[trace]:.3f}" for trace in MAIN_TRACES]
                count = f"{model.trace_['n_clusters'].mean():.1f}"
                print_row(name, f"`{table}`", seed, count, *rhats, f"{ess:.0f}", f"{ess / cpu:.3g}")


if __name__ == "__main__":
    main()
