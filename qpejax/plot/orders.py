"""The picture of how an order came about."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import LogFormatter, MaxNLocator

from qpejax.core.results import Ordering
from qpejax.plot.fonts import with_fonts
from qpejax.plot.style import INK, axes_or_new, labels


def fisher_information(
    ordering: Ordering, *, names: Sequence[str] | None = None, ax: Axes | None = None
) -> Axes:
    """Draw each variable's Fisher information in each round of `fico`, and mark the leaf.

    A leaf that is much darker than the rest of its column was a clear choice. For another
    criterion, the picture shows that criterion.

    Args:
        ordering: From `fico`, with `statistics` of shape (d − 1, d).
        names: One a variable. The default is x0, x1, …
        ax: Where to draw. The default is a new figure.

    Example:
        >>> from qpejax import fico
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 300))
        >>> ax = fisher_information(fico(np.stack([x**2 + noise, x], 1)), names=["effect", "cause"])
        >>> [label.get_text() for label in ax.get_yticklabels()]
        ['cause', 'effect']
    """
    order, statistics = np.asarray(ordering.check().order), np.asarray(ordering.statistics)
    count = len(order)
    if statistics.shape != (count - 1, count):
        raise ValueError(f"`ordering` must be one result of `fico`, not of shape {order.shape}")
    texts, rounds = labels(names, count), np.arange(1, count)
    ax = axes_or_new(ax, (min(4.5 + 0.2 * count, 20), min(2.2 + 0.2 * count, 24)))
    positive = np.nanmin(statistics) > 0
    image = ax.imshow(
        statistics.T[order],
        cmap="cividis",
        norm=LogNorm() if positive else None,
        aspect="auto",
        extent=(0.5, count - 0.5, count - 0.5, -0.5),
    )
    bar = ax.figure.colorbar(image, ax=ax, label="Fisher information")
    if positive:
        bar.ax.yaxis.set_major_formatter("{x:g}")
        bar.ax.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
    ax.scatter(rounds, count - rounds, facecolor="white", edgecolor=INK, label="removed as leaf")
    ax.legend(loc="lower right", fontsize=8)
    ax.set_yticks(range(count), [texts[index] for index in order])
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="round", ylabel="causal order, roots at the top")
    return with_fonts(ax)
