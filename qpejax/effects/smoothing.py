"""The kernel conditional CDF and its closed-form derivatives, on standardized data."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from qpejax.core.blocks import reduce_blocks
from qpejax.core.compile import compiled
from qpejax.core.linalg import einsum, matmul
from qpejax.core.masked import row_count

_BLOCK_ROWS = 2048  # Keeps the kernel weights of a grid small enough for the cache.
_OUT_OF_REACH = 1e15  # In bandwidths. Its square is finite, so no gradient becomes 0 × ∞.


class Smoother(NamedTuple):
    """Standardized data and the two bandwidths."""

    x: Float[Array, "n d"]
    y: Float[Array, " n"]
    mask: Bool[Array, " n"]
    x_bandwidth: Float[Array, ""]
    y_bandwidth: Float[Array, ""]


class Surface(NamedTuple):
    cdf: Float[Array, "t m"]
    x_gradient: Float[Array, "t m d"]
    density: Float[Array, "t m"]
    effect: Float[Array, "t m d"]


def make_smoother(x: Array, y: Array, mask: Array, bandwidth: ArrayLike | None) -> Smoother:
    if bandwidth is not None:
        return Smoother(x, y, mask, *[jnp.asarray(bandwidth, y.dtype)] * 2)
    rows = row_count(mask, y)
    silverman = [(4 / (d + 2) / rows) ** (1 / (d + 4)) for d in (x.shape[1], 1)]
    return Smoother(x, y, mask, *silverman)


@compiled
def surface(
    smoother: Smoother,
    at_x: Float[Array, "t d"],
    at_y: Float[Array, " m"],
    y_known: Bool[Array, " n"] | None = None,
) -> Surface:
    """F and its derivatives on a grid. Weights and steps factor, so it is a few small products.

    A row outside `y_known` takes no step. Unlike the mask, that leaves the weights to x alone.
    """
    x, y, mask, x_bandwidth, y_bandwidth = smoother
    over_rows = partial(reduce_blocks, block_rows=_BLOCK_ROWS)

    # Scales and masks go onto the rows, so that each pairing with a grid point costs least.
    per_x, per_y = 0.5**0.5 / x_bandwidth, 1 / y_bandwidth

    def distances(rows: Array, counts: Array) -> Float[Array, "t n"]:
        placed = jnp.where(counts[None], per_x * rows.T, _OUT_OF_REACH)
        return ((placed[:, None] - per_x * at_x.T[:, :, None]) ** 2).sum(0)

    # Far from the data every weight would underflow, so weigh relative to the nearest row.
    least = partial(over_rows, combine=jnp.minimum, identity=jnp.inf)
    nearest = jax.lax.stop_gradient(least(lambda *block: distances(*block).min(1), x, mask))

    def weights(rows: Array, counts: Array) -> Float[Array, "t n"]:
        return jnp.exp(nearest[:, None] - distances(rows, counts))

    def local_sums(rows: Array, outcomes: Array, counts: Array) -> tuple[Array, ...]:
        w = weights(rows, counts)
        return w.sum(1)[:, None], matmul(w, rows), matmul(w, outcomes)[:, None]

    total, x_sum, y_sum = over_rows(local_sums, x, y, mask)

    def step_sums(rows: Array, outcomes: Array, counts: Array, known: Array) -> tuple[Array, ...]:
        w = weights(rows, counts)
        slopes = w[:, None] * (rows.T[None] - (x_sum / total)[:, :, None])
        below, above = _logistic_pair(per_y * at_y[:, None] - per_y * outcomes[None], known)
        rises, falls = (einsum("tdn,mn->tdm", slopes, steps) for steps in (below, above))
        return matmul(w, below.T), matmul(w, (below * above).T), rises, falls

    cdf, steepness, rises, falls = over_rows(
        step_sums, x, y, mask, mask if y_known is None else y_known
    )
    # In the upper tail ∇F cancels in float32, so differentiate 1 − F there.
    lower_tail = at_y[None] < y_sum / total
    gradient = jnp.where(lower_tail[:, None], rises, -falls).swapaxes(1, 2)
    gradient = gradient / (total[..., None] * x_bandwidth**2)
    density = steepness / (total * y_bandwidth)
    return Surface(cdf / total, gradient, density, -gradient / density[..., None])


def _logistic_pair(t: Float[Array, "m n"], known: Bool[Array, " n"]) -> tuple[Array, Array]:
    """S(t) and 1 − S(t), each to full relative precision, or zeros where not `known`."""
    # The cap keeps the density above zero far from the data, where the QPE would be 0 / 0.
    cap = 80.0 if t.dtype == jnp.float32 else 700.0
    odds = jnp.exp(jnp.clip(-t, -cap, cap))
    below = known.astype(t.dtype)[None] / (1 + odds)
    return below, odds * below
