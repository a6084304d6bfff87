"""The random-feature kernel test of conditional independence."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from qpejax.core.inputs import Mask, as_count
from qpejax.graphs.prune.selection import select_columns
from qpejax.graphs.prune.significance import run_test, score_moments, score_p_value
from qpejax.numerics.features import BLOCK_ROWS, feature_covariance, positions, spline_basis
from qpejax.numerics.linalg import einsum, matmul, ridge_solve
from qpejax.numerics.masked import row_count
from qpejax.tracing import loops
from qpejax.tracing.blocks import reduce_blocks

_SPLINES = 8
_TARGETS = 4  # Splines of the target that guide the selection, so that it sees spread too.
# The spline of the tested column that each joint feature carries: mostly the linear one.
_JOINT_DEGREES = np.array([0, 0, 0, 0, 0, 0, 1, 1])
_RIDGE = 1e-4
_BATCH = 3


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


def _draws(seed: int, count: int, slots: int, dtype: np.dtype) -> tuple[Array, Array]:
    # RandomState's stream is frozen across NumPy versions.
    draws = np.random.RandomState(seed).standard_normal((slots + 1, count))
    return jnp.asarray(draws[1:].T, dtype), jnp.asarray(np.pi * draws[:1].T, dtype)


def _p_values(count: int, limit: int, x: Array, candidates: Array, mask: Array) -> Array:
    width, rows, limit = x.shape[1], row_count(mask, x), min(limit, x.shape[1] - 1)
    position = positions(x, mask)
    basis = spline_basis(x, position, mask, _SPLINES)
    covariance = feature_covariance(basis, x, position, mask)
    frequencies, phases = _draws(0, count, limit, x.dtype)
    joint_frequencies, joint_phases = _draws(1, len(_JOINT_DEGREES), limit, x.dtype)
    affordable = 8 * jnp.arange(1, count + 1, dtype=x.dtype)[:, None] <= rows
    stream = partial(reduce_blocks, block_rows=BLOCK_ROWS)

    def test(target: Array, chosen: Array, used: Array, tested: Array) -> Array:
        """p-values for the columns `tested`, given the columns `chosen[used]`."""
        size = used.sum().astype(x.dtype)
        scale = jnp.where(used, jax.lax.rsqrt(jnp.maximum(size, 1)), 0)[:, None]

        def design(x: Array, position: Array, mask: Array) -> list[Array]:
            def splines(columns: Array) -> Array:
                own = jax.tree.map(lambda leaf: leaf[columns], basis)
                return own(x[:, columns], position[:, columns], mask)

            # Positions have a standard deviation of about 1/5.
            inputs = 5 * (position[:, chosen].T - 0.5) * scale
            additive = jnp.where(used[:, None, None], splines(chosen), 0).reshape(-1, len(x))
            waves = jnp.cos(matmul(frequencies, inputs) + phases)
            waves = jnp.where(affordable & (size > 1), waves, 0)
            given = jnp.concatenate([jnp.ones_like(waves[:1]), additive, waves])
            own = splines(tested)
            joint = jnp.cos(matmul(joint_frequencies, inputs) + joint_phases)
            joint = joint[None] * own[:, _JOINT_DEGREES.astype(np.int32)]
            probes = jnp.concatenate([own, joint], axis=1).reshape(-1, len(x))
            return [jnp.where(mask[None], a, 0) for a in (given, x[None, :, target], probes)]

        def products(*block: Array) -> tuple[Array, ...]:
            parts = design(*block)
            return tuple(matmul(parts[0], part.T) / rows for part in parts)

        gram, on_target, on_probes = stream(products, x, position, mask)
        inverse = ridge_solve(gram, jnp.eye(len(gram), dtype=x.dtype), _RIDGE)
        slopes, projection = matmul(on_target.T, inverse), matmul(on_probes.T, inverse)

        def size_products(*block: Array) -> Array:
            given, outcome, _ = design(*block)
            return matmul(jnp.abs(outcome - matmul(slopes, given)), given.T) / rows

        size_slopes = matmul(stream(size_products, x, position, mask), inverse)

        def moments(*block: Array) -> tuple[Array, ...]:
            given, outcome, probes = design(*block)
            residual = outcome - matmul(slopes, given)
            both = jnp.concatenate([residual, jnp.abs(residual) - matmul(size_slopes, given)])
            fresh = (probes - matmul(projection, given)).reshape(len(tested), 2, _SPLINES, -1)
            return *score_moments(both[:, None, None, None] * fresh[None]), (fresh**2).sum(-1)

        total, spread, left = stream(moments, x, position, mask)
        spare = jnp.broadcast_to(1 - einsum("ab,ab->", gram, inverse) / rows, total.shape[:-1])
        informative = jnp.broadcast_to(left > _RIDGE * rows, total.shape)
        p_values = score_p_value(total, spread, informative, spare, (2, _SPLINES))
        return jnp.minimum(4 * p_values.min((0, 2)), 1)

    def for_target(target: Array, eligible: Array) -> Array:
        cross = covariance[:, :, target, :_TARGETS]
        chosen, used = select_columns(covariance, cross, eligible, rows, limit)

        members = used.sum()
        outside = eligible.at[jnp.where(used, chosen, width)].set(False, mode="drop")
        queue = jnp.nonzero(outside, size=width + _BATCH, fill_value=width)[0].astype(chosen.dtype)

        # Each member is tested given the others. The rest share one regression, a batch at a time.
        def run(job: Array, p_values: Array) -> Array:
            batch = jax.lax.dynamic_slice_in_dim(queue, (job - members) * _BATCH, _BATCH)
            tested = jnp.where(
                job < members, jnp.full_like(batch, width).at[0].set(chosen[job]), batch
            )
            found = test(target, chosen, used & (jnp.arange(limit) != job), tested)
            return p_values.at[tested].set(found, mode="drop")

        jobs = members + -(-outside.sum() // _BATCH)
        return loops.fori_loop(0, jobs, run, jnp.ones(width, x.dtype))

    return jax.lax.map(lambda pair: for_target(*pair), (jnp.arange(width), candidates.T)).T
