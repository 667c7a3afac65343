"""The first fit from an empty cache, and what the compiler's hooks save of it."""

import tempfile

import numpy as np

from .common import N_ROUNDS, output, print_row, print_targets

FIRST_FITS = """
import time
began = time.process_time()
from rpms_sklearn import RPMSRegressor, datasets
X, y = datasets.make_luts(random_state=0)
times = [time.process_time() - began]
for _ in range(2):
    began = time.process_time()
    RPMSRegressor(random_state=0).fit(X, y).predict_proba(X)
    times.append(time.process_time() - began)
print(*times)
"""
LEAST_GAIN = 0.2  # Of the first fit. For less, private parts of Numba are not worth their upkeep.


def main() -> None:
    """Compile the same sampler with and without the private hooks into Numba, by turns."""

    def fits(switch: str) -> list[float]:
        with tempfile.TemporaryDirectory() as cache:
            environment = {"NUMBA_CACHE_DIR": cache, "RPMS_SKLEARN_PLAIN_NUMBA": switch}
            return [float(x) for x in output(FIRST_FITS, **environment).split()[1:]]

    times = np.array([[fits("0"), fits("1")] for _ in range(N_ROUNDS)])
    print_row("Compiler", "First fit and `predict_proba`, CPU s", "Second, CPU s", header=True)
    for name, medians in zip(("With hooks", "Plain"), np.median(times, axis=0), strict=True):
        print_row(name, *(f"{value:.1f}" for value in medians))
    gains = 1 - times[:, 0, 0] / times[:, 1, 0]
    measured = f"{np.median(gains):.0%}, from {gains.min():.0%} to {gains.max():.0%} over rounds"
    target = f"the hooks save at least {LEAST_GAIN:.0%} of the first fit"
    print_targets((target, measured, np.median(gains) >= LEAST_GAIN))


if __name__ == "__main__":
    main()
