"""The row-wise scorer: what sets of parents tell about their columns, for all columns at once."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.conditionals.design import Design, design_for, regressors_for
from qpejax.conditionals.intercepts import intercept_z_scores
from qpejax.conditionals.likelihood import Fit, Part, fit_part
from qpejax.core.status import MIN_ROWS
from qpejax.graphs.search.problem import Table
from qpejax.numerics.linalg import matmul
from qpejax.numerics.masked import masked_variance, row_count
from qpejax.tracing import loops
from qpejax.tracing.compile import hot_stage

PER_COLUMN = 5  # Requests in a batch.
_SUGGESTIONS = 32  # Many of the best come later in the order, and so cannot be parents.
# In standard deviations of a χ²: a column is worth adding above the first, and trying to do
# without below the second.
_PROMISING = 2.5
_DOUBTFUL = 20.0
_NEARLY_ALL = 0.98  # Of the rows. So few gaps hardly move a correlation.


class Requests(NamedTuple):
    """Column indices are padded with d."""

    target: Int[Array, "..."]
    parents: Int[Array, "... s"]
    witness: Int[Array, "..."]  # One more column that must have a value, so that fits share rows.
    active: Bool[Array, "..."]


class LocalScores(NamedTuple):
    local_score: Float[Array, "..."]  # In nats, as if no parent had gaps.
    log_ratios: Float[Array, "... n"]
    rows: Float[Array, "..."]
    misfit: Float[Array, "..."]
    linear_gaussian: Bool[Array, "..."]
    suggestions: Int[Array, "... h"]  # Columns to add, best first.
    weakest: Int[Array, "..."]  # A parent to do without.
    z_scores: Float[Array, "... d"]  # See `_score_test`.


class _Parts(NamedTuple):
    log_ratios: Float[Array, " n"]
    misfit: Float[Array, ""]
    linear_gaussian: Bool[Array, ""]
    z_scores: Float[Array, " d"]


@hot_stage
def score(table: Table, requests: Requests) -> LocalScores:
    """Requests have leading shape (d, `PER_COLUMN`). Those that are not active score zero.

    They are scored in turn, so that each runs only its own model. Side by side, each would run
    every model, and a TPU would take several times as long to compile them.
    """
    flat = jax.tree.map(lambda part: part.reshape(-1, *part.shape[2:]), requests)
    turns = jnp.cumsum(flat.active, dtype=jnp.int32)

    def fill(turn: Array, scores: LocalScores) -> LocalScores:
        at = (turns > turn).argmax()
        new = score_one(table, jax.tree.map(lambda part: part[at], flat))
        write = partial(jax.lax.dynamic_update_index_in_dim, index=at, axis=0)
        return jax.tree.map(write, scores, new)

    shapes = jax.eval_shape(score_one, table, jax.tree.map(lambda part: part[0], flat))
    zeros = jax.tree.map(lambda part: jnp.zeros((len(turns), *part.shape), part.dtype), shapes)
    scores = loops.fori_loop(jnp.int32(0), turns[-1], fill, zeros)
    return jax.tree.map(lambda part: part.reshape(requests.active.shape + part.shape[1:]), scores)


def shared_rows(table: Table, target: Array, needed: Int[Array, " s"]) -> Bool[Array, " n"]:
    """The rows in which nature set the target, and all the needed columns have a value."""
    padding = needed >= len(table.present)
    return table.observational[target] & (table.present[needed] | padding[:, None]).all(0)


@jax.jit  # Nested loops trace their bodies many times inside `shard_map`.
def score_one(table: Table, request: Requests) -> LocalScores:
    width, observational = len(table.present), table.observational[request.target]
    rows = shared_rows(table, request.target, jnp.append(request.parents, request.witness))
    parts = _fit_parts(table, request, rows)

    columns = jnp.arange(width, dtype=jnp.int32)
    member = (columns[:, None] == request.parents[None]).any(1)
    log_ratios = jnp.where(member.any(), parts.log_ratios, 0)
    outside = jnp.where(member | (columns == request.target), -jnp.inf, parts.z_scores)
    best_z, suggestions = jax.lax.top_k(outside, min(_SUGGESTIONS, width))
    inside = jnp.where(member, parts.z_scores, jnp.inf)
    seen = rows.sum().astype(log_ratios.dtype)
    # The linear stage knows nothing of experiments, and little of gaps.
    complete = seen > _NEARLY_ALL * row_count(table.present.any(0), seen)
    return LocalScores(
        local_score=jnp.where(member.any(), _extrapolated(log_ratios, rows, observational), 0),
        log_ratios=log_ratios,
        rows=seen,
        misfit=parts.misfit,
        z_scores=parts.z_scores,
        linear_gaussian=parts.linear_gaussian & complete,
        suggestions=jnp.where(best_z > _PROMISING, suggestions, width),
        weakest=jnp.where(inside.min() < _DOUBTFUL, inside.argmin().astype(jnp.int32), width),
    )


def _fit_parts(table: Table, request: Requests, rows: Bool[Array, " n"]) -> _Parts:
    """Fit the column's levels and its body, as far as it has them, in one compiled loop."""
    column = jax.tree.map(lambda field: field[request.target], table.targets)

    def add(part: Array, total: _Parts) -> _Parts:
        regressors = regressors_for(table.predictors, request.parents)
        design = design_for(regressors, jnp.where(part == Part.BODY, rows & column.body, rows))
        fit = fit_part(design, column, part)
        return _Parts(
            total.log_ratios + fit.log_ratios,
            total.misfit + fit.misfit,
            total.linear_gaussian & fit.linear_gaussian,
            jnp.maximum(total.z_scores, _score_test(table, design, fit)),
        )

    first = jnp.where(column.levels > 1, Part.LEVELS, Part.BODY)
    last = jnp.where((rows & column.body).sum() >= MIN_ROWS, Part.BODY, Part.LEVELS)
    wanted = table.observational[request.target].any()
    zero = jnp.zeros((), column.values.dtype)
    untested = jnp.full(len(table.present), -jnp.inf, zero.dtype)
    nothing = _Parts(jnp.zeros_like(column.values), zero, jnp.array(True), untested)
    return loops.fori_loop(first, jnp.where(wanted, last + 1, first), add, nothing)


