"""A closed-form basis test at the samples."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from qpejax.core.blocks import reduce_blocks
from qpejax.core.compile import compiled
from qpejax.core.inputs import Mask, as_count
from qpejax.core.linalg import matmul, orthonormal_span, ridge_solve
from qpejax.core.masked import masked_ranks, row_count
from qpejax.core.masks import keep_rows
from qpejax.core.results import void_unless_ok
from qpejax.core.samples import Sample, as_sample
from qpejax.core.splines import cubic_splines
from qpejax.span.bases import LOCATION_SCALE, Basis, evaluate_basis
from qpejax.span.sampling import effect_at_rows

_BLOCK_ROWS = 8192  # Bounds the memory of the design matrix.


def spline_test(
    model: Any,
    x: Float[ArrayLike, "n ..."],
    y: Float[ArrayLike, " n"],
    *,
    key: Array | None = None,
    mask: Mask = None,
    basis: Basis = LOCATION_SCALE,
    splines: int = 24,
) -> Float[Array, ""]:
    """min_c meanᵢ (ψ(yᵢ | xᵢ) − Σₖ cₖ(xᵢ) φₖ(yᵢ))², with each cₖ a cubic spline of x's rank.

    For a vector cause, cₖ is a sum of such splines, one a component, and the components of ψ are
    averaged. `splines` is the number of B-splines. The other arguments are those of `grid_test`.

    Example:
        >>> x, y = jax.random.normal(jax.random.key(0), (2, 1000))
        >>> in_span, outside = (lambda x, y: jnp.tanh(x) * y), (lambda x, y: y**2)
        >>> bool(100 * spline_test(in_span, x, y) < spline_test(outside, x, y))
        True
    """
    sample = as_sample(x, y, mask)
    effect = effect_at_rows(model, sample, x, y)
    return _residual(effect, sample, basis, as_count("splines", splines, 4))


@compiled
def _residual(effect: Array, sample: Sample, basis: Basis, splines: int) -> Array:
    mask, rows = sample.mask, row_count(sample.mask, effect)
    ranks = jax.vmap(masked_ranks, (1, None), 1)(sample.x, mask)
    span = orthonormal_span(keep_rows(evaluate_basis(basis, sample.y), mask)) * jnp.sqrt(rows)

    def design(ranks: Array, span: Array) -> Array:
        of_x = cubic_splines(ranks, splines).reshape(len(ranks), -1, 1)
        return (of_x * span[:, None]).reshape(len(ranks), -1)

    def moments(ranks: Array, span: Array, effect: Array) -> tuple[Array, Array]:
        features = design(ranks, span)
        return matmul(features.T, features), matmul(features.T, effect)

    gram, cross = reduce_blocks(moments, ranks, span, effect, block_rows=_BLOCK_ROWS)
    # Just enough ridge for float32 to factor a Gram matrix with empty or dependent columns.
    coefficients = ridge_solve(gram, cross, 1e-5 * gram.max())

    def squares(ranks: Array, span: Array, effect: Array) -> Array:
        return ((effect - matmul(design(ranks, span), coefficients)) ** 2).mean(1).sum()

    total = reduce_blocks(squares, ranks, span, effect, block_rows=_BLOCK_ROWS)
    return void_unless_ok(sample.status, total / rows)
