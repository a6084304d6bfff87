"""QPE-k, the paper's kernel method."""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from qpejax.core.declarations import unit_free
from qpejax.core.inputs import Mask, as_count, as_pair, as_setting
from qpejax.core.results import Direction
from qpejax.core.status import first_failure, require_positive
from qpejax.effects.smoothing import make_smoother, surface
from qpejax.numerics.standardize import standardize_pair
from qpejax.pairs.verdict import compare_residuals
from qpejax.span.bases import Basis, published_basis
from qpejax.span.least_squares import GRID_POINTS, GRID_REACH, least_squares_residual
from qpejax.tracing.compile import compiled
from qpejax.tracing.vectorizing import looped_on_cpu, map_batch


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
    The defaults are those of Chen, Sun and Du (2026).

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
    return _qpe_k(*as_pair(x, y, mask), width, basis, as_count("grid_points", grid_points, 2))


@compiled
@looped_on_cpu
def _qpe_k(
    x: Array, y: Array, mask: Array, bandwidth: ArrayLike | None, basis: Basis, grid_points: int
) -> Direction:
    pair, status = standardize_pair(x, y, mask)
    residual = partial(
        kernel_residual, mask=mask, bandwidth=bandwidth, basis=basis, points=grid_points
    )
    if bandwidth is not None:
        status = first_failure(status, require_positive(bandwidth))
    return compare_residuals(map_batch(lambda way: residual(*way), (pair, pair[::-1])), status)


def kernel_residual(
    x: Float[Array, " n"],
    y: Float[Array, " n"],
    mask: Array,
    bandwidth: ArrayLike | None = None,
    basis: Basis = published_basis,
    points: int = GRID_POINTS,
) -> Float[Array, ""]:
    """The residual of x → y, for standardized columns."""
    grid = jnp.asarray(np.linspace(-GRID_REACH, GRID_REACH, points), x.dtype)
    effect = surface(make_smoother(x[:, None], y, mask, bandwidth), grid[:, None], grid).effect
    return least_squares_residual(effect, grid, basis=basis)
