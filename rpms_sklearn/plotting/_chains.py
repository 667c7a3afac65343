"""Figures of the traces."""

from collections.abc import Sequence

import numpy as np

from .._sampler.flat.sweep import MAIN_TRACES
from ._style import Axes, Model, Models, add_legend, colors, get_axes, labelled, one_model


def plot_cluster_count(models: Models, *, ax: Axes = None) -> Axes:
    """Plot the posterior distribution of the number of clusters.

    Parameters
    ----------
    models : fitted estimator, or a list or dict of them
    ax : matplotlib Axes, default=None

    Returns
    -------
    matplotlib Axes
    """
    named, ax, entries = labelled(models), get_axes(ax, (6.5, 3.6)), {}
    width = 0.8 / len(named)
    for index, ((label, model), color) in enumerate(zip(named.items(), colors(), strict=False)):
        values, counts = np.unique(model.trace_["n_clusters"], return_counts=True)
        places = values + width * (index + 0.5) - 0.4
        entries[label] = ax.bar(places, counts / counts.sum(), width, color=color)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.set(xlabel="Number of clusters", ylabel="Posterior probability")
    add_legend(ax, entries)
    return ax


def plot_traces(model: Model, names: Sequence[str] = MAIN_TRACES, *, ax: Axes = None) -> Axes:
    """Plot traces after burn-in, with a colour for each chain.

    Parameters
    ----------
    model : fitted estimator
    names : sequence of str, default=the four main traces
        Keys of `trace_`.
    ax : array of matplotlib Axes, one for each name, default=None

    Returns
    -------
    ndarray of matplotlib Axes
    """
    model = one_model(model)
    names = [names] if isinstance(names, str) else list(names)
    if unknown := [name for name in names if name not in model.trace_]:
        raise ValueError(f"There is no trace called {unknown[0]!r}; see the keys of trace_.")
    axes = np.ravel(get_axes(ax, (8.0, 0.5 + 1.7 * len(names)), (len(names), 1)))
    for panel, name in zip(axes, names, strict=True):
        trace = model.trace_[name]
        sweeps = np.arange(model.n_iter_ - trace.shape[1], model.n_iter_) + 1
        for values, color in zip(trace, colors(), strict=False):
            panel.plot(sweeps, values, color=color, linewidth=0.5, alpha=0.7)
        title = f"{name}: R-hat {model.rhat_[name]:.2f}, ESS {model.ess_[name]:,.0f}"
        panel.set_title(title, loc="left", fontsize=10, parse_math=False)
        if trace.dtype.kind == "i":
            panel.locator_params(axis="y", integer=True, min_n_ticks=1)
        panel.margins(x=0)
    axes[-1].set_xlabel("Sweep")
    return axes
