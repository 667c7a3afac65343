"""The first fit, later first fits, and how soon Ctrl-C is obeyed."""

import os
import signal
import subprocess
import sys
import tempfile
import time

from .common import print_row, warm_up

FIRST_FITS = """
import time
began = time.perf_counter()
from rpms_sklearn import RPMSRegressor, datasets
X, y = datasets.make_luts(random_state=0)
times = [time.perf_counter() - began]
for _ in range(2):
    began = time.perf_counter()
    RPMSRegressor(random_state=0).fit(X, y)
    times.append(time.perf_counter() - began)
print(*times)
"""
INTERRUPTED = """
import signal, sys, time, joblib
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job would ignore it.
from rpms_sklearn import RPMSRegressor, datasets
backend, n_jobs, sampler, n_rows = sys.argv[1:]
X, y = datasets.make_luts(int(n_rows), random_state=0)
try:
    print(flush=True)
    with joblib.parallel_config(backend):
        RPMSRegressor(n_iter=10**5, n_jobs=int(n_jobs), sampler=sampler).fit(X, y)
except KeyboardInterrupt:
    print(flush=True)
    began = time.process_time()
    time.sleep(1)
    print(time.process_time() - began)
"""
PYTHON = (sys.executable, "-W", "ignore", "-c")


def first_fits() -> None:
    print_row("Process", "Import, s", "First fit, s", "Second fit, s", header=True)
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        for name in ("Empty cache", "Later"):
            output = subprocess.check_output([*PYTHON, FIRST_FITS], env=environment, text=True)
            print_row(name, *(f"{float(value):.1f}" for value in output.split()))
    print()


def interrupts() -> None:
    columns = ("Ctrl-C to return, s", "CPU s in the next second")
    print_row("Backend", "Jobs", "Sampler", "Rows", *columns, header=True)
    for case in (
        ("threading", "1", "fast", "1341"),
        ("threading", "2", "fast", "1341"),
        ("loky", "2", "fast", "1341"),
        ("threading", "1", "neal8", "20000"),
        ("threading", "2", "fast", "100000"),
    ):
        with subprocess.Popen([*PYTHON, INTERRUPTED, *case], stdout=subprocess.PIPE) as process:
            process.stdout.readline()
            time.sleep(8)
            began = time.perf_counter()
            process.send_signal(signal.SIGINT)
            process.stdout.readline()
            delay = time.perf_counter() - began
            print_row(*case, f"{delay:.2f}", f"{float(process.stdout.readline()):.2f}")


if __name__ == "__main__":
    warm_up()
    first_fits()
    interrupts()
