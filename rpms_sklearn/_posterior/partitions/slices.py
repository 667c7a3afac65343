"""Whether clusters may be no more than slices of one population."""

import itertools

import numpy as np

from ..._model.problem import Problem
from ..._typing import Array
from ..picking import shuffled

# The distance between two clusters' means, in their standard deviations along the line that joins
# them. The halves of an even spread lie √12 apart, and those of a hump less. Under the lower
# limit, two clusters overlap so far that it was not the numbers that parted them.
_NEAREST, _FARTHEST = 1.5, 12**0.5
_OTHER_ITEM = 0.5  # Two clusters whose shares of a category differ by this are parted by it.
_FEWEST_ROWS, _MOST_ROWS, _MOST_CLUSTERS = 15, 20_000, 15
_NAMED = 0.5  # Of the largest difference between two slices, in the columns' standard deviations.


def sliced_columns(problem: Problem, labels: Array, stable: Array) -> list[str]:
    """Name the numbers along which a cluster runs into its neighbour without a gap.

    Within a cluster, numbers are independent and Normal. To describe correlated or skewed ones,
    the model therefore puts several clusters side by side.
    """
    encoder = problem.encoder
    profiled = np.flatnonzero(encoder.is_profiled)
    numbers = [c for c in profiled if encoder.columns[c].kind == "continuous"]
    if not numbers:
        return []
    rows = shuffled(len(labels))[:_MOST_ROWS]
    terms, labels = problem.data.terms.take(rows).matrix(encoder.n_terms), labels[rows]
    x = terms[:, encoder.term_starts[numbers]].toarray()
    x /= np.maximum(x.std(axis=0), 1e-300)
    items = [t for c in profiled if c not in numbers for t in range(*encoder.term_starts[c:][:2])]
    large = np.flatnonzero(np.bincount(labels) >= _FEWEST_ROWS)[:_MOST_CLUSTERS]
    members = {cluster: np.flatnonzero(labels == cluster) for cluster in large}
    shares = {cluster: terms[own].mean(axis=0)[items] for cluster, own in members.items()}
    is_named = np.zeros(len(numbers), bool)
    for a, b in itertools.combinations(large, 2):
        is_described = stable[a] or stable[b] or not stable.any()
        if not is_described or np.abs(shares[a] - shares[b]).max(initial=0.0) >= _OTHER_ITEM:
            continue
        line = x[members[a]].mean(axis=0) - x[members[b]].mean(axis=0)
        spread = np.sqrt(np.mean([np.var(x[members[own]] @ line) for own in (a, b)]))
        if _NEAREST * spread < line @ line < _FARTHEST * spread:
            is_named |= np.abs(line) >= _NAMED * np.abs(line).max()
    return [encoder.columns[numbers[place]].name for place in np.flatnonzero(is_named)]
