"""Bookkeeping: which rows each cluster has, and the sums of their statistics."""

from ..._compiled import inline, step
from ..._tables.rows import Rows
from ..._typing import Array
from ..updates.rows import add_row, fill, sort_by_key
from .state import State
from .workspace import Groups


@step
def regroup(statistics: Rows, state: State, groups: Groups, all_rows: Array) -> None:
    """After labels changed: close the gaps between occupied slots, and refresh ``groups``."""
    labels, size = state.labels, state.size
    sort_by_key(all_rows, labels, groups.rows, groups.starts)
    n_clusters = 0
    for slot in range(len(size)):
        start, stop = groups.starts[slot], groups.starts[slot + 1]
        if start == stop:
            continue
        if slot != n_clusters:
            _move_slot(state, slot, n_clusters)
        groups.marks[slot] = n_clusters
        groups.starts[n_clusters], size[n_clusters] = start, stop - start
        fill(groups.counts[n_clusters], 0.0)
        n_clusters += 1
    groups.starts[n_clusters] = len(labels)
    state.n_clusters[0] = n_clusters
    for row in all_rows:
        labels[row] = groups.marks[labels[row]]
        add_row(statistics, row, groups.counts[labels[row]])


@inline
def _move_slot(state: State, source: int, target: int) -> None:
    state.precision[target] = state.precision[source]
    state.offset[target] = state.offset[source]
    for term in range(len(state.coef)):
        state.coef[term, target] = state.coef[term, source]
    for statistic in range(len(state.natural)):
        state.natural[statistic, target] = state.natural[statistic, source]
