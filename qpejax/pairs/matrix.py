"""QPE-k for every pair of a table's columns."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import chi2
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from qpejax.core.compile import compiled
from qpejax.core.declarations import unit_free
from qpejax.core.inputs import Mask, as_count, as_setting, as_table
from qpejax.core.linalg import matmul
from qpejax.core.masked import rank_features, row_count
from qpejax.core.padding import on_host, with_spare_rows
from qpejax.core.results import Direction, pytree, void_unless_ok
from qpejax.core.status import Status, first_failure, require_positive
from qpejax.core.vectorizing import by_platform, looped_on_cpu
from qpejax.pairs.kernel import kernel_residual
from qpejax.pairs.screening import Screened, pair_status, screen
from qpejax.pairs.verdict import compare_residuals
from qpejax.span.bases import Basis, published_basis
from qpejax.span.least_squares import GRID_POINTS

_MOST_COLUMNS = 10_000  # The result then takes 2.4 GB.
# Columns times grid points, along each side of a tile: to stay in a cache, and to fill a TPU.
_CPU_TILE, _ACCELERATOR_TILE = 500, 2560
_KURTOSIS = 1.5  # That of a cosine of ranks without ties.
_COSINES = 6  # Of each column's rank: enough for a trend, a bend and a few waves.


@pytree
class DirectionMatrix(Direction):
    """What `qpe_k_matrix` returns. Every field has shape (d, d), and `result[i, j]` is one pair.

    Attributes:
        dependence: From 0 for independent columns to nearly 1. It is Pearson's contingency
            coefficient of cosines of the ranks, so a little under |ρ| for a Gaussian pair.
        p_values: Of the hypothesis that the two columns are independent.
    """

    dependence: Float[Array, "... d d"]
    p_values: Float[Array, "... d d"]


class _Column(NamedTuple):
    screened: Screened
    features: Float[Array, "k n"]  # Orthonormal functions of the rank.
    place: Int[Array, ""]


class _Pairing(NamedTuple):
    """One column as the cause of another."""

    residual: Float[Array, ""]
    dependence: Float[Array, ""]
    p_value: Float[Array, ""]
    tied: Bool[Array, ""]
    status: Int[Array, ""]


@unit_free
def qpe_k_matrix(
    data: Float[ArrayLike, "n d"],
    *,
    mask: Mask = None,
    bandwidth: ArrayLike | None = None,
    basis: Basis = published_basis,
    grid_points: int = GRID_POINTS,
) -> DirectionMatrix:
    """Run `qpe_k` on every pair of columns: score[i, j] = qpe_k(data[:, i], data[:, j]).score.

    Kernel weights depend on the cause alone, and logistics on the effect alone, so all the grids
    of a block of pairs come from three large matrix products. Unrelated columns get a score too:
    screen by `dependence` or `p_values` first. A bad column sets the status of its own row and
    column only. The diagonal's score is 0.

    Args:
        data: Shape (n, d), with at most 10,000 columns.
        mask: Shape (n,). The rows that count.
        bandwidth: As for `qpe_k`.
        basis: As for `qpe_k`.
        grid_points: As for `qpe_k`.

    Example:
        >>> x, noise, other = jax.random.normal(jax.random.key(0), (3, 1000))
        >>> found = qpe_k_matrix(jnp.stack([x, x**2 + noise, other], axis=1))
        >>> jnp.argwhere((found.score > 0) & (found.p_values < 0.001)).tolist()
        [[0, 1]]
    """
    width = None if bandwidth is None else as_setting("bandwidth", bandwidth)
    data, mask = on_host(data, mask)
    table, counts = with_spare_rows(*as_table(data, mask, most_columns=_MOST_COLUMNS), tight=True)
    return _qpe_k_matrix(table, counts, width, basis, as_count("grid_points", grid_points, 2))


@compiled
@looped_on_cpu
def _qpe_k_matrix(
    data: Array, mask: Array, bandwidth: ArrayLike | None, basis: Basis, points: int
) -> DirectionMatrix:
    screened = screen(data.T, mask)
    features = jax.vmap(partial(rank_features, mask=mask, count=_COSINES))(screened.values)
    columns = _Column(screened, features, jnp.arange(data.shape[1]))
    setting = jnp.int32(Status.OK) if bandwidth is None else require_positive(bandwidth)

    def pairing(cause: _Column, effect: _Column) -> _Pairing:
        x, y = cause.screened, effect.screened
        status = jnp.where(cause.place == effect.place, x.status, pair_status(x, y, mask))
        return _Pairing(
            kernel_residual(x.values, y.values, x.kept, y.kept, mask, bandwidth, basis, points),
            *_dependence(cause.features, effect.features, mask),
            x.tied | y.tied,
            first_failure(status, setting),
        )

    once = jax.jit(pairing)  # Both forms then share one trace.
    found = by_platform(
        columns,
        cpu=partial(_in_tiles, once, max(_CPU_TILE // points, 1)),
        accelerator=partial(_in_tiles, once, max(_ACCELERATOR_TILE // points, 1)),
    )
    return jax.vmap(jax.vmap(_compare))(found, jax.tree.map(jnp.transpose, found))


def _dependence(a: Float[Array, "k n"], b: Float[Array, "k n"], mask: Array) -> tuple[Array, Array]:
    """√(φ² / (1 + φ²)) and the p-value of nφ², where φ² sums the features' squared correlations."""
    rows, correlations = row_count(mask, a), matmul(a, b.T)
    squares = (correlations**2).sum()
    # Features of rare values, as of small counts, give a correlation with a Poisson's heavy tail.
    # Bernstein's inequality says how much less a large one then counts.
    a_peaks, b_peaks = (jnp.maximum(rows * (each**4).sum(1) - _KURTOSIS, 0) for each in (a, b))
    heaviness = jnp.outer(jnp.sqrt(a_peaks), jnp.sqrt(b_peaks))
    statistic = rows * (correlations**2 / (1 + heaviness * jnp.abs(correlations) / 3)).sum()
    freedom = jnp.maximum(jnp.round((a**2).sum()) * jnp.round((b**2).sum()), 1)
    # Chance alone gives φ² = freedom / n.
    excess = jnp.maximum(squares - freedom / rows, 0)
    return jnp.sqrt(excess / (1 + excess)), chi2.sf(statistic, freedom)


