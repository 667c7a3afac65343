"""Type aliases shared by the whole package."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Pair = tuple[float, float]
Seed = int | np.random.RandomState | np.random.Generator | None
# An array, a sparse matrix, a data frame or nested lists.
Table = Any
