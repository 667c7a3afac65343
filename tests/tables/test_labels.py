"""Labels as people type them: categories, ids and causes, and a row of totals."""

import pickle
import warnings
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd
import pytest

from rpms_sklearn import CompetingRisks, RPMSRegressor, RPMSSurvival
from rpms_sklearn._tables.causes import read_causes
from rpms_sklearn._tables.encoding import Encoder
from rpms_sklearn._tables.labels import REVISION
from rpms_sklearn._tables.reader import TableReader
from rpms_sklearn._tables.units import NEW, Units

from ..helpers import SHORT_CHAINS, quick, trial_table

pytestmark = [pytest.mark.filterwarnings("error::UserWarning"), SHORT_CHAINS]


def table(cells):
    return TableReader(pd.DataFrame({"id": pd.Series(cells, dtype=object)}))


def units(cells):
    return Units.learn(table(cells), 0)


def encode(X, **settings):
    flags = {"standardize": True, "intercept": True, "profiled": True}
    return Encoder.learn(TableReader(X), "auto", **flags | settings)


def test_a_category_is_printed_in_its_commonest_spelling():
    X = pd.DataFrame({"ward": ["wEST", *["West"] * 9, "east\u200b", *["East"] * 19]})
    assert encode(X).columns[0].labels == ["East", "West"]
    assert encode(X, revision=2).columns[0].labels == ["east\u200b", "wEST"]


def test_ids_that_look_the_same_are_one_unit_in_fit_and_in_prediction():
    found = units(["North  A", "North A", "North A", "North\u00a0A", "7", 7, 7.0, "7.0", "007"])
    assert found.labels == ["North A", 7, "007"]
    assert found.codes.tolist() == [0, 0, 0, 0, 1, 1, 1, 1, 2]
    new = table([" North\u2009A", "7.0", "07", None])
    assert found.read(new, REVISION).tolist() == [0, 1, NEW, NEW]


def test_ids_that_are_nearly_alike_are_apart_without_a_notice():
    ids = ["P-1", "P-11", "P1", "P_1", "1.1", "1.10", "1e2", "100", 10**17, 10**17 + 1]
    assert units(ids * 2).labels == ids


def test_ids_that_differ_in_case_are_merged_and_named():
    with pytest.warns(UserWarning, match="merged: 'NORTH' and 'North' in column 'id'"):
        found = units(["NORTH", "North", "North", "South", "South"])
    assert found.labels == ["North", "South"]
    with pytest.warns(UserWarning, match="merged: 'South' and 'south'"):
        assert found.read(table(["south"]), REVISION).tolist() == [1]
    assert found.read(table(["south"]), 2).tolist() == [NEW]


def test_generated_keys_that_differ_in_case_are_kept_apart_and_named():
    keys = ["x7Kq", "x7kQ", "aB3d", "zzQ1"]
    with pytest.warns(UserWarning, match="kept apart.*'x7Kq' and 'x7kQ'"):
        found = units(keys * 2)
    assert found.read(table([*keys, "AB3D"]), REVISION).tolist() == [0, 1, 2, 3, NEW]


@pytest.mark.parametrize("mark", ["NA", ".", "?", "n/a", "Unknown"])
@pytest.mark.parametrize("prefix", ["", "P-"])
def test_a_mark_among_numbered_ids_is_a_blank(mark, prefix):
    with pytest.warns(UserWarning, match=r"blank in 2 row\(s\), counting"):
        found = units([f"{prefix}1", mark, f"{prefix}2", mark, f"{prefix}1"])
    assert found.codes.tolist() == [0, 1, 2, 3, 0]
    assert found.labels[1::2] == [None, None]
    assert found.read(table([mark]), REVISION).tolist() == [NEW]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["ZA", "NA", "BW"] * 2, r"unknown id.*'NA' \(2 rows\)"),
        ([1, 2, 3] * 2 + [999] * 5, r"unknown id.*999 \(5 rows\)"),
        ([1e17, 2e17] * 2, "more digits than a float holds"),
    ],
)
def test_doubtful_ids_are_named(cells, message):
    with pytest.warns(UserWarning, match=message):
        assert len(units(cells).labels) == len(set(cells))


def test_the_largest_site_may_be_number_nine():
    assert len(units([*range(10)] * 2 + [9] * 20).labels) == 10


