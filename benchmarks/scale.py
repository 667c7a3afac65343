"""Time and peak memory (on Linux) as synthetic tables grow."""

import re
import time
from pathlib import Path
from typing import Any

from sklearn.metrics import adjusted_rand_score

from rpms_sklearn import RPMSRegressor, datasets

from .common import output, print_row, print_targets, run_parts, seconds, watch
from .synthetic import plant

ROWS = (10_000, 100_000)
MANY_ROWS = 1_000_000
MOST_GB = {1: 2.1}  # By the number of jobs, which are threads.
SHORT_CHAINS = 25  # Of a million rows, four of these keep 44 partitions, and a default fit 50.
PEAK = "import sys; from benchmarks.scale import print_peak; print_peak(*map(int, sys.argv[1:]))"


def analyse(n_rows: int, **settings: Any) -> tuple[dict[str, float], dict[str, Any]]:
    """Fit two planted groups. Return each step's CPU time, and what was found."""
    X, _ = datasets.make_luts(n_rows, as_frame=True, random_state=0)
    y, group, differing = plant(X, "rule", 0)
    model = RPMSRegressor(n_jobs=2, random_state=0, **settings)
    began = time.process_time()
    _, warned = watch(model.fit, X, y)
    fitted = time.process_time()
    summary, doubted = watch(model.summarize_groups)
    times = {
        "`fit`, for 1,000 sweeps": (fitted - began) * 1000 / model.n_iter_,
        "`summarize_groups`": time.process_time() - fitted,
    }
    new, y_new = X[: n_rows // 10], y[: n_rows // 10]
    times["`predict`, a tenth of the rows"] = seconds(model.predict, new)
    times["`contrast`, the same"] = seconds(model.contrast, new, differing[0], 0, 1)
    times["`report`, the same"] = seconds(lambda: model.report(new, y_new).to_html())
    return times, {
        "Sweeps": model.n_iter_,
        "Groups": summary.n_groups,
        "Adjusted Rand": round(adjusted_rand_score(group, summary.labels), 3),
        "Warns": "yes" if warned or doubted else "no",
    }


def growth() -> None:
    analyse(500, n_iter=SHORT_CHAINS)  # Compile.
    (few, found_few), (many, found) = map(analyse, ROWS)
    ratios = {step: many[step] / few[step] for step in few}
    print_row("Defaults, CPU s", *(f"{n:,} rows" for n in ROWS), "Ratio", header=True)
    for step, ratio in ratios.items():
        print_row(step, f"{few[step]:.2f}", f"{many[step]:.2f}", f"{ratio:.1f}")
    for name in found:
        print_row(name, found_few[name], found[name], "")
    worst, rand = max(ratios, key=ratios.get), found["Adjusted Rand"]
    print_targets(
        (
            "ten times the rows cost at most 11 times the time",
            f"at worst {ratios[worst]:.1f}, {worst}",
            ratios[worst] <= 11,
        ),
        (
            f"two planted groups are found on {ROWS[1]:,} rows, without a warning",
            f"{found['Groups']} groups, adjusted Rand index {rand}, warns: {found['Warns']}",
            found["Groups"] == 2 and rand >= 0.95 and found["Warns"] == "no",
        ),
    )


def print_peak(n_rows: int, n_iter: int, n_jobs: int) -> None:
    X, y = datasets.make_luts(n_rows, random_state=0)
    model = RPMSRegressor(n_iter=n_iter, burn_in=0, n_jobs=n_jobs, random_state=0)
    model.fit(X, y).predict_proba(X[: n_rows // 50])
    (kilobytes,) = re.findall(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())
    print(time.process_time(), int(kilobytes) * 1024 / 1e9)


def memory() -> None:
    output(PEAK, "500", str(SHORT_CHAINS), "1")  # Compiling has a peak of its own.
    for n_jobs, most in MOST_GB.items():
        arguments = map(str, (MANY_ROWS, SHORT_CHAINS, n_jobs))
        cpu, peak = map(float, output(PEAK, *arguments).split())
        aim = f"{MANY_ROWS:,} rows fit in {most} GB with {n_jobs} job(s)"
        print_targets((aim, f"{peak:.2f}, in {cpu:.0f} CPU s", peak <= most))


if __name__ == "__main__":
    run_parts(__doc__, growth, memory)
