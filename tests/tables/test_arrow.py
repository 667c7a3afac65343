"""Arrow's containers, and the types of polars that NumPy lacks."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from rpms_sklearn import SSPClassifier
from rpms_sklearn._tables.censoring import read_times
from rpms_sklearn._tables.classes import read_classes
from rpms_sklearn._tables.reader import TableReader, read_response

from ..helpers import SHORT_CHAINS, quick

pa = pytest.importorskip("pyarrow")
pytestmark = [
    SHORT_CHAINS,
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.DataConversionWarning"),
]

rng = np.random.default_rng(0)
DATA, Y = {"a": rng.integers(0, 2, 60), "b": rng.integers(1, 50, 60)}, rng.integers(0, 3, 60)
ORDER = ["low", "mid", "high", "unseen"]


def in_pandas(array):
    return pa.table({"y": array}).to_pandas(types_mapper=pd.ArrowDtype)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda y: y,
        lambda y: pa.chunked_array([y[:9], y[9:]]),
        lambda y: pa.table({"y": y}),
        lambda y: pa.record_batch({"y": y}),
        in_pandas,
        lambda y: in_pandas(y)["y"],
        lambda y: in_pandas(y)["y"].array,
    ],
)
def test_ordered_labels(wrap):
    ordered, unordered = (pa.array(pd.Categorical.from_codes(Y, ORDER, o)) for o in (True, False))
    positions, labels = read_classes(wrap(ordered), 60, ordinal=True)
    assert labels.tolist() == ORDER
    np.testing.assert_array_equal(positions, Y)
    with pytest.raises(ValueError, match="no order"):
        read_classes(wrap(unordered), 60, ordinal=True)


@pytest.mark.parametrize(
    ("X", "y"),
    [
        (pa.record_batch(DATA), pa.array(Y)),
        (pl.DataFrame(DATA).cast(pl.Int128), pl.Series(Y).cast(pl.Int128)),
        (pl.DataFrame(DATA).cast(pl.Int128), pl.DataFrame({"y": Y}).cast(pl.Int128)),
    ],
)
def test_record_batches_and_wide_integers(X, y):
    plain = pd.DataFrame(DATA)
    model = quick(SSPClassifier, ordinal=True, n_iter=4)
    expected = model.fit(plain, Y).predict_proba(plain)
    np.testing.assert_array_equal(model.fit(X, y).predict_proba(X), expected)
    np.testing.assert_array_equal(read_response(y, 60), Y)
    np.testing.assert_array_equal(read_times(X, 60), read_times(plain, 60))


def test_wide_integers_with_gaps():
    X = pl.DataFrame({"a": pl.Series([1, None, 2**100], dtype=pl.Int128)})
    np.testing.assert_array_equal(TableReader(X).column(0), [1, np.nan, 2.0**100])
    with pytest.raises(ValueError, match="missing value"):
        read_response(X["a"], 3)
