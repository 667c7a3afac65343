"""The estimators of two classes, or of several ordered ones."""

from collections.abc import Mapping
from dataclasses import field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils import Tags

from .._arguments import check_level
from .._model.outcomes import Classes, advice
from .._tables.classes import read_classes
from .._typing import Array, Table
from .base import BaseMixture, LearnedOutcome
from .settings import parameters


@parameters
class MixtureClassifier(ClassifierMixin, BaseMixture):
    """What both classifiers share."""

    ordinal: bool = False

    # Effects are in units of the noise, so all components must have the same.
    _fixed_settings: ClassVar[dict[str, Any]] = {"structure": "layered", "noise": "shared"}

    if TYPE_CHECKING:
        classes_: Array = field(init=False)

    def predict_proba(self, X: Table) -> Array:
        """Predict the probability of each class.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            In the order of `classes_`.
        """
        above = self._predictive(X).exceedance(np.arange(len(self.classes_) - 1))
        # Rounding must not make a difference negative.
        above = np.minimum.accumulate(above, axis=1)
        return np.abs(np.diff(above, prepend=1.0, append=0.0))

    def predict_exceedance_interval(
        self, X: Table, thresholds: Table, *, level: float = 0.95
    ) -> Array:
        """Return a credible interval for each row's own probability of a class above another.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)
        thresholds : array-like of shape (n_thresholds,)
            Class labels. With two classes, the first gives the probability of the second.
        level : float, default=0.95

        Returns
        -------
        ndarray of shape (n_samples, n_thresholds, 2)
        """
        check_level(level)
        rows, labels = self._predictive(X), np.atleast_1d(thresholds)
        return rows.exceedance_interval(rows.problem.response.read(labels, len(labels)), level)

    def predict(self, X: Table) -> Array:
        """Predict the most probable class.

        Parameters
        ----------
        X : table of shape (n_samples, n_features)

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        best = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[best])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = self.ordinal
        return tags

    def _learn_outcome(
        self, y: Table, n_rows: int, params: Mapping[str, Any], revision: int
    ) -> LearnedOutcome:
        positions, labels = read_classes(y, n_rows, params["ordinal"])
        outcome, notices = Classes.learn(positions, labels), advice.about_classes(positions, labels)
        return LearnedOutcome(positions, outcome, list(notices), {"classes_": labels.copy()})

    def _threshold(self, threshold: Any) -> Any:
        return self.classes_[-2] if threshold is None else threshold
