"""The columns that go with membership. They move y from one group's regression to another's."""

import numpy as np

from .regressions import Regressions

_MOST_MARKERS = 6
_LEAST_SHARE, _LEAST_SCORE = 0.01, 12.0  # Of membership's variance, and as a squared z-score.


def find_markers(fits: Regressions) -> list[int]:
    """Return the grouping columns that explain most of membership, each beyond those before it."""
    encoder, rows = fits.problem.encoder, fits.sample.rows
    owner = np.repeat(np.arange(len(encoder.columns)), np.diff(encoder.term_starts))
    design = fits.problem.data.terms.take(rows).dense(encoder.n_terms)[:, int(encoder.intercept) :]
    if encoder.grouping is not None:
        design = design * np.isin(owner, encoder.grouping)
    design, left = (table - table.mean(axis=0) for table in (design, fits.grouping.chances[rows]))
    whole, markers = np.sum(left**2), []
    for _ in range(_MOST_MARKERS):
        squares = np.sum(design**2, axis=0)
        gains = np.sum((design.T @ left) ** 2, axis=1) / np.where(squares > 1e-6, squares, np.inf)
        best = int(gains.argmax())
        if gains[best] <= max(_LEAST_SHARE * whole, _LEAST_SCORE * np.sum(left**2) / len(rows)):
            break
        markers.append(int(owner[best]))
        unit = design[:, [best]] / np.sqrt(squares[best])
        design, left = (table - unit * (unit.T @ table) for table in (design, left))
    return list(dict.fromkeys(markers))
