"""Figures of the groups and their effects, the paper's figures, and diagnostics, on matplotlib.

Each function draws on `ax`, or on a new figure of a fitting size, and returns what it drew
on. Where `models` is taken, pass one fitted estimator, a list, or a dict from label to
estimator.
"""

from ._chains import plot_cluster_count, plot_traces
from ._clusters import plot_inclusion, plot_similarity, plot_symptoms
from ._contrasts import plot_contrast
from ._effects import plot_curve, plot_effects
from ._groups import plot_groups
from ._incidence import plot_cumulative_incidence
from ._overlap import plot_overlap
from ._predictions import plot_coefficients, plot_predictive
from ._scores import plot_brier, plot_calibration
from ._subgroups import plot_subgroups
from ._survival import plot_survival

__all__ = [
    "plot_brier",
    "plot_calibration",
    "plot_cluster_count",
    "plot_coefficients",
    "plot_contrast",
    "plot_cumulative_incidence",
    "plot_curve",
    "plot_effects",
    "plot_groups",
    "plot_inclusion",
    "plot_overlap",
    "plot_predictive",
    "plot_similarity",
    "plot_subgroups",
    "plot_survival",
    "plot_symptoms",
    "plot_traces",
]
