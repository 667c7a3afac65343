"""Running cases, hearing warnings, timing and printing."""

import argparse
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Collection, Iterable
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import Parallel, delayed
from sklearn.exceptions import ConvergenceWarning

N_ROUNDS = 3  # Of each timing, whose median is reported.
FOR_A_SEARCH = 200  # The n_iter that the manual gives for comparing settings.

# The benchmarks count these warnings themselves.
warnings.simplefilter("ignore", ConvergenceWarning)


def chosen(description: str, names: Collection[str], on_request: Collection[str] = ()) -> list[str]:
    """Return the names given on the command line, or else all but those on request."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(names)}")
    given = parser.parse_args().names
    if unknown := [name for name in given if name not in names]:
        parser.error(f"unknown: {', '.join(unknown)}. Choose from {', '.join(names)}.")
    return given or [name for name in names if name not in on_request]


def run_parts(description: str, *parts: Callable) -> None:
    """Call the functions named on the command line, or else all."""
    by_name = {part.__name__: part for part in parts}
    for name in chosen(description, by_name):
        by_name[name]()


def run_cases(measure: Callable[..., dict[str, Any]], cases: Iterable[dict]) -> pd.DataFrame:
    """Call `measure(**case)` in parallel. Return a row for each case, with what was measured."""
    cases = list(cases)
    results = Parallel(-1)(delayed(measure)(**case) for case in cases)
    return pd.DataFrame([case | result for case, result in zip(cases, results, strict=True)])


def watch(task: Callable[..., Any], *args: Any) -> tuple[Any, bool]:
    """Return a call's result, and whether it gave a ConvergenceWarning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = task(*args)
    return result, any(issubclass(warning.category, ConvergenceWarning) for warning in caught)


def seconds(task: Callable[..., Any], *args: Any) -> float:
    """Return the CPU time of a call, over all of its threads."""
    began = time.process_time()
    task(*args)
    return time.process_time() - began


def print_row(*cells: Any, header: bool = False) -> None:
    """Print one row of a Markdown table."""
    print("\n" * header + "| " + " | ".join(map(str, cells)) + " |", flush=True)
    if header:
        print("|---" * len(cells) + "|")


def print_targets(*targets: tuple[str, Any, bool]) -> None:
    """Print a line for each target: what it is, the measured figure, and whether it is met."""
    print()
    for target, measured, met in targets:
        print(f"- {'Met' if met else 'NOT MET'}: {target}: {measured}", flush=True)


def share(flags: Any) -> str:
    return f"{int(sum(flags))} of {len(flags)}"


def output(code: str, *args: str, **environment: str) -> str:
    """Run code in a fresh process, and return what it printed."""
    command = [sys.executable, "-W", "ignore", "-c", code, *args]
    root = Path(__file__).parents[1]
    return subprocess.check_output(command, cwd=root, env=os.environ | environment, text=True)