def _extrapolated(log_ratios: Array, rows: Array, observational: Array) -> Float[Array, ""]:
    """The log-likelihood ratio, scaled up to all observational rows, less one standard error.

    Unscaled, a parent would pay for its gaps. Without the standard error, a parent with many gaps
    could win by luck.
    """
    seen, every = (
        jnp.maximum(each.sum(), 1).astype(log_ratios.dtype) for each in (rows, observational)
    )
    unknown = jnp.sqrt(masked_variance(log_ratios, rows) * (1 / seen - 1 / every))
    local_score = every * (log_ratios.sum() / seen - unknown)
    return jnp.where(seen >= MIN_ROWS, local_score, -jnp.inf)


def _score_test(table: Table, design: Design, fit: Fit) -> Float[Array, " d"]:
    """Approximate z-scores: a score test for adding each column, and a Wald test for parents."""
    width, additive = len(table.probes), len(design.owner)
    residual = fit.residuals
    tamed = jnp.tanh(residual / (2 * design.mean(jnp.abs(residual)) + 1e-12))
    signal = design.centre(jnp.concatenate([tamed, jnp.abs(tamed[:1])]))
    signal = signal - matmul(design.project(signal), design.white)
    power = design.mean(signal**2)
    signal = signal * jax.lax.rsqrt(power + 1e-12)

    probes = table.probes.reshape(-1, len(design.rows))
    products = matmul(probes, jnp.concatenate([signal, design.white[:additive]]).T) ** 2
    whole = design.size * design.mean(probes**2)[:, 0]
    fresh = jnp.maximum(whole - products[:, len(signal) :].sum(1), 1e-3 * design.size)
    to_add = (products[:, : len(signal)].sum(1) / fresh).reshape(width, -1).sum(1)
    freedom = ((whole > 0).reshape(width, -1).sum(1) * (power > 0).sum()).astype(to_add.dtype)

    leading = design.inverse[:additive, :additive]
    slopes = matmul(fit.loadings[:, :additive], leading)
    wald = (slopes**2 / (design.mean(residual**2) + 1e-12)).sum(0) / (leading**2).sum(0)
    owned = jnp.arange(width, dtype=design.owner.dtype)[:, None] == design.owner[None]
    statistic = jnp.where(owned.any(1), jnp.where(owned, wald[None], 0).sum(1), to_add)
    z_scores = (statistic - freedom) * jax.lax.rsqrt(2 * freedom + 1)
    unused = design.groupings._replace(used=table.predictors.many_levels & ~design.groupings.used)
    z_scores = intercept_z_scores(unused, design.rows, signal[0], z_scores)
    # Intercepts have no Wald test, so they are tried without once no other parent is in doubt.
    return jnp.where(design.groupings.used, _DOUBTFUL - 1, z_scores)
