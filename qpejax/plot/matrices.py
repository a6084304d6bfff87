"""The picture of all pairs of a table."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from qpejax.pairs.matrix import DirectionMatrix
from qpejax.plot.fonts import with_fonts
from qpejax.plot.style import BLUE, INK, axes_or_new, labels

_MOST_LABELS = 60  # More would overlap, so then only some columns are named.


def direction_matrix(
    result: DirectionMatrix,
    *,
    alpha: float = 0.05,
    names: Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a heat map of `qpe_k_matrix`, with causes down the side and effects along the bottom.

    Of a pair's two cells, only that of the favoured direction is shaded, by its score. Pairs that
    could be independent are left blank, and those whose status is not OK get a cross.

    Args:
        result: From `qpe_k_matrix`, with fields of shape (d, d).
        alpha: The level of the tests of independence, for all pairs together (Bonferroni). With
            1, every pair is shown.
        names: One a variable. The default is x0, x1, …
        ax: Where to draw. The default is a new figure.

    Example:
        >>> from qpejax import qpe_k_matrix
        >>> x, noise, other = np.random.default_rng(0).normal(size=(3, 1000))
        >>> direction_matrix(qpe_k_matrix(np.stack([x, x**2 + noise, other], 1))).get_title()
        '1 of 3 pairs are dependent'
    """
    if not isinstance(result, DirectionMatrix) or np.ndim(result.score) != 2:
        raise ValueError("`result` must be one result of `qpe_k_matrix`")
    if not 0 < alpha <= 1:
        raise ValueError(f"`alpha` must be above 0 and at most 1, not {alpha!r}")
    score, count = np.asarray(result.score), len(result.score)
    texts, pairs = labels(names, count), count * (count - 1) // 2
    shown = (np.asarray(result.p_values) <= (alpha / pairs if alpha < 1 else 1)) & (score > 0)
    side = min(3.5 + 0.16 * count, 13)
    ax = axes_or_new(ax, (side + 1, side))
    # The scale does not start at white, so that a score near zero differs from a blank.
    shades = LinearSegmentedColormap.from_list("score", ["#DCEBF5", BLUE, "#00263B"])
    image = ax.imshow(np.where(shown, score, np.nan), cmap=shades, vmin=0, interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label="score of cause → effect")
    causes, effects = np.nonzero(np.asarray(result.status))
    ax.scatter(effects, causes, marker="x", color=INK, s=min(36, 4000 / count**1.5), linewidths=0.8)
    named = range(0, count, -(-count // _MOST_LABELS))
    ax.set_xticks(named, [texts[at] for at in named], rotation=90)
    ax.set_yticks(named, [texts[at] for at in named])
    title = f"{shown.sum():,} of {pairs:,} pairs are {'dependent' if alpha < 1 else 'scored'}"
    ax.set(xlabel="effect", ylabel="cause", title=title)
    return with_fonts(ax)
