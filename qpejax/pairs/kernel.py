"""QPE-k, the paper's kernel method."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from qpejax.core.compile import compiled
from qpejax.core.declarations import unit_free
from qpejax.core.inputs import Mask, as_count, as_pair, as_setting
from qpejax.core.padding import on_host, with_spare_rows
from qpejax.core.results import Direction
from qpejax.core.status import first_failure, require_positive
from qpejax.core.vectorizing import looped_on_cpu, map_batch
from qpejax.effects.smoothing import make_smoother, surface
from qpejax.pairs.screening import screen_pair
from qpejax.pairs.verdict import compare_residuals
from qpejax.span.bases import Basis, published_basis
from qpejax.span.least_squares import GRID_POINTS, GRID_REACH, least_squares_residual


@unit_free
def qpe_k(
    x: Float[ArrayLike, " n"],
    y: Float[ArrayLike, " n"],
    *,
    mask: Mask = None,
    bandwidth: ArrayLike | None = None,
    basis: Basis = published_basis,
    grid_points: int = GRID_POINTS,
) -> Direction:
    """Decide between x → y and y → x from the kernel estimate of the QPE.

    Each way round, ψ = −∂ₓF / ∂ᵧF is evaluated on a grid within ±2.5 standard deviations, and
    its distance from the span of `basis` is measured. score = log(backward / forward).
    The defaults are those of Chen, Sun and Du (2026). Values that dwarf the rest of their column
    are left out, and a column of two values gets a status.

    Args:
        x: Shape (n,).
        y: Shape (n,).
        mask: Shape (n,). The rows that count.
        bandwidth: In standard deviations. The default is (4 / 3n)^(1/5).
        basis: Functions of the standardized effect. See `qpejax.span`.
        grid_points: The number of points along each axis.

    Example:
        >>> import jax
        >>> x, noise = jax.random.normal(jax.random.key(0), (2, 1000))
        >>> bool(qpe_k(x, x**2 + noise).score > 0)
        True
    """
    width = None if bandwidth is None else as_setting("bandwidth", bandwidth)
    first, second, counts = with_spare_rows(*as_pair(*on_host(x, y, mask)))
    return _qpe_k(first, second, counts, width, basis, as_count("grid_points", grid_points, 2))


@compiled
@looped_on_cpu
def _qpe_k(
    x: Array, y: Array, mask: Array, bandwidth: ArrayLike | None, basis: Basis, grid_points: int
) -> Direction:
    pair, status = screen_pair(x, y, mask)
    if bandwidth is not None:
        status = first_failure(status, require_positive(bandwidth))

    def residual(way: tuple[Array, Array, Array, Array]) -> Array:
        return kernel_residual(*way, mask, bandwidth, basis, grid_points)

    ways = pair.values, pair.values[::-1], pair.kept, pair.kept[::-1]
    return compare_residuals(map_batch(residual, ways), status, pair.tied.any())


def kernel_residual(
    x: Float[Array, " n"],
    y: Float[Array, " n"],
    x_kept: Bool[Array, " n"],
    y_kept: Bool[Array, " n"],
    mask: Bool[Array, " n"],
    bandwidth: ArrayLike | None = None,
    basis: Basis = published_basis,
    points: int = GRID_POINTS,
) -> Float[Array, ""]:
    """The residual of x → y, for standardized columns that each keep some rows of `mask`."""
    grid = jnp.asarray(np.linspace(-GRID_REACH, GRID_REACH, points), x.dtype)
    smoother = make_smoother(x[:, None], y, mask, bandwidth)._replace(mask=x_kept)
    effect = surface(smoother, grid[:, None], grid, y_kept).effect
    return least_squares_residual(effect, grid, basis=basis)
