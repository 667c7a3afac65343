"""Benchmarks. Run each from the repository's root, as in `python -m benchmarks.speed`.

Those that time nothing use every core, or as many as LOKY_MAX_CPU_COUNT says.
"""

import os

# CPU times are compared, so no library may spread its work over threads.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")
