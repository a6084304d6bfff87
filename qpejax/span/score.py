"""A score test of the paper's assumption, that the QPE lies in the span of a basis."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import chi2
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from qpejax.columns.outliers import rows_without_outliers
from qpejax.core.blocks import map_blocks
from qpejax.core.centring import by_cell, centred
from qpejax.core.compile import compiled
from qpejax.core.declarations import unit_free
from qpejax.core.hashing import scramble
from qpejax.core.inputs import Mask, as_count, as_mask, as_numeric, float_type, require_same_rows
from qpejax.core.linalg import inverse_cholesky, matmul, orthonormal_span
from qpejax.core.masked import masked_mean, masked_ranks, rank_features, row_count
from qpejax.core.masks import keep_rows
from qpejax.core.results import Result, pytree, void_unless_ok
from qpejax.core.standardize import standardize
from qpejax.core.status import Status, first_failure, flag
from qpejax.core.ties import spread_ties
from qpejax.core.vectorizing import looped_on_cpu
from qpejax.span.bases import LOCATION_SCALE, Basis, evaluate_basis
from qpejax.span.location_scale import fit_location_scale

MAX_ROWS = 10_000  # The level was measured up to here. With more, any flaw of the fit would show.
_MOST_CAUSES = 10
_FEWEST_ROWS = 50  # For each component of the cause.
_FEWEST_VALUES = 6  # Of the effect: one for each bump.
_TAILS = 0.02  # At each end of the cause, this share of the rows is too isolated to fit.
_LEAST_SCALE, _MOST_LEFT_OUT = 0.5, 0.15  # Of the median σ, and of the rows.
_CENTRES, _WIDTH = np.linspace(-2, 2, 6), 1.2  # Of the bumps, in the noise's standard deviations.
_NORMAL_DECILES = 2.56  # From a standard normal's 10% point to its 90% point.
_COSINES = 4  # Of each cause's rank.
# Rounding alters the noise's shape in a way that repeats along μ. Simulations show it once the
# rows, times its share of the noise's variance, pass this number. So no more rows than that count.
_ROUNDED_ROWS = 250
# A mean that the fit misses shows as a correlation between neighbours' residuals. In standard
# errors, it is about as large as the bias that it gives this test.
_NEIGHBOURS, _MOST_MISFIT, _BLOCK_ROWS = 10, 4.0, 256

Rows = Float[Array, " n"]


@pytree
class ScoreTest(Result):
    """What `score_test` returns. `float`, NumPy and comparisons take it for its p-value.

    Attributes:
        p_value: Of the hypothesis that the QPE of y given x lies in the span.
        status: A `Status`. Unless it is OK, `p_value` is NaN.
    """

    p_value: Float[Array, "..."]
    status: Int[Array, "..."]

    def __float__(self) -> float:
        return float(self.p_value)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.p_value, dtype)

    def __lt__(self, level: ArrayLike) -> Bool[Array, "..."]:
        return self.p_value < level

    def __le__(self, level: ArrayLike) -> Bool[Array, "..."]:
        return self.p_value <= level

    def __ge__(self, level: ArrayLike) -> Bool[Array, "..."]:
        return self.p_value >= level

    def __gt__(self, level: ArrayLike) -> Bool[Array, "..."]:
        return self.p_value > level


@unit_free
def score_test(
    x: Float[ArrayLike, "n ..."],
    y: Float[ArrayLike, " n"],
    *,
    mask: Mask = None,
    basis: Basis = LOCATION_SCALE,
    max_rows: int = MAX_ROWS,
) -> ScoreTest:
    """Test that the QPE of y given x lies in span(1, y): y = μ(x) + σ(x)·ε, with ε ⫫ x.

    n Σⱼₖ corr(gⱼ(x), hₖ(ε))² is χ², where g are cosines of x's ranks, and h smooth functions of
    the fitted noise with E h′ = E εh′ = 0, so that errors in μ and σ drop out to first order. The
    noise may have any shape. The ends of x are not tested, nor up to 15% of the rows where σ is
    under half its median. Unlike the other tests it takes no model and no key.

    Args:
        x: Shape (n,), or (n, d) for up to 10 causes, such as a node's parents.
        y: Shape (n,).
        mask: Shape (n,). The rows that count.
        basis: Any basis of span(1, y), or of span(1), which is additive noise: a constant σ.
        max_rows: Of more rows, a sample is used.

    Example:
        >>> a, b, noise = jax.random.normal(jax.random.key(0), (3, 1000))
        >>> y = a * b + jnp.exp(noise / 2)
        >>> bool(score_test(jnp.stack([a, b], axis=1), y).p_value > 0.05)
        True
        >>> bool(score_test(a**2 + noise / 2, a).p_value < 0.001)
        True
    """
    causes, effect = as_numeric("x", x, 1, 2), as_numeric("y", y, 1)
    require_same_rows(causes, effect)
    causes = causes.reshape(len(causes), -1)
    if not 1 <= causes.shape[1] <= _MOST_CAUSES:
        raise ValueError(f"`x` must have 1 to {_MOST_CAUSES} columns, not {causes.shape[1]}")
    counts, dtype = as_mask(mask, len(effect)), float_type(causes, effect)
    columns = centred(causes, by_cell(counts, causes), dtype), centred(effect, counts, dtype)
    return _score_test(*columns, counts, spans_scale(basis), as_count("max_rows", max_rows))


def spans_scale(basis: Basis) -> bool:
    """True for a basis of span(1, y), and False for one of span(1). Any other raises."""
    y = np.sinh(np.linspace(-3, 3, 25, dtype=np.float32))
    with jax.ensure_compile_time_eval():
        values = evaluate_basis(basis, jnp.asarray(y))
    if isinstance(values, jax.core.Tracer):
        raise TypeError("`basis` chooses the model that is fitted, so it cannot be traced")
    table = np.asarray(values, float)
    if np.isfinite(table).all():
        table = table / np.maximum(np.abs(table).max(0), 1e-300)
        rank = partial(np.linalg.matrix_rank, tol=1e-4)
        for span in y[:, None] ** [0], y[:, None] ** [0, 1]:
            if rank(table) == rank(np.hstack([table, span])) == span.shape[1]:
                return span.shape[1] == 2
    raise ValueError(
        "`basis` must span 1 (additive noise) or 1 and y (location-scale noise), as "
        "`polynomial_basis(0)` and `polynomial_basis(1)` do; for another span, compare the "
        "directions with `qpe_k` or `qpe_f`"
    )


@compiled
@looped_on_cpu
def _score_test(x: Array, y: Array, mask: Array, scaled: bool, max_rows: int) -> ScoreTest:
    return one_direction(x, y, mask, scaled, max_rows)


def one_direction(
    x: Float[Array, "n d"], y: Rows, mask: Bool[Array, " n"], scaled: bool, max_rows: int
) -> ScoreTest:
    data = jnp.column_stack([x, y])
    mask = rows_without_outliers(data, mask)
    data, _, _, status = standardize(data, mask)
    data, mask = _at_most(max_rows, data, mask)
    causes = x.shape[1]
    ranks = jax.vmap(masked_ranks, (1, None), 1)(data[:, :-1], mask)
    inner = mask & (jnp.abs(ranks - 0.5) <= 0.5 - _TAILS / causes).all(1)
    # Without its tails, a rare flag may be constant. It then explains nothing, and does no harm.
    data = standardize(data, inner).values
    x, y = data[:, :-1], data[:, -1]
    ties = spread_ties(y, inner, *x.T)
    spread = ties.by_row(ties.spread)

    fit = fit_location_scale(x, spread, inner, scaled)
    tested = _away_from_zero(fit.log_scale, inner)
    noise = _standard_noise((spread - fit.location) * jnp.exp(-fit.log_scale), tested)
    rounding = masked_mean((spread - y) ** 2, inner) * jnp.exp(-2 * fit.log_scale)

    of_noise = _noise_features(noise, fit.leverage + rounding, tested, scaled)
    each = jax.vmap(partial(rank_features, mask=tested, count=_COSINES))(x.T)
    of_cause = orthonormal_span(each.reshape(-1, len(x)).T)
    rows = jnp.minimum(
        row_count(tested, x), _ROUNDED_ROWS / (masked_mean(rounding, tested) + 1e-30)
    )
    freedom = of_noise.shape[1] * jnp.round((of_cause**2).sum())
    p_value = chi2.sf(rows * (matmul(of_cause.T, of_noise) ** 2).sum(), freedom)

    values = (ties.below == jnp.arange(len(x))).sum(where=jnp.isfinite(ties.ascending))
    status = first_failure(
        status,
        flag(mask.sum() < _FEWEST_ROWS * causes, Status.TOO_FEW_ROWS),
        flag((values < _FEWEST_VALUES) | (freedom < 2 * of_noise.shape[1]), Status.TOO_FEW_VALUES),
        flag(~jnp.isfinite(p_value), Status.SOLVE_FAILED),
        flag(_misfit(ranks, noise, tested) > _MOST_MISFIT, Status.POOR_FIT),
    )
    return ScoreTest(void_unless_ok(status, p_value), status)


def _at_most(count: int, data: Float[Array, "n d"], mask: Array) -> tuple[Array, Array]:
    """A sample that looks random, but depends on neither the order of the rows nor padding."""
    if len(mask) <= count:
        return data, mask
    ascending = jnp.lexsort((*data.T[::-1], ~mask))
    lots = jnp.where(mask[ascending], scramble(jnp.arange(len(mask))) // 2, np.uint32(2**31))
    rows = ascending[jnp.argsort(lots)[:count]]
    return data[rows], mask[rows]


def _away_from_zero(log_scale: Rows, mask: Array) -> Bool[Array, " n"]:
    """Leave out the rows where σ nears zero, since no smooth curve follows its logarithm there."""
    levels = jnp.array([_MOST_LEFT_OUT, 0.5], log_scale.dtype)
    lowest, median = jnp.nanquantile(jnp.where(mask, log_scale, jnp.nan), levels)
    return mask & (log_scale >= jnp.minimum(median + np.log(_LEAST_SCALE).item(), lowest))


def _standard_noise(noise: Rows, mask: Array) -> Rows:
    """With its outer deciles where a standard normal's are, so that the bumps cover it."""
    levels = jnp.array([0.1, 0.9], noise.dtype)
    low, high = jnp.nanquantile(jnp.where(mask, noise, jnp.nan), levels)
    return keep_rows((noise - (low + high) / 2) * _NORMAL_DECILES / (high - low), mask)


