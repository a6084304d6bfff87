"""One column's parents under a linear model, by forward and backward steps on correlations."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.graphs.search.problem import Rules
from qpejax.numerics.linalg import ridge_solve
from qpejax.tracing import loops

_NEIGHBOURS = 64  # A column's parents come from this many, so that wide tables stay cheap.
_RIDGE = 0.3  # Steadies partial correlations where columns outnumber rows, or gaps differ.
_LEAST_VARIANCE = 1e-4  # Less than this is lost in a float32 correlation matrix.


class Neighbourhoods(NamedTuple):
    """For each column, itself and then its neighbours."""

    members: Int[Array, "... k"]
    correlation: Float[Array, "... k k"]
    costs: Float[Array, "... k"]  # Of each member as a parent. Infinite if it cannot be one.


class Selection(NamedTuple):
    local_score: Float[Array, ""]
    parents: Int[Array, " s"]  # Padded with d, in no order.


class _Forward(NamedTuple):
    parents: Int[Array, " s"]  # Places among the members, or 0 for none.
    slopes: Float[Array, "s k"]  # Of every member on the parents.
    inverse: Float[Array, "s s"]  # Of the parents' correlations.
    variances: Float[Array, " k"]  # Given the parents, as are the covariances with the target.
    covariances: Float[Array, " k"]
    changed: Bool[Array, ""]


class _Backward(NamedTuple):
    parents: Int[Array, " s"]
    slopes: Float[Array, " s"]
    inverse: Float[Array, "s s"]
    variance: Float[Array, ""]
    changed: Bool[Array, ""]


def neighbourhoods(correlation: Float[Array, "d d"], rules: Rules) -> Neighbourhoods:
    """Neighbours have the largest plain and partial correlations. A link needs both to agree."""
    itself = jnp.eye(len(correlation), dtype=bool)
    precision = ridge_solve(correlation, itself.astype(correlation.dtype), _RIDGE)
    scale = jax.lax.rsqrt(jnp.diagonal(precision))
    partial_correlation = jnp.nan_to_num(precision * scale[:, None] * scale[None])
    nearness = jnp.abs(correlation) / 4 + jnp.abs(partial_correlation)
    nearness = jnp.where(itself, jnp.inf, nearness)
    values, members = jax.lax.top_k(nearness, min(_NEIGHBOURS + 1, len(nearness)))
    near = nearness >= values[:, -1:]
    costs = jnp.where(rules.allowed & near & near.T, rules.costs, jnp.inf).T
    among = correlation[members[:, :, None], members[:, None]]
    return Neighbourhoods(members, among, jnp.take_along_axis(costs, members, 1, mode="clip"))


def select(
    every: Neighbourhoods, rules: Rules, target: Array, pool: Bool[Array, " d"]
) -> Selection:
    """Add parents from `pool` while that pays, then drop those that no longer do."""
    members = every.members[target]
    costs = jnp.where(pool[members], every.costs[target], jnp.inf)
    empty = _Forward(
        jnp.zeros(rules.slots, jnp.int32),
        jnp.zeros((rules.slots, len(members)), costs.dtype),
        jnp.zeros((rules.slots, rules.slots), costs.dtype),
        jnp.ones_like(costs),
        every.correlation[target, 0],
        jnp.array(True),
    )
    add = partial(_add, every.correlation, target, costs, rules)
    full = loops.while_loop(lambda state: state.changed, add, empty)
    start = _Backward(
        full.parents, full.slopes[:, 0], full.inverse, full.variances[0], empty.changed
    )
    end = loops.while_loop(lambda state: state.changed, partial(_drop, costs, rules), start)
    spent = jnp.where(end.parents > 0, costs[end.parents], 0).sum()
    local_score = _nats(rules, jnp.ones_like(spent), end.variance) - spent
    return Selection(local_score, jnp.where(end.parents > 0, members[end.parents], len(pool)))


def _nats(rules: Rules, before: Array, after: Array) -> Array:
    """The gain from lowering the residual variance."""
    ratio = jnp.maximum(before, _LEAST_VARIANCE) / jnp.maximum(after, _LEAST_VARIANCE)
    return rules.rows / 2 * jnp.log(ratio)


def _add(
    correlations: Array, target: Array, costs: Array, rules: Rules, state: _Forward
) -> _Forward:
    left, size = state.variances[0], (state.parents > 0).sum(dtype=jnp.int32)
    usable = state.variances > _LEAST_VARIANCE
    explained = jnp.where(usable, state.covariances**2 / state.variances, 0)
    best = (explained / costs).argmax().astype(jnp.int32)
    enters = (_nats(rules, left, left - explained[best]) > costs[best]) & (size < rules.max_parents)

    own, slot = correlations[target, best], jnp.arange(rules.slots, dtype=jnp.int32) == size
    fresh = own - (own[state.parents][:, None] * state.slopes).sum(0)
    precision = jnp.where(enters, 1 / state.variances[best], 0)
    change = jnp.where(slot, 1, -state.slopes[:, best])
    entered = enters & (jnp.arange(len(costs), dtype=jnp.int32) == best)
    return _Forward(
        jnp.where(enters & slot, best, state.parents),
        state.slopes + precision * change[:, None] * fresh[None],
        state.inverse + precision * change[:, None] * change[None],
        jnp.where(entered, 0, state.variances - precision * fresh**2),
        state.covariances - precision * fresh[0] * fresh,
        enters,
    )


def _drop(costs: Array, rules: Rules, state: _Backward) -> _Backward:
    own = jnp.where(state.parents > 0, jnp.diagonal(state.inverse), 1)
    losses = state.slopes**2 / own
    worth = _nats(rules, state.variance + losses, state.variance) - costs[state.parents]
    worth = jnp.where(state.parents > 0, worth, jnp.inf)
    worst = worth.argmin()
    leaves = worth[worst] < 0
    change = jnp.where(leaves, state.inverse[worst] / own[worst], 0)
    return _Backward(
        jnp.where(leaves & (jnp.arange(len(own)) == worst), 0, state.parents),
        state.slopes - change * state.slopes[worst],
        state.inverse - change[:, None] * state.inverse[worst][None],
        state.variance + jnp.where(leaves, losses[worst], 0),
        leaves,
    )
