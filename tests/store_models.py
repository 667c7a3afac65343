"""Add the stored models of a new format version: `python -m tests.store_models`."""

import json
import pickle

import numpy as np
import pandas as pd

from rpms_sklearn._estimators import storage

from .helpers import ESTIMATORS, quick
from .test_storage import STORED, answers

if __name__ == "__main__":
    X = pd.read_csv(STORED / "table.csv")
    y = X.pop("y")
    for estimator in ESTIMATORS:
        for name, make in (("default", estimator), ("paper", estimator.paper)):
            model = quick(make, n_iter=60, max_draws=20).fit(X, y)
            path = STORED / f"v{storage.FORMAT_VERSION}_{estimator.__name__}_{name}.pickle"
            with path.open("xb") as file:  # Never replace what a release wrote.
                pickle.dump(model, file, protocol=4)
            expected = {key: np.asarray(v).tolist() for key, v in answers(model, X[:8]).items()}
            path.with_suffix(".json").write_text(json.dumps(expected) + "\n")
