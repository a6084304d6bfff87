"""One column's parents under the linear Gaussian model, by forward and then backward selection."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.core import loops
from qpejax.core.linalg import ridge_solve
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
    local_score: Float[Array, ""]
    parents: Int[Array, " s"]  # Padded with d, in no order.


class _Forward(NamedTuple):
    fit: LinearFit  # Among the members.
    changed: Bool[Array, ""]


class _Backward(NamedTuple):
    """The target's own part of a `LinearFit`, which is all that dropping a parent needs."""

    parents: Int[Array, " s"]
    slopes: Float[Array, " s"]
    inverse: Float[Array, "s s"]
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


def select(near: Neighbourhoods, rules: Rules, target: Array, pool: Bool[Array, " d"]) -> ParentSet:
    """Add parents from `pool` while that raises the local score, then drop some while that does."""
    members = near.members[target]
    costs = jnp.where(pool[members], near.costs[target], jnp.inf)
    empty = _Forward(empty_fit(0, near.correlation[target, 0], rules.slots), jnp.array(True))
    add = partial(_add_best, near.correlation, target, costs, rules)
    fit = loops.while_loop(lambda state: state.changed, add, empty).fit
    full = _Backward(fit.parents, fit.slopes[:, 0], fit.inverse, fit.variances[0], empty.changed)
    end = loops.while_loop(lambda state: state.changed, partial(_drop_worst, costs, rules), full)
    penalty = jnp.where(end.parents > 0, costs[end.parents], 0).sum()
    local_score = rules.rows * information(1 - end.variance, end.variance) - penalty
    return ParentSet(local_score, jnp.where(end.parents > 0, members[end.parents], len(pool)))


def _add_best(
    correlations: Array, target: Array, costs: Array, rules: Rules, state: _Forward
) -> _Forward:
    fit, explained = state.fit, explained_variance(state.fit)
    best = (explained / costs).argmax().astype(jnp.int32)
    nats = rules.rows * information(explained[best], fit.variances[0] - explained[best])
    enters = (nats > costs[best]) & ((fit.parents > 0).sum(dtype=jnp.int32) < rules.max_parents)
    return _Forward(add_parent(fit, 0, best, correlations[target, best], enters), enters)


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
