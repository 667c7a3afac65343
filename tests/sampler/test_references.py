"""Named tuples that are passed by address hold what they held."""

from typing import NamedTuple

import numba
import numpy as np
import pytest

from rpms_sklearn._compiled import kernel, refer, step
from rpms_sklearn._compiled.hooks import pipelines, references


class Inner(NamedTuple):
    flag: bool
    table: np.ndarray
    small: np.float32
    pair: tuple[float, float]


class Outer(NamedTuple):
    count: np.uint8
    inner: Inner
    vector: np.ndarray


@step
def accumulate(outer):
    for index in range(outer.count):
        outer.vector[0] += outer.inner.table[1, index] + outer.vector[0]
    return outer.inner.flag, outer.inner.small, outer.inner.pair, outer.inner.table.shape


def test_fields_of_any_size_are_read_and_arrays_are_shared():
    inner = Inner(True, np.arange(6, dtype=np.int32).reshape(2, 3), np.float32(0.5), (1.5, -2.0))
    ours, plain = (Outer(np.uint8(3), inner, np.ones(1)) for _ in range(2))
    assert numba.njit(lambda outer: accumulate(refer(outer)))(ours) == accumulate(plain)
    assert ours.vector[0] == plain.vector[0] == 33.0


def test_tuples_go_by_value_if_their_addresses_fail(monkeypatch, tmp_path):
    def broken(*_):
        raise AttributeError

    def read(inner):
        return refer(inner).table[1, 2]

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(pipelines, "_has_failed", False)
    monkeypatch.setattr(references, "_write", broken)
    with pytest.warns(RuntimeWarning, match="quick way of compiling failed"):
        assert kernel(read)(Inner(True, np.arange(6).reshape(2, 3), np.float32(0), (0.0, 0.0))) == 5