def _in_tiles(function: Callable[[_Column, _Column], _Pairing], most: int, columns: _Column) -> Any:
    """`function` of every two columns, for at most `most` by `most` of them at a time."""
    count = len(columns.place)
    tiles = -(-count // most)
    width = -(-count // tiles)
    # The last tile is filled up, since a smaller one would be compiled apart.
    members = np.minimum(np.arange(tiles * width), count - 1).reshape(tiles, width)
    blocks = jax.tree.map(lambda field: field[members], columns)
    # What depends on one column alone has no axis for the other, so it is computed once a tile.
    tile = jax.vmap(jax.vmap(function, (None, 0)), (0, None))
    found = jax.lax.map(lambda causes: jax.lax.map(partial(tile, causes), blocks), blocks)

    def joined(field: Float[Array, "tiles tiles width width"]) -> Float[Array, "d d"]:
        return field.swapaxes(1, 2).reshape(tiles * width, -1)[:count, :count]

    return jax.tree.map(joined, found)


def _compare(forward: _Pairing, backward: _Pairing) -> DirectionMatrix:
    found = compare_residuals(
        jnp.stack([forward.residual, backward.residual]), forward.status, forward.tied
    )
    # The two differ in rounding alone, and their mean is exactly symmetric.
    means = (forward.dependence + backward.dependence) / 2, (forward.p_value + backward.p_value) / 2
    dependence, p_value = void_unless_ok(found.status, means)
    return DirectionMatrix(**vars(found), dependence=dependence, p_values=p_value)
