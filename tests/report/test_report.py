import base64
import html
import json
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib import pyplot
from sklearn.metrics import roc_auc_score

from rpms_sklearn import RPMSClassifier, RPMSRegressor, SSPRegressor, SSPSurvival

from ..helpers import SHORT_CHAINS, binary_table, mixed_table, quick, trial_table

pytestmark = SHORT_CHAINS

ODD = "<i>dose</i> $\\frac$ & {{ 1 }} 年齢"


class Page(HTMLParser):
    """The tags, the addresses and the text of a page, and the text of its images."""

    def __init__(self, source):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(source)
        images = [base64.b64decode(address.partition(",")[2]) for address in self.addresses]
        self.drawn = [text for i in images for text in ElementTree.fromstring(i).itertext()]
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += f" {data}"


@pytest.fixture(scope="module")
def written():
    X, y = mixed_table(400)
    X.loc[:1, "site"], y[:2] = "Smallville", y[:2] + 12
    X.loc[2, "age"] = 103.25
    X = X.rename(columns={"dose": ODD, "cough": "cough" + "_at_night" * 12})
    model = quick().fit(X[:300], y[:300])
    return model, X[300:], y[300:], model.report(X[300:], y[300:])


def test_the_page_tells_the_fit(written, tmp_path):
    model, X, y, report = written
    source = report.to_html(tmp_path / "page.html")
    before = pyplot.get_fignums()  # Other tests may have left some.
    model.report().to_html()
    assert (tmp_path / "page.html").read_bytes().decode() == source == report.to_html()
    page = Page(source)
    assert all(text in page.text for text in model.summarize_groups().descriptions)
    error = float(re.search(r"squared error lower is better (\S+)", page.text)[1])
    assert error == pytest.approx(np.sqrt(np.mean((model.predict(X) - y) ** 2)), abs=0.051)
    worst = max(value for name, value in model.rhat_.items() if name.startswith("prediction["))
    assert f"Predictions {worst:.2f}" in page.text
    assert "site 4 categories" in page.text
    assert "Observed" in page.drawn
    assert pyplot.get_fignums() == before


def test_the_page_stands_alone_and_names_stay_text(written):
    source = written[3].to_html()
    page = Page(source)
    assert not page.tags & {"i", "script", "link", "iframe"}
    assert len(page.addresses) >= 4
    assert all(address.startswith("data:image/svg+xml") for address in page.addresses)
    assert not re.search(r"https?:|url\(|@import", source)
    assert ODD in page.text
    assert ODD in page.drawn


def test_the_page_holds_no_individuals(written):
    page = Page(written[3].to_html())
    for text in (page.text, " ".join(page.drawn)):
        assert "Smallville" not in text
        assert "103" not in text.replace("103 rows", "").replace("(103)", "")
    assert "1 rarer" in page.text


def test_the_effect_of_a_rare_level_is_left_out():
    site = np.repeat(["north", "south", "Smallville"], [100, 96, 4])
    y = np.random.default_rng(0).normal(size=200) + 2 * (site == "south") + 6 * (site == site[-1])
    model = quick(noise="shared").fit(site[:, None], y)
    assert "Smallville" in str(model.summarize_groups())
    page = Page(model.report().to_html())
    assert "south vs north" in page.text
    assert "Smallville" not in page.text + " ".join(page.drawn)


X, Z = binary_table(200)
WITHIN = np.column_stack([np.floor(np.exp(Z)) + 0.5, np.floor(np.exp(Z)) + 2.5])


@pytest.mark.parametrize(
    ("model", "y", "phrase"),
    [
        (quick(SSPRegressor).paper(n_iter=40), Z, "Concentration"),
        (quick(link="log"), np.exp(Z).round(), "Effects are ratios"),
        (quick(RPMSClassifier, ordinal=True), np.digitize(Z, [0, 1]), "between classes"),
        (quick(SSPSurvival), np.column_stack([Z < 1.5, np.exp(Z)]), "Brier score of survival"),
        (quick(SSPSurvival), WITHIN, "Harrell's C"),
    ],
)
def test_every_kind_of_fit(model, y, phrase):
    text = Page(model.fit(X, y).report(X, y).to_html()).text
    assert phrase in text
    assert "the scores flatter it" in text


