"""Example data: a synthetic version of the paper's table, and a real one."""

from ._luts import make_luts
from ._nhanes import load_nhanes

__all__ = ["load_nhanes", "make_luts"]
