"""Outliers: a few values that lie beyond a gap, which a heavy tail would not leave.

Let d₁ ≥ d₂ ≥ … be the distances from the mean. In a Pareto tail the spacings k·log(dₖ / dₖ₊₁) are
independent and exponential (Rényi), with Hill's tail index for their mean. So the k furthest
values are outliers if their spacing dwarfs the ones after it, however heavy the tail is.

The rule takes NumPy arrays too, so that the shell can apply it in float64 without compiling.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float

from qpejax.core import loops
from qpejax.core.status import MIN_ROWS

_LEAST_GAP = 2.5  # dₖ / dₖ₊₁. Among 1,000 normal values, that is 8 or 9 standard deviations out.
_TAIL = 20  # The spacings from which the tail index is estimated.
_SPACING_RATIO = 4  # A spacing passes it with a chance of (1 + 4 / 20)^(−20) = 2.6%.
# More values than this are a group of their own: 1% of the rows, or in a short column 8 and 5%.
_ROWS_PER_OUTLIER, _FEW, _FEWEST_ROWS_PER_OUTLIER = 100, 8, 20


class _Trimming(NamedTuple):
    kept: Bool[Array, " n"]
    changed: Bool[Array, ""]


def without_outliers(values: Float[Any, " n"], present: Bool[Any, " n"]) -> Bool[Any, " n"]:
    """The rows that are present and hold no outlier. The other rows may hold anything.

    One outlier can hide a lesser one, so the rule repeats until it finds no more. Applying it to
    its own result therefore changes nothing.
    """

    def trim(state: _Trimming) -> _Trimming:
        kept = _trimmed(values, state.kept)
        return _Trimming(kept, (kept != state.kept).any())

    start = _Trimming(present, present.any())
    return loops.eager_while_loop(lambda state: state.changed, trim, start).kept


def rows_without_outliers(data: Float[Array, "n d"], mask: Bool[Array, " n"]) -> Bool[Array, " n"]:
    """The rows that count and hold no outlier. Cells that are not finite stay, to be reported.

    All rows stay if a column varies only in those others, like a rare cause of a large effect.
    """
    columns = jax.lax.stop_gradient(data.T)
    finite = mask[None] & jax.numpy.isfinite(columns)
    kept = mask & (jax.vmap(without_outliers)(columns, finite) == finite).all(0)
    varies = (kept[None] & (columns != columns[:, kept.argmax(), None])).any(1)
    return jax.numpy.where(varies.all(), kept, mask)


def _trimmed(values: Any, kept: Any) -> Any:
    xp = np if isinstance(values, np.ndarray) and isinstance(kept, np.ndarray) else jax.numpy
    rows = kept.sum()
    values = xp.where(kept, values, 0)
    centre = (values / xp.maximum(rows, 1).astype(values.dtype)).sum()
    distances = xp.where(kept, xp.abs(values - centre), 0)
    furthest = _largest(distances, max(len(values) // _ROWS_PER_OUTLIER, _FEW) + _TAIL + 1)

    ranks = xp.arange(1, len(furthest), dtype=rows.dtype)
    in_tail = (ranks < rows // 2) & (furthest[1:] > 0)
    logs = xp.log(xp.maximum(furthest, xp.finfo(values.dtype).tiny))
    gaps = xp.where(in_tail, logs[:-1] - logs[1:], 0)
    spacings = ranks.astype(values.dtype) * gaps
    sums, counts = spacings.cumsum(), in_tail.cumsum().astype(values.dtype)
    ahead = np.minimum(np.arange(len(ranks)) + _TAIL, len(ranks) - 1)
    tail_index = (sums[ahead] - sums) / xp.maximum(counts[ahead] - counts, 1)

    most = xp.maximum(rows // _ROWS_PER_OUTLIER, xp.minimum(rows // _FEWEST_ROWS_PER_OUTLIER, _FEW))
    is_gap = (gaps > np.log(_LEAST_GAP).item()) & (spacings > _SPACING_RATIO * tail_index)
    fence = xp.where(is_gap & (ranks <= most), furthest[:-1], xp.inf).min(initial=xp.inf)
    inside = kept & (distances < fence)

    # Rare events in a column that is otherwise constant are all that the column has to tell.
    low, high = values.min(where=inside, initial=xp.inf), values.max(where=inside, initial=-xp.inf)
    varying = xp.minimum((inside & (values > low)).sum(), (inside & (values < high)).sum())
    return xp.where((varying > rows - inside.sum()) & (rows >= 2 * MIN_ROWS), inside, kept)


def _largest(values: Any, count: int) -> Any:
    """The `count` largest values, descending, without a sort of all."""
    count = min(count, len(values))
    if isinstance(values, np.ndarray):
        return np.sort(np.partition(values, -count)[-count:])[::-1]
    # If its indices go unused, XLA's CPU compiler turns `top_k` into a full sort.
    return values[jax.lax.top_k(values, count)[1]]
