"""Columns that determine each other, rows that repeat, and gaps that were a word."""

import io
import itertools
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

from rpms_sklearn import SSPRegressor, datasets
from rpms_sklearn._tables.cautions import dependent_columns, repeats_caution
from rpms_sklearn._tables.encoding import Encoder
from rpms_sklearn._tables.reader import TableReader

from ..helpers import SHORT_CHAINS, quick, slow

pytestmark = SHORT_CHAINS


def patients(n=400, seed=0):
    rng = np.random.default_rng(seed)
    height = rng.normal(170, 9, n)
    return pd.DataFrame(
        {
            "age": rng.normal(60, 10, n).round(),
            "height": height.round(1),
            "weight": (rng.normal(26, 4, n) * (height / 100) ** 2).round(1),
            "treated": rng.integers(0, 2, n),
            "female": rng.integers(0, 2, n),
            "site": rng.choice(list("abcde"), n),
        }
    )


def encode(X):
    table = TableReader(X)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        encoder = Encoder.learn(table, "auto", standardize=True, intercept=True, profiled=False)
        return encoder, encoder.encode_training(table)[0]


def tied(X):
    return [{X.columns[index] for index in found} for found in dependent_columns(*encode(X))]


def cycle(values, X):
    return np.resize(values, len(X))


DERIVED = {
    "other dummy": (lambda X: 1 - X.treated, {"treated"}),
    "label": (lambda X: X.treated.map({0: "placebo", 1: "drug"}), {"treated"}),
    "code": (lambda X: X.site.map(dict(zip("abcde", [3, 1, 5, 2, 4], strict=True))), {"site"}),
    "region": (lambda X: X.site.isin(["a", "d"]), {"site"}),
    "square": (lambda X: X.age**2, {"age"}),
    "centred square": (lambda X: (X.age - 60) ** 2, {"age"}),
    "logarithm": (lambda X: np.log(X.weight).round(2), {"weight"}),
    "other unit": (lambda X: (X.weight * 2.2046).round(), {"weight"}),
    "threshold": (lambda X: X.age >= 65, {"age"}),
    "bands": (lambda X: pd.cut(X.age, [0, 50, 60, 70, 200]).astype(str), {"age"}),
    "dose": (lambda X: X.treated * cycle([10, 20, 40], X), {"treated"}),
    "dose with gaps": (lambda X: np.where(X.treated, cycle([10, 20, 40], X), np.nan), {"treated"}),
    "tick box": (lambda X: np.where(X.treated, "x", None), {"treated"}),
    "copy with gaps": (lambda X: X.age.where(cycle([True, True, False], X)), {"age"}),
    "sum": (lambda X: X.age + X.weight - 9 * X.female, {"age", "weight", "female"}),
    "ratio": (lambda X: (X.weight / (X.height / 100) ** 2).round(1), {"weight", "height"}),
    "interaction": (lambda X: X.age * X.treated, {"age", "treated"}),
    "centred interaction": (lambda X: (X.age - 60) * X.treated, {"age", "treated"}),
    "product of flags": (lambda X: X.female * X.treated, {"female", "treated"}),
}


@pytest.mark.parametrize("n", [100, 400, 5000])
@pytest.mark.parametrize("kind", DERIVED)
def test_a_derived_column_is_found(kind, n):
    X, (derive, sources) = patients(n), DERIVED[kind]
    assert tied(X.assign(new=derive(X))) == [{"new", *sources}]


def test_all_dummies_and_a_total_score():
    X = pd.get_dummies(patients())
    assert tied(X) == [{f"site_{letter}" for letter in "abcde"}]
    assert not tied(X.drop(columns="site_a"))
    items = pd.DataFrame(np.random.default_rng(0).integers(0, 4, (400, 20))).add_prefix("q")
    assert tied(items.assign(total=items.sum(axis=1), age=X.age)) == [{"total", *items}]


def test_twins_in_few_rows_or_both_rounded():
    assert tied(patients(24).assign(new=lambda X: 1 - X.treated)) == [{"new", "treated"}]
    X = patients().assign(inches=lambda X: (X.height / 2.54).round()).round()
    assert tied(X) == [{"height", "inches"}]


def test_twins_far_apart_in_a_wide_table():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 900)))
    X[899] = np.exp(X[3])
    assert tied(X) == [{3, 899}]


@pytest.mark.parametrize("seed", [0, *slow(1, 2, 3)])
@pytest.mark.parametrize("shape", [(12, 5), (30, 200), (300, 300), (2000, 12)])
def test_chance_and_correlation_are_not_reported(shape, seed):
    rng = np.random.default_rng(seed)
    normal = rng.normal(size=shape) + 2 * rng.normal(size=(shape[0], 1))
    gappy = np.where(rng.random((shape[0], 1)) < 0.3, np.nan, normal)
    counts = rng.poisson(np.exp(normal / 3 + 1))
    for values in (normal.round(), gappy.round(1), rng.random(shape) < 0.02, counts):
        encoded = encode(values)
        assert not dependent_columns(*encoded)
        assert not repeats_caution(*encoded)


