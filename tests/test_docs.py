"""The manual's examples, the docstrings' and the notebooks run, and the README prints its text."""

import doctest
import re
import warnings
from pathlib import Path

import pytest

import rpms_sklearn

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = r"[-+>]?\d(?:[\d,]*\d)?(?:\.\d+)?%?"
# Remarks that lie near their threshold in the README's fit, so that other draws add or drop them.
REMARKS = (
    r"  not linear.*|  the chains disagree on it"
    r"|The split by sex = male is in doubt:[^.]*\."
)


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def words_and_figures(text):
    text = " ".join(re.sub(REMARKS, "", text).split()).replace(" ]", "]")
    return re.sub(NUMBER, "#", text), re.findall(NUMBER, text), text


def value(figure):
    return float(figure.replace(",", "").strip(">%"))


def tolerances(text):
    """Yield, for each figure, how far Monte Carlo error may move it."""
    estimates = list(re.finditer(rf"{NUMBER} \(({NUMBER}) to ({NUMBER})\)", text))
    for figure in re.finditer(NUMBER, text):
        own = [e for e in estimates if e.start() <= figure.start() < e.end()]
        if own:
            yield 0.4 * (value(own[0][2]) - value(own[0][1]))
        elif text[: figure.start()].endswith("probability "):
            yield 15.0
        elif "." in figure[0] and not text[: figure.start()].endswith("mean systolic "):
            yield max(0.25 * abs(value(figure[0])), 0.025)
        else:
            yield 0.0  # It comes from the table, and not from the draws.


def test_readme_prints_what_it_shows(capsys):
    with warnings.catch_warnings(action="error"):
        exec(examples(PAGES[0])[1], {})
    shown = re.search(r"^```text\n(.*?)^```", PAGES[0].read_text(encoding="utf-8"), re.M | re.S)
    words, figures, text = words_and_figures(shown[1])
    printed_words, printed_figures, _ = words_and_figures(capsys.readouterr().out)
    assert printed_words == words
    for printed, figure, tolerance in zip(printed_figures, figures, tolerances(text), strict=True):
        assert abs(value(printed) - value(figure)) <= tolerance, f"{printed} is shown as {figure}"


def docstring_examples():
    """Return those of the public names and their methods, once each."""
    modules = rpms_sklearn, rpms_sklearn.datasets, rpms_sklearn.plotting
    things = [getattr(module, name) for module in modules for name in module.__all__]
    for kind in [thing for thing in things if isinstance(thing, type)]:
        things += [getattr(kind, name) for name in dir(kind) if not name.startswith("_")]
    own = (t for t in things if str(getattr(t, "__module__", "")).startswith("rpms_sklearn"))
    return dict(sorted((t.__qualname__, t.__doc__) for t in own if ">>>" in (t.__doc__ or "")))


@pytest.mark.slow
@pytest.mark.parametrize("name", docstring_examples())
def test_docstring_examples(name):
    test = doctest.DocTestParser().get_doctest(docstring_examples()[name], {}, name, None, 0)
    assert doctest.DocTestRunner().run(test).failed == 0


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if examples(p)], ids=lambda p: p.name)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(examples(page)), page.name, "exec"), {"__name__": "__main__"})
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert not [target for target in targets if not (page.parent / target).exists()]


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda p: p.stem)
def test_notebook_runs_and_has_its_outputs(path, tmp_path, monkeypatch):
    import nbclient
    import nbformat

    def n_figures():
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        return sum("image/png" in output.get("data", {}) for output in outputs)

    notebook = nbformat.read(path, as_version=4)
    stored = n_figures()
    monkeypatch.delenv("MPLBACKEND")
    nbclient.execute(notebook, cwd=str(tmp_path))
    assert n_figures() == stored > 0
