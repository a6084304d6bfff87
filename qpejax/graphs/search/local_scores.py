"""The row-wise scorer: what sets of parents tell about their columns, for all columns at once."""

from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from qpejax.conditionals.column_model import (
    DOUBTFUL,
    ColumnFit,
    ColumnModel,
    Table,
    column_model,
    fit_column,
)
from qpejax.core import loops
from qpejax.core.compile import compiled
from qpejax.core.linalg import matmul
from qpejax.core.masked import masked_variance, row_count
from qpejax.core.status import MIN_ROWS
from qpejax.core.threads import running_threads, thread_map
from qpejax.graphs.search.gaps import NEARLY_ALL

PER_COLUMN = 5  # Requests in a batch.
_SUGGESTIONS = 32  # Many of the best come later in the order, and so cannot be parents.
_PROMISING = 2.5  # In standard deviations of a χ². Above this, a column is worth adding.
_PAIRS = 4  # Suggested for each set, since the best may not be allowed as parents.
_FACTORS = 32  # The columns whose products with all others are screened, which bounds the cost.
_FACTOR_PROBES = 2  # A line and a bend, or two of a category's contrasts.
_PROMISING_PAIR = 8.0  # As `_PROMISING`. There are many pairs, and one must pay for two edges.
_FEW_CELLS = 5000  # Most of the arithmetic is here, so any larger table repays optimizing.


class Requests(NamedTuple):
    """Column indices are padded with d."""

    target: Int[Array, "..."]
    parents: Int[Array, "... s"]
    # One more column that must have a value, so that the fits of one test share their rows. If it
    # is the target itself, the fit is compared with all others, and so keeps to the common rows.
    witness: Int[Array, "..."]
    active: Bool[Array, "..."]


class LocalScores(NamedTuple):
    local_score: Float[Array, "..."]  # In nats, as if no column had gaps.
    log_ratios: Float[Array, "... n"]
    rows: Float[Array, "..."]
    linear_gaussian: Bool[Array, "..."]
    suggestions: Int[Array, "... h"]  # Columns to add, best first.
    pairs: Int[Array, "... q 2"]  # Columns to hold together, since they interact. Best first.
    weakest: Int[Array, "..."]  # A parent to do without.
    z_scores: Float[Array, "... d"]  # See `ColumnFit`.


def score(table: Table, requests: Requests, model: ColumnModel) -> LocalScores:
    """Requests have leading shape (d, `PER_COLUMN`). Those that are not active score zero."""
    # A user's model may call back to Python, or LAPACK, which can hang when calls overlap.
    shares = running_threads(table) if model is column_model else 1

    def score_share(share: int) -> LocalScores:
        first: Any = np.array(share, np.int32)
        return _score_share(table, requests, model, first, shares)

    return _total(list(thread_map(score_share, range(shares))))


@compiled
def _total(shares: list[LocalScores]) -> LocalScores:
    return jax.tree.map(lambda *parts: reduce(jnp.add, parts), *shares)


