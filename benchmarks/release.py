"""Running the same code on this checkout and on the last release, in fresh processes."""

import contextlib
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

COMMIT = "0e2400a"
ROOT = Path(__file__).parents[1]


@contextlib.contextmanager
def released(commit: str = COMMIT) -> Iterator[Path]:
    """Yield a temporary folder that holds the package as it was at a commit."""
    archive = subprocess.check_output(["git", "archive", commit, "rpms_sklearn"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        yield Path(folder)


@contextlib.contextmanager
def python(folder: Path, code: str, *args: str, **environment: str) -> Iterator[subprocess.Popen]:
    """Run code on the package that is in `folder`, with pipes of text to it and from it."""
    with subprocess.Popen(
        [sys.executable, "-u", "-W", "ignore", "-c", code, *args],
        cwd=folder,
        env=os.environ | environment | {"PYTHONPATH": os.pathsep.join(map(str, (folder, ROOT)))},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        yield process
    if process.returncode:
        raise RuntimeError(f"The process in {folder} ended with status {process.returncode}.")


def output(folder: Path, code: str, *args: str, **environment: str) -> str:
    with python(folder, code, *args, **environment) as process:
        return process.stdout.read()
