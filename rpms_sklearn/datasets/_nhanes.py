"""Symptoms, history and HbA1c of adults in the NHANES survey of 2017-2018."""

from importlib.resources import files
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._optional import require


def load_nhanes(*, return_X_y: bool = False, as_frame: bool = False) -> Any:
    """Load 34 yes/no items and log HbA1c for 2,173 adults.

    The data are from the National Center for Health Statistics, CDC. They may be used only
    for statistical reporting and analysis: `DESCR` has the terms and the credits.

    Parameters
    ----------
    return_X_y : bool, default=False
        Return `(data, target)` instead of a Bunch.
    as_frame : bool, default=False
        Return pandas objects.

    Returns
    -------
    Bunch or tuple
        With `data`, `target`, `feature_names`, `frame` (None unless `as_frame`) and `DESCR`.
    """
    folder = files(__package__)
    header, *lines = (folder / "nhanes_hba1c.csv").read_text(encoding="utf-8").splitlines()
    names, table = header.split(",")[:-1], np.loadtxt(lines, delimiter=",")
    data, target, frame = table[:, :-1].copy(), table[:, -1].copy(), None
    if as_frame:
        pandas = require("pandas", "as_frame=True")
        data = pandas.DataFrame(data.astype(np.int64), columns=names)
        target = pandas.Series(target, name="log_hba1c")
        frame = pandas.concat([data, target], axis=1)
    if return_X_y:
        return data, target
    description = (folder / "SOURCES.md").read_text(encoding="utf-8")
    return Bunch(data=data, target=target, feature_names=names, frame=frame, DESCR=description)
