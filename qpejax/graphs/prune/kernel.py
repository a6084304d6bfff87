"""The random-feature kernel test of conditional independence."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from qpejax.core import loops
from qpejax.core.blocks import reduce_blocks
from qpejax.core.features import (
    BLOCK_ROWS,
    SplineBasis,
    feature_covariance,
    positions,
    spline_basis,
)
from qpejax.core.inputs import Mask, as_count
from qpejax.core.linalg import einsum, matmul, ridge_solve
from qpejax.core.masked import row_count
from qpejax.graphs.prune.selection import select_columns
from qpejax.graphs.prune.significance import run_test, score_moments, score_p_value

_SPLINES = 8  # The default of `spline_test`.
_TARGETS = 4  # Splines of the target that guide the selection, so that it sees spread too.
# The spline of the tested column that each joint feature carries: mostly the linear one.
_JOINT_DEGREES = np.array([0, 0, 0, 0, 0, 0, 1, 1])
_RIDGE = 1e-4  # Fourier features are nearly collinear, and this outweighs float32 rounding.
_BATCH = 3  # Columns that share one regression. A larger batch is mostly padding in a small table.


def kernel_test(
    data: Float[ArrayLike, "n d"],
    candidates: Bool[ArrayLike, "d d"],
    *,
    mask: Mask = None,
    features: int = 48,
    max_conditions: int = 8,
) -> Float[Array, "d d"]:
    """Test whether each candidate i bears on the mean or spread of column j, alone or jointly.

    Forward selection picks a set S among j's candidates. Column j is regressed on splines and
    Fourier features cos(ωᵀx + b) of S without i, and so is the size of its residual. Each of the
    two residuals meets the score test of `spline_test` twice: against i's splines, and against
    their products with Fourier features of S. Bonferroni's rule joins the four p-values.
    The frequencies are fixed draws for a Gaussian kernel, dealt to the members of S in order of
    entry, so no key is needed and column order does not matter. Time is linear in n.

    Args:
        data: Shape (n, d).
        candidates: Shape (d, d), boolean. `[i, j]` asks for a test of i → j.
        mask: Shape (n,). The rows that count.
        features: Fourier features of S. At most one for every eight rows is used.
        max_conditions: The most columns in S.

    Returns:
        p-values of shape (d, d): 1 where there is no candidate, and all NaN for unusable data.

    Example:
        >>> x, e, f = jax.random.normal(jax.random.key(0), (3, 300))
        >>> data = jnp.stack([x, e, jnp.exp(x / 2) * f], axis=1)
        >>> (kernel_test(data, ~jnp.tri(3, dtype=bool))[:, 2] < 0.001).tolist()
        [True, False, False]
    """
    shapes = as_count("features", features), as_count("max_conditions", max_conditions)
    return run_test(partial(_p_values, *shapes), data, candidates, mask)


class _Rows(NamedTuple):
    """The standardized data, or a block of its rows."""

    x: Float[Array, "n d"]
    position: Float[Array, "n d"]
    mask: Bool[Array, " n"]


class _Fourier(NamedTuple):
    frequencies: Float[Array, "f s"]
    phases: Float[Array, "f 1"]

    def __call__(self, inputs: Float[Array, "s n"]) -> Float[Array, "f n"]:
        return jnp.cos(matmul(self.frequencies, inputs) + self.phases)


class _Features(NamedTuple):
    """What all tests share."""

    splines: SplineBasis
    conditioning: _Fourier  # For the regression on S.
    joint: _Fourier  # For products with the tested column's splines.
    rows: Float[Array, ""]


class _NullHypothesis(NamedTuple):
    """That `target` is independent of each column in `tested`, given those in `chosen[used]`."""

    target: Int[Array, ""]
    tested: Int[Array, " b"]
    chosen: Int[Array, " s"]
    used: Bool[Array, " s"]


class _Design(NamedTuple):
    given: Float[Array, "g n"]  # Features of S.
    outcome: Float[Array, "1 n"]
    probes: Float[Array, "p n"]  # Features of the tested columns, alone and jointly with S.


class _Slopes(NamedTuple):
    """Of three regressions on the features of S."""

    mean: Float[Array, "1 g"]
    spread: Float[Array, "1 g"]  # For the absolute residual of the first.
    probes: Float[Array, "p g"]


def _p_values(count: int, limit: int, x: Array, candidates: Array, mask: Array) -> Array:
    data, limit = _Rows(x, positions(x, mask), mask), min(limit, x.shape[1] - 1)
    features = _Features(
        splines=spline_basis(*data, _SPLINES),
        conditioning=_draw_fourier(0, count, limit, x.dtype),
        joint=_draw_fourier(1, len(_JOINT_DEGREES), limit, x.dtype),
        rows=row_count(mask, x),
    )
    covariance = feature_covariance(features.splines, *data)
    test = partial(_test_candidates, data, features, covariance, limit)
    return jax.lax.map(lambda pair: test(*pair), (jnp.arange(x.shape[1]), candidates.T)).T


def _draw_fourier(seed: int, count: int, slots: int, dtype: np.dtype) -> _Fourier:
    # RandomState's stream is frozen across NumPy versions.
    draws = np.random.RandomState(seed).standard_normal((slots + 1, count))
    return _Fourier(jnp.asarray(draws[1:].T, dtype), jnp.asarray(np.pi * draws[:1].T, dtype))


def _test_candidates(
    data: _Rows, features: _Features, covariance: Array, limit: int, target: Array, eligible: Array
) -> Float[Array, " d"]:
    """Select S for one target. Test each member given the others, then the rest given all of S."""
    width, cross = len(eligible), covariance[:, :, target, :_TARGETS]
    chosen, used = select_columns(covariance, cross, eligible, features.rows, limit)
    members, outside = (
        used.sum(),
        eligible.at[jnp.where(used, chosen, width)].set(False, mode="drop"),
    )
    queue = jnp.nonzero(outside, size=width + _BATCH, fill_value=width)[0].astype(chosen.dtype)

    def run(job: Array, p_values: Array) -> Array:
        batch = jax.lax.dynamic_slice_in_dim(queue, (job - members) * _BATCH, _BATCH)
        tested = jnp.where(job < members, jnp.full_like(batch, width).at[0].set(chosen[job]), batch)
        hypothesis = _NullHypothesis(target, tested, chosen, used & (jnp.arange(limit) != job))
        return p_values.at[tested].set(_test(data, features, hypothesis), mode="drop")

    jobs = members + -(-outside.sum() // _BATCH)
    return loops.fori_loop(0, jobs, run, jnp.ones(width, data.x.dtype))


def _test(data: _Rows, features: _Features, hypothesis: _NullHypothesis) -> Float[Array, " b"]:
    """Three passes over the rows: to fit the mean, to fit the spread, and to test the residuals."""

    def total(summary: Callable[[_Design], Any]) -> Any:
        return reduce_blocks(
            lambda *block: summary(_design(_Rows(*block), features, hypothesis)),
            *data,
            block_rows=BLOCK_ROWS,
        )

    rows = features.rows
    gram, on_outcome, on_probes = (part / rows for part in total(_cross_products))
    inverse = ridge_solve(gram, jnp.eye(len(gram), dtype=gram.dtype), _RIDGE)
    mean = matmul(on_outcome, inverse)
    spread = matmul(total(partial(_spread_products, mean)) / rows, inverse)
    slopes = _Slopes(mean, spread, matmul(on_probes, inverse))
    sums, covariance, probe_squares = total(partial(_residual_moments, slopes))

    spare = jnp.broadcast_to(1 - einsum("ab,ab->", gram, inverse) / rows, sums.shape[:-1])
    informative = jnp.broadcast_to(probe_squares > _RIDGE * rows, sums.shape)
    p_values = score_p_value(sums, covariance, informative, spare, (2, _SPLINES))
    # Bonferroni's rule over mean or spread, and alone or jointly.
    return jnp.minimum(4 * p_values.min((0, 2)), 1)


def _design(block: _Rows, features: _Features, hypothesis: _NullHypothesis) -> _Design:
    used, length = hypothesis.used, len(block.x)
    size = used.sum().astype(block.x.dtype)
    scale = jnp.where(used, jax.lax.rsqrt(jnp.maximum(size, 1)), 0)[:, None]
    # Positions have a standard deviation of about 1/5.
    inputs = 5 * (block.position[:, hypothesis.chosen].T - 0.5) * scale

    additive = jnp.where(used[:, None, None], _splines(block, features, hypothesis.chosen), 0)
    waves = features.conditioning(inputs)
    affordable = 8 * jnp.arange(1, len(waves) + 1, dtype=waves.dtype)[:, None] <= features.rows
    waves = jnp.where(affordable & (size > 1), waves, 0)  # One column needs only its splines.
    given = jnp.concatenate([jnp.ones_like(waves[:1]), additive.reshape(-1, length), waves])

    alone = _splines(block, features, hypothesis.tested)
    joint = features.joint(inputs)[None] * alone[:, _JOINT_DEGREES.astype(np.int32)]
    probes = jnp.concatenate([alone, joint], axis=1).reshape(-1, length)
    parts = given, block.x[None, :, hypothesis.target], probes
    return _Design(*(jnp.where(block.mask[None], part, 0) for part in parts))


def _splines(block: _Rows, features: _Features, columns: Array) -> Float[Array, "c k n"]:
    basis = jax.tree.map(lambda leaf: leaf[columns], features.splines)
    return basis(block.x[:, columns], block.position[:, columns], block.mask)


def _cross_products(design: _Design) -> tuple[Array, ...]:
    return tuple(matmul(part, design.given.T) for part in design)


def _spread_products(mean_slopes: Array, design: _Design) -> Float[Array, "1 g"]:
    return matmul(jnp.abs(design.outcome - matmul(mean_slopes, design.given)), design.given.T)


def _residual_moments(slopes: _Slopes, design: _Design) -> tuple[Array, ...]:
    """`score_moments`, by (mean or spread, column, alone or jointly), and the probes' squares."""
    residual = design.outcome - matmul(slopes.mean, design.given)
    both = jnp.concatenate([residual, jnp.abs(residual) - matmul(slopes.spread, design.given)])
    probes = design.probes - matmul(slopes.probes, design.given)
    probes = probes.reshape(-1, 2, _SPLINES, probes.shape[1])
    return *score_moments(both[:, None, None, None] * probes[None]), (probes**2).sum(-1)