def test_fit_and_contrast_name_the_columns():
    X = patients().assign(dose=lambda X: X.treated * cycle([10, 20, 40], X))
    with pytest.warns(UserWarning, match="determined by the rest.*: 'treated' and 'dose'"):
        model = quick(SSPRegressor, n_iter=10).fit(X, X.dose + X.age)
    model = pickle.loads(pickle.dumps(model))
    with pytest.warns(UserWarning, match="moves 'treated' and holds 'dose' fixed"):
        model.contrast(X, "treated", 0, 1)
    with pytest.warns(UserWarning, match="moves 'dose' and holds 'treated' fixed"):
        model.contrast(X, "dose", 0, 20)
    with warnings.catch_warnings(action="error"):
        assert "repeat" not in str(model.contrast(X, "age", 50, 70))


def visits(n, each, columns=slice(None)):
    X = patients(n).loc[:, columns]
    return X.loc[X.index.repeat(each)].reset_index(drop=True)


@pytest.mark.parametrize(
    "X",
    [
        visits(80, 8),
        visits(30, 4),
        visits(3000, 2),
        visits(200, 1 + np.arange(200) % 4),
        visits(80, 8).sample(frac=1, random_state=0),
        visits(80, 8, ["age", "treated", "female"]),
        visits(80, 5, ["weight", "treated"]),
        visits(80, 4).assign(week=lambda X: cycle([0, 4, 8, 12], X), pulse=patients(320, 1).age),
        visits(60, 5, ["age", "female"]),
        visits(150, 2, ["age"]),
        visits(80, 6).assign(**{f"lab{k}": patients(480, k + 1).height for k in range(8)}),
        visits(80, 6).assign(patient=lambda X: [f"p{row // 6}" for row in X.index]),
        visits(80, 4).assign(square=lambda X: X.age**2),
    ],
)
def test_several_rows_for_each_subject(X):
    assert "Rows repeat" in repeats_caution(*encode(X))


def test_repeats_are_not_taken_for_dependence():
    assert not tied(visits(60, 8).assign(lab=np.random.default_rng(0).random(60).repeat(8)))


def factorial(*levels):
    return pd.DataFrame(list(itertools.product(*levels)) * 4)


@pytest.mark.parametrize(
    "X",
    [
        patients(20_000)[["age", "treated", "female"]],
        patients(3000).sort_values(["age", "treated"]),
        patients(3000).sort_values(["site", "female", "treated", "age"], ascending=False),
        patients().assign(age=lambda X: (X.age - 60).cumsum() // 40),
        patients().assign(dose=lambda X: X.treated * X.age).sort_values("treated"),
        pd.concat([patients(), patients()[:20]]),
        patients().assign(square=lambda X: X.age**2, old=lambda X: X.age > 65),
        patients()[["age", "treated"]].assign(born=lambda X: 2020 - X.age),
        datasets.load_nhanes(return_X_y=True, as_frame=True)[0],
        factorial([0, 1], "abc", [10, 20, 40]),
        factorial(2.0 ** np.arange(12), "ab"),
        pd.DataFrame({"heat": np.arange(16), "time": np.arange(16) * 7 % 16}).loc[[*range(16)] * 5],
    ],
)
def test_repeats_that_need_no_subject(X):
    assert not repeats_caution(*encode(X))


def test_fit_and_a_printed_contrast_tell_of_repeats():
    X = visits(80, 8, ["age", "weight", "treated"])
    with pytest.warns(UserWarning, match="most have the same 'age', 'weight' and 'treated'"):
        model = quick(SSPRegressor, n_iter=10).fit(X, X.age + np.arange(640) % 7)
    assert "intervals are too narrow" in " ".join(str(model.contrast(X, "treated", 0, 1)).split())


@pytest.mark.parametrize("arms", [["None", "Drug"], ["NA", "Low", "High"]])
def test_an_arm_that_was_read_as_gaps(arms):
    typed = patients().assign(arm=lambda X: cycle(arms, X))
    X = pd.read_csv(io.StringIO(typed.to_csv(index=False)))
    y = 3.0 * (typed.arm == arms[1]) + np.random.default_rng(0).normal(size=len(X))
    model = quick(SSPRegressor).fit(X, y)
    with pytest.raises(ValueError, match=r"had missing values in fit.*fillna"):
        model.contrast(X, "arm", arms[0], arms[1])
    X = X.fillna(arms[0])
    assert model.fit(X, y).contrast(X, "arm", *arms[:2]).mean == pytest.approx(3, abs=0.6)
