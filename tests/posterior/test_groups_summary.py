"""What a summary of the groups says, in words and numbers."""

import dataclasses
import io
import re
import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rpms_sklearn import _wording as wording
from rpms_sklearn._posterior.groups.descriptions import describe
from rpms_sklearn._posterior.groups.sample import sample_rows

from ..helpers import SETTLED, SHORT_CHAINS, assert_on_one_screen, quick

pytestmark = SHORT_CHAINS

RNG = np.random.default_rng(0)
PEOPLE = pd.DataFrame(
    {
        "age": RNG.integers(20, 90, 900),
        "dose": RNG.normal(0.005, 0.001, 900),
        "smoker": RNG.choice(["no", "yes"], 900),
        "site": RNG.choice(["north", "south", "west"], 900),
        "crp": np.where(RNG.random(900) < 0.3, np.nan, RNG.normal(size=900)),
    }
)
EXACT = " (fits 100% of members; 100% who fit are members)"


def sentences(chance, **settings):
    problem = quick(n_iter=2, **settings).fit(PEOPLE, PEOPLE.dose)._fit.problem
    chances = np.column_stack([chance, 1.0 - chance])
    return [rule.sentence() for rule in describe(problem.encoder, sample_rows(problem), chances)]


@pytest.mark.parametrize(
    ("query", "inside", "outside"),
    [
        ("age > 61", "age > 61", "age ≤ 61"),
        ("age > 61 and smoker == 'yes'", "age > 61 and smoker = yes", "age ≤ 61 or smoker = no"),
        ("site == 'west'", "site = west", "site ≠ west"),
        ("crp != crp", "crp is missing", "crp is known"),
        ("dose > 0.0055", "dose > 0.0055", "dose ≤ 0.0055"),
    ],
)
def test_planted_rules_are_told_as_planted(query, inside, outside):
    for sentence, rule in zip(sentences(1.0 * PEOPLE.eval(query)), (inside, outside), strict=True):
        assert sorted(sentence.split()) == sorted((rule + EXACT).split())


def test_the_match_is_counted():
    is_member = (PEOPLE.smoker == "yes") ^ (np.arange(900) % 10 == 0)
    fits = PEOPLE.smoker == "yes"
    assert sentences(1.0 * is_member)[0] == (
        f"smoker = yes (fits {fits[is_member].mean():.0%} of members; "
        f"{is_member[fits].mean():.0%} who fit are members)"
    )


def test_no_rule_is_made_up():
    unknown = ["the covariates cannot tell who belongs"] * 2
    assert sentences(1.0 * (np.random.default_rng(1).random(900) < 0.3)) == unknown
    assert sentences(1.0 * (PEOPLE.age > 61), grouping_features=["dose", "site"]) == unknown


@pytest.mark.parametrize(
    ("figures", "expected"),
    [
        ((1.23456, 1.0123, 1.4567), ("+1.23", "1.01 to 1.46")),
        ((0.0004, -0.0003, 0.31), ("0", "0 to 0.31")),
        ((-12345.6, -15012.0, -9876.0), ("-12,300", "-15,000 to -9,900")),
        ((3.21e-9, 1e-9, 5.55e-9), ("+3.2e-09", "1.0e-09 to 5.6e-09")),
        ((1.00212, 1.00101, 1.00333, True), ("×1.0021", "1.0010 to 1.0033")),
        ((2.345, 0.0123, 456.0, True), ("×2.3", "0.012 to 460")),
    ],
)
def test_digits_follow_the_uncertainty(figures, expected):
    assert wording.estimate(*figures[:3], is_ratio=figures[3:] == (True,)) == expected


@given(st.floats(-1e12, 1e12), st.floats(1e-9, 1e9))
def test_a_rounded_cut_stays_between_its_neighbours(low, gap):
    high = max(low + gap, np.nextafter(low, np.inf))
    assert low <= wording.roundest(low, high) < high


