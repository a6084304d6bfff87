"""What the independence tests share: their input checks, and the p-value of Rao's score test."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax.scipy.special import gammaincc
from jaxtyping import Array, ArrayLike, Bool, Float

from qpejax.columns.outliers import rows_without_outliers
from qpejax.core.compile import compiled
from qpejax.core.features import REDUNDANT, whitener
from qpejax.core.inputs import Mask, as_table
from qpejax.core.linalg import einsum
from qpejax.core.standardize import standardize

Method = Callable[[Array, Array, Array], Float[Array, "d d"]]


def run_test(
    method: Method, data: ArrayLike, candidates: Bool[ArrayLike, "d d"], mask: Mask
) -> Float[Array, "d d"]:
    """Run `method(standardized data, candidates, mask)`. Bad values give NaN throughout."""
    table, counts = as_table(data, mask)
    edges: Any = jnp.asarray(candidates)
    if edges.dtype != bool or edges.shape != table.shape[1:] * 2:
        raise ValueError(f"`candidates` must be a boolean array of shape {table.shape[1:] * 2}")
    return _run(method, table, edges, counts)


@compiled
def _run(method: Method, data: Array, candidates: Array, mask: Array) -> Array:
    mask = rows_without_outliers(data, mask)
    values, _, _, status = standardize(data, mask)
    candidates = candidates & ~jnp.eye(len(candidates), dtype=bool)
    p_values = jnp.where(candidates, method(values, candidates, mask), 1)
    return jnp.where(status == 0, p_values, jnp.nan)


def score_moments(terms: Float[Array, "... k n"]) -> tuple[Array, Array]:
    """The sum over rows of residual × residualized feature, and an estimate of its covariance."""
    return terms.sum(-1), einsum("...kn,...ln->...kl", terms, terms)


def score_p_value(
    total: Float[Array, "... k"],
    covariance: Float[Array, "... k k"],
    informative: Bool[Array, "... k"],
    spare_share: Float[Array, "..."],
    sizes: tuple[int, ...],
) -> Float[Array, "..."]:
    """Bonferroni over χ² tests of the first `sizes` terms, so that simple effects cost little.

    `spare_share` is the share of rows that the fit left free, by which residuals have shrunk.
    """
    variance = jnp.diagonal(covariance, axis1=-2, axis2=-1)
    usable = informative & (variance > 0)
    scale = jnp.where(usable, jnp.where(usable, variance, 1) ** -0.5, 0)
    mixing = whitener(covariance * scale[..., :, None] * scale[..., None, :], REDUNDANT)
    squares = einsum("...kl,...k->...l", mixing, total * scale) ** 2
    ends = jnp.array(sizes) - 1
    statistic = squares.cumsum(-1)[..., ends] * spare_share[..., None]
    freedom = (mixing != 0).any(-2).astype(total.dtype).cumsum(-1)[..., ends]
    p_values = gammaincc(jnp.maximum(freedom, 1) / 2, statistic / 2)
    distinct = (jnp.diff(freedom, axis=-1, prepend=0.0) > 0).astype(total.dtype).sum(-1)
    return jnp.minimum(jnp.maximum(distinct, 1) * p_values.min(-1), 1)
