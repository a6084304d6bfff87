"""Columns' parents under the linear Gaussian model, by forward and then backward selection."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.core import loops
from qpejax.core.linalg import matmul, ridge_solve
from qpejax.graphs.search.linear_gaussian import (
    LinearFit,
    add_parent,
    empty_fit,
    explained_variance,
    information,
)
from qpejax.graphs.search.rules import Rules

_NEIGHBOURS = 64  # A column's parents come from this many, so that wide tables stay cheap.
# The correlation matrix can be singular, if columns outnumber rows, or indefinite, if gaps give
# each pair other rows. Only the ranking of neighbours sees this ridge, so it can be large.
_RIDGE = 0.3


class Neighbourhoods(NamedTuple):
    """For each column, the columns that may be its parents. Member 0 is the column itself."""

    members: Int[Array, "... k"]
    correlation: Float[Array, "... k k"]
    costs: Float[Array, "... k"]  # Of each member as a parent. Infinite if it cannot be one.


class ParentSet(NamedTuple):
    local_score: Float[Array, " q"]
    parents: Int[Array, "q s"]  # Padded with d, in no order.


class _Forward(NamedTuple):
    fits: LinearFit  # One for each target, among its members.
    size: Int[Array, ""]  # The parents of the targets that still gain some.
    changed: Bool[Array, ""]


class _Backward(NamedTuple):
    """The target's own part of a `LinearFit`, which is all that dropping a parent needs."""

    parents: Int[Array, " s"]
    slopes: Float[Array, " s"]
    inverse: Float[Array, "s s"]  # Of the parents' correlation matrix.
    variance: Float[Array, ""]
    changed: Bool[Array, ""]


def neighbourhoods(correlation: Float[Array, "d d"], rules: Rules) -> Neighbourhoods:
    """Each column's nearest. Two columns can be linked only if each is among the other's."""
    itself = jnp.eye(len(correlation), dtype=bool)
    precision = ridge_solve(correlation, itself.astype(correlation.dtype), _RIDGE)
    scale = jax.lax.rsqrt(jnp.diagonal(precision))
    partial_correlation = jnp.nan_to_num(precision * scale[:, None] * scale[None])
    # Partial correlations mark the Markov blanket. Plain ones count for less, since every ancestor
    # has one, but they keep a parent whose partial correlation a common child cancels.
    nearness = jnp.abs(correlation) / 4 + jnp.abs(partial_correlation)
    nearness = jnp.where(itself, jnp.inf, nearness)
    values, members = jax.lax.top_k(nearness, min(_NEIGHBOURS + 1, len(nearness)))
    near = nearness >= values[:, -1:]
    costs = jnp.where(rules.allowed & near & near.T, rules.costs, jnp.inf).T
    among = correlation[members[:, :, None], members[:, None]]
    return Neighbourhoods(members, among, jnp.take_along_axis(costs, members, 1, mode="clip"))


def select(
    near: Neighbourhoods, rules: Rules, targets: Int[Array, " q"], pools: Bool[Array, "q d"]
) -> ParentSet:
    """Add parents from each pool while that raises the local score, then drop some while that does.

    All targets take their steps together, and one that is done stays as it is. Under `vmap`, a loop
    for one target would copy its whole fit at each step.
    """
    members = near.members[targets]
    costs = jnp.where(
        jnp.take_along_axis(pools, members, 1, mode="clip"), near.costs[targets], jnp.inf
    )

    def add(state: _Forward) -> _Forward:
        add_best = partial(_add_best, near.correlation, rules, state.size)
        fits, entered = jax.vmap(add_best)(targets, costs, state.fits)
        return _Forward(fits, state.size + 1, entered.any())

    def may_add(state: _Forward) -> Array:
        return state.changed & (state.size < rules.max_parents)

    empty = jax.vmap(lambda own: empty_fit(0, own, rules.slots))(near.correlation[targets, 0])
    fits = loops.while_loop(may_add, add, _Forward(empty, jnp.int32(0), jnp.array(True))).fits
    drop = partial(jax.vmap(_drop_worst, (0, None, 0)), costs, rules)
    end = loops.while_loop(lambda state: state.changed.any(), drop, jax.vmap(_own_part)(fits))

    chosen = end.parents > 0
    penalties = jnp.where(chosen, jnp.take_along_axis(costs, end.parents, 1, mode="clip"), 0).sum(1)
    parents = jnp.take_along_axis(members, end.parents, 1, mode="clip")
    return ParentSet(
        rules.rows * information(1 - end.variance, end.variance) - penalties,
        jnp.where(chosen, parents, pools.shape[1]),
    )


def _add_best(
    correlations: Array, rules: Rules, slot: Array, target: Array, costs: Array, fit: LinearFit
) -> tuple[LinearFit, Bool[Array, ""]]:
    explained = explained_variance(fit)
    best = (explained / costs).argmax().astype(jnp.int32)
    nats = rules.rows * information(explained[best], fit.variances[0] - explained[best])
    enters = nats > costs[best]
    return add_parent(fit, 0, slot, best, correlations[target, best], enters), enters


def _own_part(fit: LinearFit) -> _Backward:
    inverse = matmul(fit.root.T, fit.root)
    return _Backward(fit.parents, fit.slopes(0), inverse, fit.variances[0], jnp.array(True))


def _drop_worst(costs: Array, rules: Rules, state: _Backward) -> _Backward:
    precisions = jnp.where(state.parents > 0, jnp.diagonal(state.inverse), 1)
    explained = state.slopes**2 / precisions
    worth = rules.rows * information(explained, state.variance) - costs[state.parents]
    worth = jnp.where(state.parents > 0, worth, jnp.inf)
    worst = worth.argmin()
    leaves = worth[worst] < 0
    change = jnp.where(leaves, state.inverse[worst] / precisions[worst], 0)
    return _Backward(
        parents=jnp.where(leaves & (jnp.arange(len(worth)) == worst), 0, state.parents),
        slopes=state.slopes - change * state.slopes[worst],
        inverse=state.inverse - change[:, None] * state.inverse[worst][None],
        variance=state.variance + jnp.where(leaves, explained[worst], 0),
        changed=leaves,
    )