@pytest.mark.parametrize(
    ("estimator", "settings", "observe"),
    [
        (RPMSRegressor, {}, lambda z: z),
        (RPMSRegressor, {"link": "log"}, lambda z: np.exp(z / 2).round()),
        (RPMSClassifier, {}, lambda z: np.where(z > 1, "well", "ill")),
        (RPMSClassifier, {"ordinal": True}, lambda z: np.digitize(z, [0, 2])),
        (SSPSurvival, {}, lambda z: np.column_stack([z < 3, np.exp(np.minimum(z, 3) / 2)])),
    ],
)
def test_a_trial_holds_no_individuals(estimator, settings, observe):
    table, noise = trial_table(300)
    y = observe(np.where(table.sex == "male", 3.0, 0.5) * table.treated + noise)
    table["treated"] = np.where(table.treated, "drug", "placebo")
    table.loc[:1, "site"], table.loc[2, "age"], table.loc[3:4, "sex"] = "Smallville", 103.25, None
    table.loc[5:6, "treated"] = "Rarecillin"
    page = Page(quick(estimator, treatment="treated", **settings).fit(table, y).report().to_html())
    assert "The treatment" in page.text
    assert {"All (300)", "All, doubly robust (300)"} & set(page.drawn)
    assert {"Plain difference", "Plain ratio"} & set(page.drawn)
    assert not [text for text in page.drawn if re.search(r"\([1-4]\)$", text)]
    assert not re.search(r"Smallville|Rarecillin|103\.2", " ".join([page.text, *page.drawn]))


def test_two_classes_and_few_rows():
    y = np.where(Z > 1, "<yes>", "<no>")
    model = quick(RPMSClassifier).fit(X[:150], y[:150])
    text = Page(model.report(X[150:], y[150:]).to_html()).text
    area = roc_auc_score(y[150:], model.predict_proba(X[150:])[:, 1])
    assert f"ROC curve higher is better {area:.2f}" in text
    assert "too few to show calibration" in text
    assert "differences in P(y = <yes>)" in text
    with pytest.raises(ValueError, match="both X and y"):
        model.report(X)
    text = Page(quick(n_iter=2).fit(X[:3], Z[:3]).report().to_html()).text
    assert "Read with care" in text
    assert "not measured" in text


@pytest.mark.slow
@pytest.mark.parametrize("width", [360, 1280])
def test_in_a_browser(written, tmp_path, width):
    browser = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    assert browser, "This test needs Chromium."
    # Chromium's window cannot be as narrow as a phone, but a frame can.
    (tmp_path / "frame.html").write_text(
        f"""<meta charset="utf-8"><pre></pre><script>function measure(page) {{
            document.querySelector("pre").textContent = JSON.stringify({{
                overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
                images: [...page.images].map(image => image.naturalWidth),
                text: page.body.innerText,
            }});
        }}</script><iframe width="{width}" onload="measure(this.contentDocument)"
        srcdoc="{html.escape(written[3].to_html())}"></iframe>""",
        encoding="utf-8",
    )
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update", "--dump-dom"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags, f"--user-data-dir={tmp_path / 'profile'}"]
    dom = subprocess.run(
        [*command, (tmp_path / "frame.html").as_uri()], capture_output=True, check=True, timeout=120
    ).stdout.decode()
    seen = json.loads(html.unescape(re.search(r"<pre>(.*?)</pre>", dom, re.DOTALL)[1]))
    assert seen["overflow"] == 0
    assert len(seen["images"]) >= 4
    assert min(seen["images"]) > 0
    assert ODD in seen["text"]


def test_a_flat_fit_leads_with_its_clusters(written):
    X, y = mixed_table(300)
    X.loc[:1, "site"], y[:2] = "Smallville", y[:2] + 12
    model = quick(structure="flat", n_iter=400).fit(X.rename(columns={"dose": ODD}), y)
    source, clusters = model.report().to_html(), model.summarize_clusters()
    assert re.findall("<h2>(.*?)</h2>", source)[0] == "The clusters"
    assert re.findall(r"<h3>Cluster (\d+)", source) == list(
        map(str, np.flatnonzero(clusters.stable))
    )
    page = Page(source)
    assert f"{ODD} sign" in page.text
    assert "i" not in page.tags
    assert "Smallville" not in page.text
    assert "The clusters" not in written[3].to_html()