def _noise_features(noise: Rows, blur: Rows, mask: Array, scaled: bool) -> Float[Array, "n k"]:
    """Whitened combinations h of bumps, whose means no small error in μ or σ moves.

    To second order, an error of variance `blur` moves them by E h″ · blur / 2. That matters if the
    noise has sharp peaks, so it is added to their covariance.
    """
    rows, constraints = row_count(mask, noise), 2 if scaled else 1
    gaps = (noise[:, None] - _CENTRES.astype(noise.dtype)[None]) / _WIDTH
    bumps = keep_rows(jnp.exp(-(gaps**2) / 2), mask)
    moved = jnp.stack([gaps * bumps, noise[:, None] * gaps * bumps][:constraints]).sum(1).T
    every = jnp.eye(len(_CENTRES), dtype=noise.dtype)
    unmoved = orthonormal_span(jnp.hstack([moved, every[:, :-constraints]]))[:, constraints:]

    features = matmul(keep_rows(bumps - masked_mean(bumps, mask)[None], mask), unmoved)
    curvature = matmul(masked_mean((gaps**2 - 1) * bumps, mask), unmoved) / _WIDTH**2
    bias = rows * masked_mean(blur**2, mask) / 4 * jnp.outer(curvature, curvature)
    # The ridge lets noise of a few values, with fewer features than bumps, be whitened.
    covariance = matmul(features.T, features) / rows + bias + 1e-6 * matmul(unmoved.T, unmoved)
    return matmul(features, inverse_cholesky(covariance).T) * jax.lax.rsqrt(rows)


def _misfit(ranks: Float[Array, "n d"], noise: Rows, mask: Array) -> Float[Array, ""]:
    """Zheng's (1996) statistic, Σᵢ≠ⱼ Kᵢⱼ εᵢ εⱼ in standard errors. It is normal if μ fits."""
    bounded = jnp.tanh(noise / 2)
    bounded = keep_rows(bounded - masked_mean(bounded, mask), mask)
    share = _NEIGHBOURS / row_count(mask, noise)
    places = (ranks - 0.5) * (2 * np.pi) ** 0.5 * share ** (-1 / ranks.shape[1])

    def neighbours(block: Array) -> tuple[Array, Array]:
        gaps = block.T[:, :, None] - places.T[:, None]
        kernel = jnp.exp(-(gaps**2).sum(0) / 2)
        return matmul(kernel, bounded), matmul(kernel**2, bounded**2)

    sums, squares = map_blocks(neighbours, places, block_rows=_BLOCK_ROWS)
    variance = 2 * matmul(bounded**2, squares - bounded**2)
    return matmul(bounded, sums - bounded) * jax.lax.rsqrt(variance)
