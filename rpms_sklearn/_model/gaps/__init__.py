"""The prior of each missing value in the training table, given the known cells of its row.

The sampler needs its density. Gaps in new rows need none, and are completed in ``_tables/gaps``.
"""

from .completed import completed_rows
from .prior import fit_gaps, no_gap_prior

__all__ = ["completed_rows", "fit_gaps", "no_gap_prior"]
