"""What default fits find of groups that are planted on the covariates of real tables."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from rpms_sklearn import RPMSRegressor

from .common import print_row, print_targets, run_cases, share, watch
from .synthetic import plant
from .tables import load
from .trials import REPORTED

TABLES = ("nhanes_hba1c", "randhie_cost", "diabetes_progression", "ames_price")
SEEDS = range(3)


def run_case(kind: str, table: str, seed: int) -> dict[str, Any]:
    X, _ = load(table)
    y, group, differing = plant(X, kind, seed)
    model, warned = watch(RPMSRegressor(random_state=seed).fit, X, y)
    summary, _ = watch(model.summarize_groups)
    flagged, planted = summary.differs > 0.5, np.isin(summary.feature_names, differing)
    return {
        "n_groups": summary.n_groups,
        "right": summary.n_groups == group.max() + 1,
        "rand": adjusted_rand_score(group, summary.labels),
        "modified": summary.modifiers.max() >= REPORTED,
        "planted": flagged[planted],
        "others": flagged[~planted],
        "warned": warned,
    }


def pooled(fits: pd.DataFrame, column: str) -> np.ndarray:
    return np.concatenate(list(fits[column]))


def report(kinds: tuple[str, ...]) -> pd.DataFrame:
    """Fit and print every case. Return the fits, indexed by what was planted."""
    cases = product(kinds, TABLES, SEEDS)
    fits = run_cases(run_case, ({"kind": k, "table": t, "seed": s} for k, t, s in cases))
    columns = ("Groups, by seed", "Adjusted Rand", "`differs`: planted", "others", "Fits that warn")
    print_row("Planted", "Table", *columns, header=True)
    for (kind, table), rows in fits.groupby(["kind", "table"], sort=False):
        planted = pooled(rows, "planted")
        print_row(
            kind,
            f"`{table}`",
            ", ".join(map(str, rows["n_groups"])),
            *((f"{rows['rand'].mean():.2f}", share(planted)) if len(planted) else ("", "")),
            share(pooled(rows, "others")),
            share(rows["warned"]),
        )
    return fits.set_index("kind")


def main() -> None:
    fits = report(("noise", "one", "rule", "latent"))
    single, several = (fits.loc[k, "right"] for k in (["noise", "one"], ["rule", "latent"]))
    rule, latent = (fits.loc[kind, "rand"].mean() for kind in ("rule", "latent"))
    planted, others = (pooled(fits.loc["rule"], column) for column in ("planted", "others"))
    false = fits.loc[["noise", "one"], "modified"]
    print_targets(
        ('"one" and noise give one group every time', share(single), single.all()),
        ("under 5% of those fits report a modifier", share(false), false.mean() < 0.05),
        ('"rule" has an adjusted Rand index of at least 0.95', f"{rule:.3f}", rule >= 0.95),
        ('"latent" has one of at least 0.6', f"{latent:.3f}", latent >= 0.6),
        (
            "the count is right in nine cases of ten",
            f"{share(fits['right'])}; where there are several groups, {share(several)}",
            fits["right"].mean() >= 0.9,
        ),
        ('under "rule", `differs` flags the planted columns', share(planted), planted.all()),
        ("and under 2% of the others", share(others), others.mean() < 0.02),
    )


if __name__ == "__main__":
    main()
