import os

# Two workers share the cores, and the tests' small matrices gain nothing from threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from .helpers import SETTLED, STRUCTURES, flat, mixed_table, quick, trial_table

os.environ.setdefault("MPLBACKEND", "agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_itemcollected(item):
    if item.path.parent.name == "studies":
        item.add_marker("study")


def pytest_collection_modifyitems(items):
    """Give one worker the flat sampler's tests first, while the other compiles the layered one."""
    items.sort(key=lambda item: item.path.parent.name != "exactness" or "layered" in item.path.name)


@pytest.fixture(scope="session")
def mixed():
    """A table with every column type and some gaps, and a model of it. Do not change them."""
    X, y = mixed_table()
    X.loc[::17, "age"] = None
    X.loc[3::23, "site"] = None
    return quick(n_iter=400, max_draws=200).fit(X, y), X, y


@pytest.fixture(scope="session")
def mixed_flat(mixed):
    _, X, y = mixed
    return flat(n_iter=400, max_draws=200).fit(X, y), X, y


@pytest.fixture(params=STRUCTURES)
def mixed_either(request):
    return request.getfixturevalue("mixed" if request.param == "layered" else "mixed_flat")


@pytest.fixture(scope="session")
def trial():
    """A trial in which men gain 3 and women 1, and a model of it. Some lack their sex or age."""
    X, noise = trial_table()
    y = 0.05 * X.age + np.where(X.sex == "male", 3.0, 1.0) * X.treated + noise
    X.loc[::40, "sex"] = None
    X.loc[1::40, "age"] = None
    return quick(treatment="treated", **SETTLED).fit(X, y), X, y