def test_two_groups_in_print(mixed):
    summary = mixed[0].summarize_groups()
    shared, first, second = re.split(r"Group \d", str(summary))
    assert "2 groups differ" in shared
    assert "dose" not in shared
    for group, (text, term, truth) in enumerate([(first, "cough", -3.0), (second, "dose", 1.5)]):
        assert f"{summary.sizes[group]} rows" in text
        assert summary.descriptions[group] in text
        figures = re.search(rf"{term}.* ([-+][\d.]+) \((\S+) to (\S+)\)", text).groups()
        row = summary.to_frame().set_index(["group", "term"]).loc[group, term]
        expected = row[["effect", "effect_lower", "effect_upper"]].to_numpy(float)
        np.testing.assert_allclose(np.array(figures, float), expected, atol=0.051)
        assert row["coef"] == pytest.approx(truth, abs=0.5)
    assert summary.descriptions[1].startswith("age > ")
    assert "max_groups" in str(mixed[0].summarize_groups(max_groups=1))
    assert "no evidence" not in str(mixed[0].summarize_groups(max_groups=1))


def test_one_group_with_a_bend():
    rng = np.random.default_rng(0)
    y = 0.2 * np.abs(PEOPLE.age - 55) + 1000 * PEOPLE.dose + rng.normal(size=900)
    summary = quick(**SETTLED).fit(PEOPLE, y).summarize_groups()
    text = str(summary)
    assert "not linear for age" in text or "age: " in text
    assert summary.descriptions == ["everyone"]
    assert "no evidence that effects differ" in text
    told = " ".join(f"{e.term.label()} {e.remark}" for e in summary._account.shared)
    bend = np.array(
        re.search(r"age.* not linear: (\S+) per unit up to (\S+), then (\S+)", told).groups(), float
    )
    np.testing.assert_allclose(bend, [-0.2, 55, 0.2], rtol=0.15)
    high, low, dose = re.search(r"dose: (\S+) vs (\S+) +(\S+) \([^)]*\)$", text, re.M).groups()
    assert float(dose) / (float(high) - float(low)) == pytest.approx(1000, rel=0.15)
    assert "site" not in text


def test_a_column_that_acts_only_through_the_gates_has_its_effect_told():
    rng = np.random.default_rng(0)
    y = np.where(PEOPLE.smoker == "yes", 8.0, 0.0) + rng.normal(size=900)
    text = str(quick(regression_features=["dose"]).fit(PEOPLE, y).summarize_groups())
    effect = re.search(r"smoker: yes vs no +(\S+) \(", text)[1]
    assert float(effect) == pytest.approx(8.0, abs=0.3)


def test_disagreement_is_told(mixed):
    model = quick(n_iter=4).fit(*mixed[1:])
    summary = model.summarize_groups()
    assert "The chains disagree" in str(summary)
    assert "The chains disagree" in summary._repr_html_()
    calm = dataclasses.replace(summary._account, chains_agree=True)
    assert "disagree" not in str(dataclasses.replace(summary, _account=calm))


@pytest.fixture(scope="module")
def crowded():
    """A summary of 1,000 columns with long, odd names."""
    rng = np.random.default_rng(0)
    names = [f"<b>Größe 年齢</b>\n{'of a very long name ' * 9}{i}" for i in range(1000)]
    X = pd.DataFrame(rng.random((300, 1000)) < 0.5, columns=names)
    y = X.iloc[:, :60] @ np.geomspace(1e6, 1e3, 60)
    return quick(n_iter=20, max_draws=10).fit(X, y).summarize_groups()


@pytest.mark.parametrize("encoding", ["utf-8", "ascii", "cp1252"])
@pytest.mark.parametrize("n_groups", [1, 2, 5, 6, 14, 30])
def test_any_summary_fits_one_screen(crowded, mixed, monkeypatch, n_groups, encoding):
    account = dataclasses.replace(crowded._account, chains_agree=False)
    effects = crowded._account.shared[:1] * 200
    group = mixed[0].summarize_groups()._account.groups[0]
    condition = group.who.conditions[0]._replace(name=crowded.feature_names[7])
    group = group._replace(who=group.who._replace(conditions=[condition] * 3), effects=effects)
    vars(account).update(groups=[group] * n_groups, shared=effects)
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    summary = dataclasses.replace(crowded, _account=account)
    print(summary)
    assert_on_one_screen(text := str(summary))
    n_told = len(re.findall(r"^(Group )?\d+(:| \()", text, re.MULTILINE))
    assert n_told == (n_groups if n_groups > 1 else 0) or (n_groups == 30 and "smaller" in text)
    assert len(re.findall(r"; \d+ more$", text, re.MULTILINE)) == n_told + 1


def test_names_stay_text_in_a_notebook(crowded):
    page = ElementTree.fromstring(crowded._repr_html_().replace("<br>", ""))
    assert page.find(".//b") is None
    assert page.find(".//td").text.startswith("<b>Größe 年齢</b> of a very")
