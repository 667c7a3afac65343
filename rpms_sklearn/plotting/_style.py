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
SHARED = "0.4"  # The colour of what belongs to no one group.
GUIDE = "0.6"  # That of a line to compare with, such as that of no effect.
LABEL_WIDTH = 30  # Of a name on an axis.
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


def one_model(model: Model) -> FittedModel:
    """Check that this is one fitted estimator."""
    (fitted,) = labelled(model).values()
    return fitted


def outcome_name(models: Mapping[str, FittedModel]) -> str:
    """Return the name of the models' y, if they agree on one."""
    names = {model._fitted().problem.outcome_name for model in models.values()}
    return shorten(names.pop(), NAME_WIDTH) if len(names) == 1 else "y"


def add_legend(ax: Axes, entries: Mapping[str, Any], *, make_room: bool = True) -> None:
    """Add a legend from label to artist, wrapped to fit, and raise the y axis to clear it."""
    width, height = ax.get_window_extent().size * 72 / ax.figure.dpi / _LARGEST_FONT
    wrapped = [textwrap.wrap(label, max(int((width - 3.5) / 0.55), 10)) for label in entries]
    labels = ["\n".join(lines) for lines in wrapped]
    plain_legend(ax, list(entries.values()), labels, loc="upper left", fontsize=_LARGEST_FONT)
    if make_room:
        n_lines = sum(map(len, wrapped))
        low, high = ax.get_ylim()
        share = min((1.2 * n_lines + 0.5 * len(entries) + 1.2) / height, 0.7)
        ax.set_ylim(low, low + (high - low) / (1.0 - share))


def plain_legend(ax: Axes, artists: Sequence[Any], labels: Sequence[str], **layout: Any) -> None:
    """Add a legend whose labels are shown as typed."""
    # Labels are set afterwards, since matplotlib hides those that start with an underscore.
    legend = ax.legend(artists, [" "] * len(artists), frameon=False, **layout)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)


def draw_estimates(
    ax: Axes, places: Any, figures: Any, color: str, marker: str, **style: Any
) -> Any:
    """Draw means across their intervals, given (means, lows, highs). Return the markers."""
    means, lows, highs = figures
    ax.hlines(places, lows, highs, color=color, linewidth=1.6)
    return ax.plot(means, places, marker, color=color, **style)[0]


def label_rows(ax: Axes, places: Any, labels: Sequence[str]) -> None:
    """Name the lines of a figure that is read like a table."""
    ax.set_yticks(places, labels, fontsize=_LARGEST_FONT, parse_math=False)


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
    return 0.075 * max(map(len, labels), default=0)


def ratio_axis(axis: Axes) -> None:
    """Make an axis logarithmic, with plain numbers whether it spans a few percent or decades."""
    from matplotlib import ticker

    low, high = axis.get_data_interval()
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    if high > 3.0 * low:
        marks = (1, 1.5, 2, 3, 5, 7) if high < 12.0 * low else (1, 2, 5)
        axis.set_major_locator(ticker.LogLocator(subs=marks if high < 200.0 * low else (1,)))
    else:
        axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())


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
