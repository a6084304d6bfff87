"""The picture of what setting a cause does to an outcome."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qpejax.plot.fonts import with_fonts
from qpejax.plot.style import BLUE, INK, VERMILION, axes_or_new, labels

_SIZE = (6.0, 4.0)


def response(result: Any, *, ax: Axes | None = None) -> Axes:
    """Draw a fan of the outcome's quantiles and its mean, beside the merely observed trend.

    Where the dashed trend leaves the solid mean, something else drives both columns.

    Args:
        result: A `Response` from `what_if`.
        ax: Where to draw. The default is a new figure.

    Example:
        >>> from qpejax import what_if
        >>> dose, noise = np.random.default_rng(0).normal(size=(2, 1000))
        >>> table = {"dose": dose, "relief": 2 * dose + noise}
        >>> response(what_if(table, "dose", "relief", graph=[("dose", "relief")])).get_xlabel()
        'dose, set to'
    """
    ax, numeric = axes_or_new(ax, _SIZE), result.values.dtype.kind == "f"
    order = np.argsort(result.values) if numeric else np.arange(len(result.values))
    x = result.values[order] if numeric else order
    # Nothing lies between two labels, so no line joins them.
    solid, dashed = ("-", "--") if numeric else ("none", "none")
    if result.event is None:
        _fan(ax, x, result.levels, result.quantiles[order], numeric)
    own = "mean" if result.event is None else "probability"
    ax.plot(x, result.mean[order], color=INK, linestyle=solid, marker="o", markersize=4, label=own)
    ax.plot(
        x,
        result.observed_mean[order],
        color=VERMILION,
        linestyle=dashed,
        marker="x",
        label=f"{own} as merely observed",
    )
    if not numeric:
        ax.set_xticks(x, labels(result.values, len(x)), rotation=30 * (len(x) > 4))
    cause, outcome, event = labels([result.cause, result.outcome, result.event], 3)
    shown = outcome if result.event is None else f"probability that {outcome} is {event}"
    ax.set(xlabel=f"{cause}, set to", ylabel=shown)
    if result.other_changes:
        ax.set_title("Undecided edges allow other answers", fontsize=9, loc="left")
    ax.legend(fontsize=8)
    return with_fonts(ax)


def response_figure(result: Any) -> Figure:
    """`response` on a figure that pyplot does not know, and so will not show a second time."""
    figure = Figure(_SIZE, layout="constrained")
    response(result, ax=figure.add_subplot())
    return figure


def _fan(ax: Axes, x: np.ndarray, levels: np.ndarray, quantiles: np.ndarray, joined: bool) -> None:
    curves = quantiles.T[np.argsort(levels)]
    for inward in range(len(curves) // 2):
        low, high = curves[inward], curves[-1 - inward]
        if joined:
            ax.fill_between(x, low, high, color=BLUE, alpha=0.15, linewidth=0)
        else:
            ax.bar(x, high - low, 0.4, low, color=BLUE, alpha=0.15)
    style: Any = (
        {"linewidth": 1} if joined else {"linestyle": "none", "marker": "_", "markersize": 14}
    )
    for level, curve in zip(np.sort(levels), curves, strict=True):
        ax.plot(x, curve, color=BLUE, **style)
        ax.annotate(
            f"{100 * level:g}%",
            (x[-1], curve[-1]),
            (9, -3),
            textcoords="offset points",
            color=BLUE,
            size=8,
        )
    ax.use_sticky_edges = False
    ax.margins(x=0.13)
