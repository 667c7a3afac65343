"""A small kernel that uses every hook, for versions of Numba that have not been tested."""

import warnings
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import register_jitable

from . import KernelCompiler, StepCompiler, entry_point, refer


class _Sample(NamedTuple):
    size: int
    values: Any


def passes() -> bool:
    """Say whether the hooks compile it, with no fallback, and to the right answer."""

    @register_jitable(pipeline_class=StepCompiler, _nrt=False)
    def total(sample: _Sample) -> float:
        result = 0.0
        for index in range(sample.size):
            result += sample.values[index]
        return result

    sample = _Sample(3, np.arange(1.0, 5.0))
    compiled = numba.njit(pipeline_class=KernelCompiler)(lambda own: total(refer(own)))
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        return bool(compiled(sample) == entry_point(compiled)(sample) == 6.0)
