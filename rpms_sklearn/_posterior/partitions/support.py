"""The rows behind each effect: who has a term, and how many in each cluster could show it."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._model.problem import Problem
from ..._typing import Array
from ..._wording import FEWEST_ROWS


class Support(NamedTuple):
    """Arrays of shape (n_clusters, n_terms), without the intercept."""

    counts: Array  # The members who have the item or, for a number, any known value.
    rarer: Array  # Those on the smaller side of the comparison.

    @property
    def is_enough(self) -> Array:
        """Whether an effect would rest on more than a few members, with the item and without."""
        return self.rarer >= FEWEST_ROWS


class Holders:
    """Who has each term. A row in which the column is missing neither has it nor lacks it."""

    def __init__(self, problem: Problem) -> None:
        encoder = problem.encoder
        first = int(encoder.intercept)
        self._terms = problem.data.terms.matrix(encoder.n_terms)[:, first:].tocsc()
        self._is_number = ~problem.encoder.is_indicator[first:]
        # The term that marks a gap in each one's column, or -1.
        self._marker = np.full(len(self._is_number), -1)
        self._categories: list[slice] = []  # The terms of each column that has several.
        for column, stop in zip(encoder.columns, encoder.term_starts[1:] - first, strict=True):
            end = stop - column.has_missing
            self._categories += [slice(end - column.n_value_terms, end)] * (len(column.keys) > 2)
            if column.has_missing:
                self._marker[end - column.n_value_terms : end] = end

    def matrix(self) -> sparse.csr_array:
        """Return a mask of the rows that have each term, of shape (n_rows, n_terms)."""
        rows = [self._having(term) for term in range(len(self._marker))]
        starts = np.cumsum([0, *map(len, rows)])
        parts = np.ones(starts[-1], bool), np.concatenate([np.zeros(0, np.int32), *rows]), starts
        return sparse.csc_array(parts, self._terms.shape).tocsr()

    def support(self, labels: Array) -> Support:
        """Count them in each cluster.

        A number's smaller side is the members who do not have its commonest value there.
        """
        sizes = np.bincount(labels)
        counts, rarer = np.zeros((2, len(sizes), len(self._marker)), np.int64)
        for term, marker in enumerate(self._marker):
            rows = self._having(term)
            counts[:, term] = having = np.bincount(labels[rows], minlength=len(sizes))
            known = sizes - np.bincount(labels[self._stored(marker)], minlength=len(sizes))
            commonest = np.maximum(having, known - having)
            if self._is_number[term]:
                values = self._terms[:, [term]].toarray()[rows, 0]
                commonest = np.maximum(_most_alike(labels[rows], values, len(sizes)), known / 2)
            rarer[:, term] = known - commonest
        for terms in self._categories:  # Each is compared with the reference alone.
            gaps = np.bincount(labels[self._stored(self._marker[terms][0])], minlength=len(sizes))
            at_reference = sizes - gaps - counts[:, terms].sum(axis=1)
            rarer[:, terms] = np.minimum(counts[:, terms], at_reference[:, None])
        return Support(counts, rarer)

    def _stored(self, term: int) -> Array:
        first, stop = self._terms.indptr[term : term + 2] if term >= 0 else (0, 0)
        return np.asarray(self._terms.indices[first:stop])

    def _having(self, term: int) -> Array:
        every = np.arange(self._terms.shape[0], dtype=np.int32)
        rows = every if self._is_number[term] else self._stored(term)
        return rows[np.isin(rows, self._stored(self._marker[term]), invert=True)]


def _most_alike(labels: Array, values: Array, n_clusters: int) -> Array:
    """Return the most rows of each cluster that share one value."""
    codes = np.unique(values, return_inverse=True)[1]
    pairs, repeats = np.unique(codes * n_clusters + labels, return_counts=True)
    result = np.zeros(n_clusters, np.int64)
    np.maximum.at(result, pairs % n_clusters, repeats)
    return result
