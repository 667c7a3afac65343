"""What shows only in a fresh process. Those marked slow compile everything anew."""

import gc
import io
import os
import re
import shutil
import signal
import subprocess
import sys
import textwrap
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import joblib
import numba
import numpy as np
import pytest

import rpms_sklearn
from rpms_sklearn import RPMSRegressor, datasets
from rpms_sklearn._compiled import kernel, step
from rpms_sklearn._compiled.hooks import pipelines
from rpms_sklearn._sampler.flat import sampler as flat_sampler
from rpms_sklearn._sampler.layered import engine
from rpms_sklearn._sampler.updates.rows import fill

from ..helpers import SHORT_CHAINS, binary_table, quick

pytestmark = SHORT_CHAINS


def run(code, cwd, **environment):
    command = [sys.executable, "-c", textwrap.dedent(code)]
    result = subprocess.run(
        command, cwd=cwd, env=os.environ | environment, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    return result


def test_importing_compiles_nothing_and_loads_no_extra(tmp_path):
    code = """
        import sys
        from numba.core import event
        import sklearn.compose, sklearn.pipeline  # These load pandas if they find it.
        before = set(sys.modules)
        with event.install_recorder("numba:compile") as compiled:
            import rpms_sklearn
        extras = {"matplotlib", "arviz", "xarray", "dask", "polars", "pandas"}
        print(len(compiled.buffer), sorted(extras & set(sys.modules) - before))
    """
    assert run(code, tmp_path).stdout == "0 []\n"


def test_importing_with_the_compiler_off(tmp_path):
    code = "import rpms_sklearn; print(rpms_sklearn.RPMSRegressor())"
    assert run(code, tmp_path, NUMBA_DISABLE_JIT="1").stdout == "RPMSRegressor()\n"


def test_a_silent_fit_leaves_the_process_as_it_was(tmp_path):
    code = """
        import multiprocessing, threading, warnings
        from rpms_sklearn import RPMSRegressor
        warnings.simplefilter("ignore")
        for structure in ("layered", "flat"):
            RPMSRegressor(structure=structure, n_iter=20).fit([[0], [1]] * 9, [0, 5] * 9)
        print(threading.active_count(), multiprocessing.get_start_method(allow_none=True))
    """
    result = run(code, tmp_path)
    assert (result.stdout, result.stderr) == ("1 None\n", "")


@pytest.mark.parametrize("verbose", [0, 1])
@pytest.mark.parametrize("kind", ["none", "bare"])
def test_a_fit_needs_little_of_stderr(kind, verbose, monkeypatch, capsys):
    written = []
    bare = SimpleNamespace(write=written.append, flush=lambda: None)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", bare if kind == "bare" else None)
        quick(verbose=verbose).fit(*binary_table())
    assert ("Sampling" in "".join(written)) == (kind == "bare" and verbose == 1)
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("is_terminal", [False, True])
def test_compiling_the_sampler_is_announced_on_a_terminal(is_terminal, monkeypatch, tmp_path):
    def run_sweeps():
        pass

    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(sys, "stderr", stream)
    kernel(run_sweeps)()
    assert stream.getvalue().count("Compiling") == is_terminal


@pytest.mark.slow
def test_a_mapped_model_in_a_fresh_process(mixed, tmp_path):
    model, X, y = mixed
    joblib.dump(model, tmp_path / "model")
    joblib.dump((X, y), tmp_path / "data")
    code = """
        import joblib
        model, (X, y) = joblib.load("model", mmap_mode="r"), joblib.load("data")
        results = [model.predict(X), model.predict(X[5:6]), model.summarize_clusters().labels]
        joblib.dump([*results, model.set_params(warm_start=True).fit(X, y).n_iter_], "results")
    """
    means = model.predict(X)
    expected = [means, means[5:6], model.summarize_clusters().labels, 800]
    run(code, tmp_path)
    np.testing.assert_equal(joblib.load(tmp_path / "results"), expected)


@pytest.mark.skipif(sys.platform == "win32", reason="Sends a POSIX signal.")
@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("module", [engine, flat_sampler], ids=["layered", "flat"])
def test_ctrl_c_abandons_a_sweep_and_keeps_the_previous_fit(n_jobs, module, monkeypatch):
    small, response = binary_table()
    model = quick().fit(small, response)
    expected, sweeps, started, outcomes = model.predict(small), module.run_sweeps, [], []

    def interrupt_once_sampling(*args):
        if threading.current_thread() is threading.main_thread():  # It only compiles.
            return sweeps(*args)
        if module is flat_sampler and not args[5].fresh_aux:  # The quick first updates.
            return sweeps(*args)
        if module is engine:  # Its sweeps are short, so it stops between two of very many.
            moves, trace = args[5].but(components__n_tries=0), args[7]
            args = (*args[:5], moves, args[6], np.zeros((50_000, trace.shape[1])))
        assert not any(outcomes), "The fit went on after Ctrl-C."
        with lock:
            started.append(True)
            if len(started) == n_jobs:
                os.kill(os.getpid(), signal.SIGINT)
        n_made = sweeps(*args)
        outcomes.append(n_made == len(args[7]) if module is engine else n_made)
        return 0 if module is engine else n_made

    lock = threading.Lock()
    monkeypatch.setattr(module, "run_sweeps", interrupt_once_sampling)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    model.set_params(
        n_jobs=n_jobs, **{} if module is engine else {"sampler": "neal8", "n_aux": 1000}
    )
    gc.disable()  # Python drops an interrupt that falls in a finalizer of other tests' garbage.
    try:
        with pytest.raises(KeyboardInterrupt):
            model.fit(*datasets.make_luts(3000, random_state=0))
    finally:
        gc.enable()
        signal.signal(signal.SIGINT, handler)
    while len(outcomes) < len(started):
        time.sleep(0.01)
    assert len(outcomes) >= n_jobs
    assert not any(outcomes), "Every running sweep must end unfinished."
    np.testing.assert_array_equal(model.predict(small), expected)


@pytest.mark.slow
def test_command_line(tmp_path, monkeypatch, capsys):
    from rpms_sklearn.__main__ import _main

    monkeypatch.setattr(sys, "argv", ["", "--out", str(tmp_path)])
    _main()
    lines = capsys.readouterr().out.splitlines()
    first = next(i for i, line in enumerate(lines) if line.startswith("Held-out Brier"))
    scores = {line[:16].strip(): float(line.split()[-1]) for line in lines[first + 2 : first + 6]}
    assert max(scores["RPMS"], scores["Default"]) < scores["Base rate"] - 0.02
    assert scores["RPMS"] < scores["SSP"]
    assert sum(line.endswith("alpha, noise, sparsity, slab, P(y > t).") for line in lines) == 2
    assert not [line for line in lines if "; not in " in line or "chains disagree after" in line]
    assert [line[:10] for line in lines if ", stability " in line][:2] == [
        "Cluster 0:",
        "Cluster 1:",
    ]
    means = [float(line.split()[-1]) for line in lines if ", mean HbA1c (%) " in line]
    assert len(means) >= 8
    assert 5 < min(means) < 6 < 7 < max(means) < 10
    effects = [line.split() for line in lines if " sure, " in line and line.endswith(" rows")]
    assert min(int(effect[-2]) for effect in effects) >= 5
    names = {effect[0] for effect in effects}
    assert "diabetes" in names
    assert not names & {"insured", "tired"}
    assert len(list(tmp_path.glob("*.png"))) == 10
    assert not (tmp_path / "groups.png").exists()
    assert "held-out rows:" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_compile_leaves_nothing_to_compile(tmp_path):
    command = [sys.executable, "-m", "rpms_sklearn", "--compile"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    subprocess.run(command, cwd=tmp_path, env=environment, check=True)
    assert [path.name for path in tmp_path.iterdir()] == ["cache"]
    code = """
        import numpy as np, rpms_sklearn as rpms
        from numba.core import event
        X, y = rpms.datasets.make_luts(300, random_state=0)
        X = np.where(np.eye(*X.shape), np.nan, X)
        cases = [
            (rpms.RPMSRegressor(), y),
            (rpms.RPMSRegressor.paper(), y),
            (rpms.SSPRegressor(link="log"), np.exp(y).round()),
            (rpms.RPMSClassifier(ordinal=True), np.digitize(y, np.quantile(y, [0.3, 0.6]))),
            (rpms.SSPSurvival(), np.column_stack([y < 2, np.exp(y)])),
        ]
        with event.install_recorder("numba:compile") as compiled:
            for model, outcome in cases:
                model.set_params(n_iter=20, burn_in=None, random_state=0).fit(X, outcome)
                model.predict(X), model.contrast(X, 0, 0, 1), model.summarize_clusters("vi")
                str(model.summarize_groups()), model.report(X, outcome)
        print(len(compiled.buffer))
    """
    assert run(code, tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache")).stdout == "0\n"


@pytest.mark.slow
def test_with_no_writable_folder(tmp_path):
    # Files in place of the folders stop even a superuser.
    package = tmp_path / "rpms_sklearn"
    shutil.copytree(
        Path(rpms_sklearn.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    for source in package.rglob("__init__.py"):
        source.with_name("__pycache__").touch()
    code = """
        import rpms_sklearn
        model = rpms_sklearn.RPMSRegressor(n_iter=40, verbose=1).fit([[0], [1]] * 9, [0, 5] * 9)
        print(rpms_sklearn.__file__, round(model.predict_proba([[1]], 2)[0, 1]))
    """
    result = run(code, tmp_path, HOME=os.devnull, XDG_CACHE_HOME=os.devnull, NUMBA_CACHE_DIR="")
    assert result.stdout == f"{package / '__init__.py'} 1\n"
    assert "Compiling" in result.stderr
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.slow
def test_parallel_search_from_an_empty_cache(tmp_path):
    code = """
        from sklearn.model_selection import GridSearchCV
        from rpms_sklearn import RPMSRegressor, datasets, make_brier_scorer
        model, grid = RPMSRegressor(n_iter=40, random_state=0), {"noise": ["shared", "cluster"]}
        search = GridSearchCV(model, grid, scoring=make_brier_scorer(), n_jobs=2)
        search.set_params(error_score="raise").fit(*datasets.make_luts(100, random_state=0))
        print(search.predict([[0] * 34])[0], search.best_params_["noise"])
    """
    mean, noise = run(code, tmp_path, NUMBA_CACHE_DIR=str(tmp_path)).stdout.split()
    model = RPMSRegressor(n_iter=40, random_state=0, noise=noise)
    expected = model.fit(*datasets.make_luts(100, random_state=0)).predict([[0] * 34])[0]
    assert float(mean) == pytest.approx(expected)
    assert list(tmp_path.rglob("*.nbi"))


def test_kernels_lend_no_symbols_to_other_compiled_code():
    """A step loses its unread arguments inside a kernel, so that copy must stay hidden."""

    def twice(values):
        fill(values, 2.0)
        return pick(values, 1, 0.0)

    @step
    def pick(values, index, unread):
        return values[index]

    compiled = numba.njit(pipeline_class=pipelines.KernelCompiler)(twice)
    assert compiled(np.zeros(3)) == 2
    (text,) = compiled.inspect_llvm().values()
    (definition,) = re.findall(r"^define (\w+) [^@]*@\S*4pick", text, re.MULTILINE)
    assert definition == "private"
    assert numba.njit(twice)(np.zeros(3)) == 2


TAIL = """
    import warnings
    import numpy as np
    from rpms_sklearn._compiled import decorators
    from rpms_sklearn._posterior.predictive.normal_mixture import Warps, tails
    mixture = np.full((1, 8), 1 / 8), np.zeros((1, 8)), np.ones((1, 8))
    with warnings.catch_warnings(record=True, action="always") as seen:
        above, _ = tails(*mixture, Warps.of(np.zeros(0), np.zeros((0, 8))), np.array([1.96]))
    n_warnings = sum("RPMS_SKLEARN_PLAIN_NUMBA" in str(warning.message) for warning in seen)
    print(round(above[0, 0], 3), bool(decorators._HOOKS), n_warnings, len(tails.stats.cache_hits))
"""


@pytest.mark.slow
def test_kernels_compile_if_a_private_name_of_numba_goes(tmp_path):
    code = """
    import numba.core.analysis, numba.core.lowering
    del numba.core.analysis.must_use_alloca
    """
    assert run(code + TAIL, tmp_path, NUMBA_CACHE_DIR=str(tmp_path)).stdout == "0.025 False 0 0\n"


@pytest.mark.slow
@pytest.mark.parametrize(
    "hook",
    [
        "passes._Lower._find_singly_assigned_variable",
        "libraries.StepLibrary.own_module",  # By then, every step has been compiled.
        "libraries.KernelLibrary._optimize_final_module",
    ],
)
def test_kernels_compile_if_a_hook_fails(hook, tmp_path):
    code = f"""
    from rpms_sklearn._compiled.hooks import libraries, passes
    {hook} = None
    """
    assert run(code + TAIL, tmp_path, NUMBA_CACHE_DIR=str(tmp_path)).stdout == "0.025 True 1 0\n"


@pytest.mark.slow
@pytest.mark.parametrize("are_on", [True, False])
def test_a_newer_numba_gets_the_hooks_only_after_a_self_check(are_on, tmp_path):
    code = f"""
    import numba
    numba.__version__ = "0.99.0"
    if {not are_on}:
        from numba.core import analysis
        import numba.core.lowering
        analysis.must_use_alloca = None
    """
    result = run(code + TAIL, tmp_path, NUMBA_CACHE_DIR=str(tmp_path))
    assert result.stdout == f"0.025 {are_on} 0 0\n"


def test_the_switch_imports_no_hook(tmp_path):
    code = "import sys, rpms_sklearn; print([n for n in sys.modules if '_compiled.hooks' in n])"
    assert run(code, tmp_path, RPMS_SKLEARN_PLAIN_NUMBA="1").stdout == "[]\n"


@pytest.mark.slow
def test_a_kernels_own_error_is_not_blamed_on_the_hooks():
    def faulty(value):
        return value.no_such_attribute

    with pytest.raises(numba.TypingError, match="no_such_attribute"):
        numba.njit(pipeline_class=pipelines.KernelCompiler)(faulty)(1.0)
    assert not pipelines._has_failed


@pytest.mark.slow
def test_the_switch_uses_nothing_that_the_hooks_compiled(tmp_path):
    for switch, expected in (("0", "0.025 True 0 0\n"), ("1", "0.025 False 0 0\n")):
        result = run(TAIL, tmp_path, NUMBA_CACHE_DIR=str(tmp_path), RPMS_SKLEARN_PLAIN_NUMBA=switch)
        assert result.stdout == expected


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "is_home_writable"), [("", True), ("cache", False)], ids=["beside", "named"]
)
def test_a_cache_that_can_only_be_read(folder, is_home_writable, tmp_path):
    package = tmp_path / "rpms_sklearn"
    shutil.copytree(
        Path(rpms_sklearn.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    environment = {"NUMBA_CACHE_DIR": folder, "XDG_CACHE_HOME": str(tmp_path / "home")}
    assert run(TAIL, tmp_path, **environment).stdout == "0.025 True 0 0\n"
    for source in package.rglob("*.py"):
        os.utime(source, (0, 0))  # As an image's layers may do.
    # Permissions would not stop a superuser, so this refuses the file that Numba tests with.
    code = f"""
    import os, tempfile
    def refuse(dir):
        if not ({is_home_writable} and dir.startswith(os.environ["XDG_CACHE_HOME"])):
            raise PermissionError(dir)
        return open(os.devnull)
    tempfile.TemporaryFile = refuse
    """
    assert run(code + TAIL, tmp_path, **environment).stdout == "0.025 True 0 1\n"