def test_long_ids_keep_their_digits_beside_a_blank():
    (X, y), ids = trial_table(120), [10**17 + patient for patient in range(30)]
    X["patient"] = pd.array([None, *(ids * 4)[1:]], dtype="Int64")
    with pytest.warns(UserWarning, match="blank in 1 row"):
        model = quick(random_intercept="patient").fit(X, y)
    assert set(model.random_effects().unit.dropna()) == set(ids)


def test_a_stored_model_keeps_its_units_and_continues():
    X, y = trial_table(120)
    X["clinic"] = ["A 1", "a 1", "A  1", "NA", "B 2", "C 3"] * 20
    exact = Units(4, list(X.clinic[:6]), np.arange(120) % 6)
    with mock.patch.object(Units, "learn", return_value=exact):
        model = quick(random_intercept="clinic").fit(X, y)
    problem = replace(model._fit.problem, encoder=replace(model._fit.problem.encoder, revision=2))
    model._fit = replace(model._fit, problem=problem)
    stored = pickle.loads(pickle.dumps(model)).set_params(warm_start=True).fit(X, y)
    assert stored.random_effects().unit.tolist() == exact.labels
    assert stored._predictive(X).unit.tolist() == exact.codes.tolist()


def causes(labels, censored="no event"):
    y = pd.DataFrame({"cause": labels, "time": np.arange(1.0, len(labels) + 1)})
    return read_causes(y, len(y), censored, REVISION)


def test_causes_that_look_the_same_are_one():
    found, y = causes(["RELAPSE", "relapse", "relapse", "death", "no\u00a0event", "No  event"])
    assert found.tolist() == ["death", "relapse"]
    assert y[:, 2].tolist() == [1, 1, 1, 0, -1, -1]


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["no event", "no_event"], "'no event' and 'no_event' in column 'cause'"),
        (["no event."], "'no event' and 'no event.'"),
        (["no event", "relapse."], "'relapse' and 'relapse.'"),
        (["no event", "NA"], "a cause of its own: 'NA'"),
    ],
)
def test_doubtful_causes_are_named(labels, message):
    with pytest.warns(UserWarning, match=message):
        causes(["relapse", "death", *labels])


def test_a_cause_is_asked_for_in_any_spelling():
    X, noise = trial_table(90)
    y = pd.DataFrame({"cause": ["non fatal", "fatal", "none"] * 30, "time": np.exp(noise)})
    model = CompetingRisks(quick(RPMSSurvival), censored="none").fit(X, y)
    asked = (model.contrast(X, "treated", 0, 1, cause=c) for c in ("non fatal", "Non\u00a0fatal"))
    assert next(asked).mean == next(asked).mean
    assert model.score(X, y.replace("non fatal", "non  fatal")) == model.score(X, y)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"age": None}, "position 100 looks like a row of totals: 5.* in column 'age'"),
        ({"site": "Total"}, "position 100 looks like a row of totals: column 'site' says 'Total'"),
    ],
)
def test_a_row_of_totals_gets_a_notice(row, message):
    X = trial_table(100)[0].assign(age=lambda X: X.age - 5)
    encode(X)
    X.loc[100] = {name: value or X[name].sum() for name, value in row.items()}
    with pytest.warns(UserWarning, match=message):
        encode(X)


def test_totals_are_found_after_sorting_and_beside_ids():
    X, y = trial_table(100)
    X.loc[100] = X[["age", "treated"]].sum()
    with pytest.warns(UserWarning, match="position 50 looks like a row of totals"):
        encode(X.iloc[np.roll(np.arange(101), 51)])
    X = X[:100].assign(patient=[*(f"P{row // 3}" for row in range(99)), "TOTAL:"])
    with pytest.warns(UserWarning, match="column 'patient' says 'TOTAL:'"):
        quick(RPMSRegressor, random_intercept="patient").fit(X, y)


def test_skewed_columns_are_seldom_taken_for_totals():
    rng = np.random.default_rng(0)
    with warnings.catch_warnings(record=True, action="always") as caught:
        for _ in range(100):
            encode(np.c_[rng.lognormal(0, 2, (40, 3)), rng.poisson(0.2, (40, 3))])
    assert not [w for w in caught if "totals" in str(w.message)]
