"""What all figures share: axes, colours, and labels that are shown as typed."""

import itertools
import math
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .._fitting.fitted import FittedModel, is_ours
from .._optional import require
from .._typing import Array, Table
from .._wording import NAME_WIDTH, shorten

Axes = Any
Model = Any  # What the user passes. ``labelled`` checks that it is a FittedModel.
Models = Model | Sequence[Model] | Mapping[str, Model]

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLORS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
LINE_STYLES = ("-", "--", ":", "-.")
COLOR_MAP = "Blues"
_LARGEST_FONT, _SMALLEST_FONT = 9.0, 6.0


def colors() -> Iterator[str]:
    """Cycle through the palette."""
    return itertools.cycle(COLORS)


def get_axes(
    ax: Axes,
    size: tuple[float, float],
    shape: tuple[int, int] = (1, 1),
    heights: Sequence[float] | None = None,
) -> Axes:
    """Return the user's axes, or new ones: a flat array if there are several."""
    count = math.prod(shape)
    if ax is None:
        ax = require("matplotlib.pyplot", "Plotting").figure(layout="constrained")
    if hasattr(ax, "set_size_inches"):  # An empty figure. The report's are unknown to pyplot.
        ax.set_size_inches(size)
        ax = ax.subplots(*shape, height_ratios=heights)
    if np.size(ax) != count:
        raise ValueError(f"This figure needs {count} axes; got {np.size(ax)}.")
    return np.ravel(ax) if count > 1 else np.ravel(ax)[0]


def labelled(
    models: Models, method: str = "predict", needed: str = "an estimator of rpms_sklearn"
) -> dict[str, FittedModel]:
    """Give each fitted estimator a label. It must have the method, as ``needed`` ones do."""
    if isinstance(models, Mapping):
        pairs = [(str(label), model) for label, model in models.items()]
    else:
        listed = models if isinstance(models, list | tuple) else [models]
        pairs = [
            (re.sub("(Regressor|Classifier|Survival)$", "", type(model).__name__), model)
            for model in listed
        ]
    result: dict[str, FittedModel] = {}
    for label, model in pairs:
        if not (is_ours(model) and hasattr(model, method)):
            is_foreign = not is_ours(model)
            raise TypeError(
                f"This figure needs {needed}; got {type(model).__name__}."
                + " From a Pipeline, pass its last step and the transformed X." * is_foreign
            )
        model._fitted()
        result[f"{label} {len(result) + 1}" if label in result else label] = model
    if not result:
        raise ValueError("models is empty.")
    return result


def outcome_name(models: Mapping[str, FittedModel]) -> str:
    """Return the name of the models' y, if they agree on one."""
    names = {model._fitted().problem.outcome_name for model in models.values()}
    return shorten(names.pop(), NAME_WIDTH) if len(names) == 1 else "y"


def add_legend(ax: Axes, entries: Mapping[str, Any], *, make_room: bool = True) -> None:
    """Add a legend from label to artist, wrapped to fit, and raise the y axis to clear it."""
    width, height = ax.get_window_extent().size * 72 / ax.figure.dpi / _LARGEST_FONT
    # Labels are set afterwards, since matplotlib hides those that start with an underscore.
    artists, blanks = list(entries.values()), [" "] * len(entries)
    legend = ax.legend(artists, blanks, frameon=False, loc="upper left", fontsize=_LARGEST_FONT)
    n_lines = 0
    for text, label in zip(legend.get_texts(), entries, strict=True):
        lines = textwrap.wrap(label, max(int((width - 3.5) / 0.55), 10))
        text.set(text="\n".join(lines), parse_math=False)
        n_lines += len(lines)
    if make_room:
        low, high = ax.get_ylim()
        share = min((1.2 * n_lines + 0.5 * len(entries) + 1.2) / height, 0.7)
        ax.set_ylim(low, low + (high - low) / (1.0 - share))


def set_labels(axis: Any, labels: Sequence[str]) -> None:
    """Label positions 0, 1, ... Shrink the text to fit, and past that label only every few."""
    is_x = axis.axis_name == "x"
    box = axis.axes.get_window_extent()
    room = (box.width if is_x else box.height) * 72 / axis.figure.dpi / len(labels)
    upright = not is_x or 0.7 * _LARGEST_FONT * max(map(len, labels)) < room
    size = min(max(room / 1.35, _SMALLEST_FONT), _LARGEST_FONT)
    every = math.ceil(1.2 * size / room)
    axis.set_ticks(
        range(0, len(labels), every),
        labels[::every],
        fontsize=size,
        rotation=0 if upright else 90,
        parse_math=False,
    )


def label_width(labels: Sequence[str]) -> float:
    """Return the inches that the longest label needs."""
    return 0.075 * max(map(len, labels))


def read_groups(groups: Table, n_rows: int, rows: str) -> tuple[list[str], Array]:
    """Return the names in a summary or a list of labels, and each row's position among them."""
    if groups is None:
        return ["All"], np.zeros(n_rows, dtype=np.intp)
    is_summary = hasattr(groups, "certainty")
    labels = np.asarray(groups.labels if is_summary else groups)
    if labels.shape != (n_rows,):
        raise ValueError(f"groups must label the {n_rows} {rows}; got shape {labels.shape}.")
    names, membership = np.unique(
        labels.astype(str) if labels.dtype == object else labels, return_inverse=True
    )
    return [f"Group {name}" if is_summary else str(name) for name in names], membership


def largest_groups(membership: Array) -> Array:
    """Return, in order, as many of the largest groups as there are colours."""
    return np.sort(np.argsort(-np.bincount(membership), kind="stable")[: len(COLORS)])