@partial(compiled, cells_to_optimize=_FEW_CELLS)
def _score_share(
    table: Table, requests: Requests, model: ColumnModel, first: Int[Array, ""], stride: int
) -> LocalScores:
    """Every `stride`-th of the active requests, from the `first` on.

    They are scored in turn, so that each runs only its own model. As a batch, each would run
    every model, and a TPU would take several times as long to compile them.
    """
    flat = jax.tree.map(lambda part: part.reshape(-1, *part.shape[2:]), requests)
    turns = jnp.cumsum(flat.active, dtype=jnp.int32)

    def fill(turn: Array, scores: LocalScores) -> LocalScores:
        at = (turns > first + stride * turn).argmax()
        new = _score_one(table, jax.tree.map(lambda part: part[at], flat), model)
        write = partial(jax.lax.dynamic_update_index_in_dim, index=at, axis=0)
        return jax.tree.map(write, scores, new)

    shapes = jax.eval_shape(
        lambda request: _score_one(table, request, model), jax.tree.map(lambda part: part[0], flat)
    )
    zeros = jax.tree.map(lambda part: jnp.zeros((len(turns), *part.shape), part.dtype), shapes)
    scores = loops.fori_loop(jnp.int32(0), (turns[-1] - first + stride - 1) // stride, fill, zeros)
    return jax.tree.map(lambda part: part.reshape(requests.active.shape + part.shape[1:]), scores)


@compiled  # Nested loops trace their bodies many times inside `shard_map`.
def _score_one(table: Table, request: Requests, model: ColumnModel) -> LocalScores:
    width = len(table.present)
    available = table.shared_rows(request.target, jnp.append(request.parents, request.witness))
    rows = available & (table.common | (request.witness != request.target))
    fit = fit_column(model, table, request.target, request.parents, rows)

    columns = jnp.arange(width, dtype=jnp.int32)
    member = (columns[:, None] == request.parents[None]).any(1)
    log_ratios = jnp.where(member.any(), fit.log_ratios, 0)
    outside = jnp.where(member | (columns == request.target), -jnp.inf, fit.z_scores)
    best_z, suggestions = jax.lax.top_k(outside, min(_SUGGESTIONS, width))
    inside = jnp.where(member, fit.z_scores, jnp.inf)
    seen = rows.sum().astype(log_ratios.dtype)
    # The linear stage knows nothing of experiments, and little of gaps.
    complete = row_count(available, seen) > NEARLY_ALL * row_count(table.present.any(0), seen)
    local_score = _extrapolated(table, request.target, log_ratios, rows)
    return LocalScores(
        local_score=jnp.where(member.any(), local_score, 0),
        log_ratios=log_ratios,
        rows=seen,
        z_scores=fit.z_scores,
        linear_gaussian=fit.linear_gaussian & complete,
        suggestions=jnp.where(best_z > _PROMISING, suggestions, width),
        pairs=_interacting_pairs(table, request.target, member, fit),
        weakest=jnp.where(inside.min() < DOUBTFUL, inside.argmin().astype(jnp.int32), width),
    )


def _extrapolated(table: Table, target: Array, log_ratios: Array, rows: Array) -> Float[Array, ""]:
    """The log-likelihood ratio, scaled up to all rows in which no experiment set the target.

    Unscaled, a parent would pay for its gaps, and a column with gaps would gain less as an effect
    than as a cause. A standard error is taken off for the common rows that the fit lacks, or a
    set with many gaps could win by luck.
    """
    natural = table.present.any(0) & (table.observational[target] | ~table.present[target])
    seen, common, every = (
        jnp.maximum(each.sum(), 1).astype(log_ratios.dtype)
        for each in (rows, natural & table.common, natural)
    )
    unknown = jnp.sqrt(masked_variance(log_ratios, rows) * jnp.maximum(1 / seen - 1 / common, 0))
    local_score = every * (log_ratios.sum() / seen - unknown)
    return jnp.where(seen >= MIN_ROWS, local_score, -jnp.inf)


def _interacting_pairs(
    table: Table, target: Array, member: Bool[Array, " d"], fit: ColumnFit
) -> Int[Array, "q 2"]:
    """A score test for the product of two columns, of which at most one is a parent already.

    A pair is left out if a new column in it shows as much alone, since that one is suggested.
    """
    width = len(member)
    others = jnp.arange(width, dtype=jnp.int32) != target
    # A column that interacts is often a parent, or shows in the residual's spread.
    priority = jnp.where(others, jnp.where(member, jnp.inf, fit.z_scores), -jnp.inf)
    factors = jax.lax.top_k(priority, min(_FACTORS, width))[1]

    probes = jnp.clip(table.probes[:, :_FACTOR_PROBES], -2, 2)  # Far values would rule a product.
    squares = fit.signal**2
    scales = jax.lax.rsqrt((probes**2 * squares[None, None]).sum(2) + 1e-12)
    weighted = (probes[factors] * fit.signal[None, None]).reshape(-1, len(squares))
    sums = matmul(weighted, probes.reshape(-1, len(squares)).T)
    sums = sums.reshape(len(factors), _FACTOR_PROBES, width, _FACTOR_PROBES)
    standard = sums * scales[factors][:, :, None, None] * scales[None, None]
    freedom = _FACTOR_PROBES**2
    z = (squares.sum() * (standard**2).sum((1, 3)) - freedom) / (2 * freedom + 1) ** 0.5

    bar = jnp.maximum(jnp.where(member, 0, fit.z_scores), _PROMISING_PAIR)
    bar = jnp.where(others, bar, jnp.inf)
    taken = factors[:, None] == jnp.arange(width, dtype=factors.dtype)[None]
    fresh = (jnp.cumsum(taken, axis=0) == 0) & ~(member[factors, None] & member[None])
    promising = fresh & (z > jnp.maximum(bar[factors, None], bar[None]))
    best, at = jax.lax.top_k(jnp.where(promising, z, 0).ravel(), min(_PAIRS, z.size))
    return jnp.where(best[:, None] > 0, jnp.stack([factors[at // width], at % width], 1), width)
