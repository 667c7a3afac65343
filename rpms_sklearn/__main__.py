"""Run the paper's analysis on the NHANES checklist, or with --paper on synthetic patients."""

import argparse
import importlib.util
import warnings
from pathlib import Path

import numpy as np

from . import RPMSRegressor
from ._analysis import nhanes, symptoms


def _main() -> None:
    options = _parse_options()
    if options.compile:
        _compile()
        return
    settings = {"n_jobs": -1, "random_state": options.seed, "verbose": 1}
    if options.n_iter:
        settings["n_iter"] = options.n_iter
    (symptoms if options.paper else nhanes).analyse(settings, options.out)


def _parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m rpms_sklearn", description=__doc__)
    parser.add_argument(
        "--out", type=Path, default=Path("rpms_figures"), help="folder for figures and the report"
    )
    parser.add_argument(
        "--paper", action="store_true", help="fit the published models to synthetic symptoms"
    )
    parser.add_argument(
        "--n-iter", type=int, help="iterations of each chain, in place of each model's own"
    )
    parser.add_argument("--seed", type=int, default=0, help="seed of the rows and the chains")
    parser.add_argument("--compile", action="store_true", help="only compile the kernels, and exit")
    options = parser.parse_args()
    if options.compile:
        if vars(options) != vars(parser.parse_args(["--compile"])):
            parser.error("--compile runs no analysis, so it takes no other option")
        return options
    if (options.n_iter is not None and options.n_iter < 1) or not 0 <= options.seed < 2**32:
        parser.error("--n-iter must be positive, and --seed between 0 and 2**32 - 1")
    if importlib.util.find_spec("matplotlib"):
        try:
            options.out.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            parser.error(f"cannot make the folder {options.out} ({error.strerror}); set --out")
    return options


def _compile() -> None:
    """Run each kernel once, so that it is in the cache. All kinds of outcome use the same ones."""
    rng = np.random.default_rng(0)
    X, y = rng.random((40, 3)), rng.random(40)
    X[:, 2] = X[:, 2] > 0.5
    gappy = np.where(np.eye(*X.shape), np.nan, X)
    for structure, treatment in (("layered", 2), ("flat", None)):
        print(f"Compiling the {structure} model.", flush=True)
        for link, table in (("identity", X), ("log", gappy)):
            model = RPMSRegressor(
                link=link, structure=structure, treatment=treatment, n_iter=20, random_state=0
            )
            with warnings.catch_warnings(action="ignore"):  # The table and the fit mean nothing.
                model.fit(table, y)
                model.predict(X)
                model.predict(gappy)
                model.predict_proba(X)
                model.predict_quantiles(X, [0.5])
                model.contrast(gappy, 2, 0, 1)
                str(model.summarize_groups())
                str(model.summarize_clusters())
    print("Done.")


if __name__ == "__main__":
    _main()
