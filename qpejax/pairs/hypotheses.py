"""`qpe_test`: a test of the paper's assumption, each way round."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from qpejax.core.compile import compiled, lightly_optimized
from qpejax.core.declarations import unit_free
from qpejax.core.inputs import Mask, as_count, as_pair
from qpejax.core.padding import on_host, with_spare_rows
from qpejax.core.results import Result, pytree, void_unless_ok
from qpejax.core.status import first_failure
from qpejax.core.vectorizing import looped_on_cpu, map_batch
from qpejax.span.bases import LOCATION_SCALE, Basis
from qpejax.span.score import MAX_ROWS, one_direction, spans_scale

_VERDICTS = np.array([["neither", "y->x"], ["x->y", "both"]])


@pytree
class DirectionTest(Result):
    """What `qpe_test` returns.

    Attributes:
        p_values: Of the hypothesis that the QPE lies in the span, for x → y and for y → x.
        status: A `Status`. Unless it is OK, `p_values` are NaN.
    """

    p_values: Float[Array, "... 2"]
    status: Int[Array, "..."]

    def verdict(self, alpha: float = 0.05) -> str | np.ndarray:
        """Which directions fit at the level `alpha`: "x->y", "y->x", "both" or "neither".

        A batch gives an array of those, with "" where the status is not OK. A single result then
        raises, as `check` does. Not for `jit`: there, compare `p_values` with `alpha`.
        """
        if not 0 < alpha < 1:
            raise ValueError(f"`alpha` must lie strictly between 0 and 1, not {alpha!r}")
        fits = (np.asarray(self.p_values) >= alpha).astype(int)
        words = _VERDICTS[fits[..., 0], fits[..., 1]]
        if np.ndim(self.status):
            return np.where(np.asarray(self.status) == 0, words, "")
        self.check()
        return str(words)


@unit_free
def qpe_test(
    x: Float[ArrayLike, " n"],
    y: Float[ArrayLike, " n"],
    *,
    mask: Mask = None,
    basis: Basis = LOCATION_SCALE,
    max_rows: int = MAX_ROWS,
) -> DirectionTest:
    """Test, for x → y and for y → x, that the QPE lies in the span of `basis`.

    By default that is y = μ(x) + σ(x)·ε with ε ⫫ x, and then the same with x and y swapped. Where
    `qpe_k` must name a winner, this can say that both directions fit, or that neither does. A fit
    does not exclude a hidden common cause. See `qpejax.span.score_test` for the statistic.

    Args:
        x: Shape (n,).
        y: Shape (n,).
        mask: Shape (n,). The rows that count.
        basis: Any basis of span(1, y), or of span(1), which is additive noise.
        max_rows: Of more rows, a sample is used.

    Example:
        >>> import jax
        >>> x, noise = jax.random.normal(jax.random.key(0), (2, 1000))
        >>> qpe_test(x, x**2 + noise).verdict()
        'x->y'
        >>> qpe_test(x, x + noise).verdict()
        'both'
    """
    first, second, counts = with_spare_rows(*as_pair(*on_host(x, y, mask)))
    with lightly_optimized():
        return _qpe_test(first, second, counts, spans_scale(basis), as_count("max_rows", max_rows))


@compiled
@looped_on_cpu
def _qpe_test(x: Array, y: Array, mask: Array, scaled: bool, max_rows: int) -> DirectionTest:
    ways = jnp.stack([x, y])[..., None], jnp.stack([y, x])
    found = map_batch(lambda way: one_direction(way[0], way[1], mask, scaled, max_rows), ways)
    status = first_failure(*found.status)
    return DirectionTest(void_unless_ok(status, found.p_value), status)
