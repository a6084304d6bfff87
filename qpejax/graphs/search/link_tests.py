"""The test of a link: what a source tells about a target, beyond some given columns.

The evidence is the log-likelihood ratio of the target's model with the source against that
without, on the same rows. `link_test` takes it from the column's own model. `linear_information`
takes it from correlations, which is cheap enough for all rows and for many conditioning sets.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.conditionals.column_model import ColumnModel
from qpejax.core import loops
from qpejax.core.compile import compiled
from qpejax.core.linalg import inverse_cholesky
from qpejax.graphs.search.local_scores import LocalScores, Requests, score
from qpejax.graphs.search.problem import Problem
from qpejax.graphs.search.rules import Rules

_COEFFICIENTS = 3  # Those that a source adds to the gentlest of the curved models.
_RIDGE = 1e-4  # It outweighs the rounding of a float32 correlation matrix.


class Links(NamedTuple):
    """A batch of as many links as there are columns."""

    source: Int[Array, " d"]
    target: Int[Array, " d"]
    given: Int[Array, "d s"]  # Padded with d. The last slot must be free.
    active: Bool[Array, " d"]
    alone: Bool[Array, " d"]  # Whether to fit the source without the given columns too.
    reverse: Bool[Array, " d"]  # Whether to fit the link the other way round too.


class Evidence(NamedTuple):
    """For a link i → j given Z. Ratios are in nats, net of the models' penalties."""

    nats: Float[Array, "..."]  # Of j given i and Z, against j given Z.
    rows: Float[Array, "..."]
    p_value: Float[Array, "..."]
    odds: Float[Array, "..."]  # The log-odds that the link is worth its cost.
    alone: Float[Array, "..."]  # `nats` without Z, scaled to as many rows.
    lead: Float[Array, "..."]  # `nats`, less the same with i and j swapped.
    error: Float[Array, "..."]  # The standard error of `lead`, across rows.


class _LinkFits(NamedTuple):
    """The five behind one link. They are one column's share of a batch of the scorer."""

    target_with: Any
    target_without: Any
    target_alone: Any
    source_with: Any
    source_without: Any


def link_test(
    problem: Problem, links: Links, model: ColumnModel
) -> tuple[Evidence, Float[Array, "d d"]]:
    """Also each link's score tests for adding one more column to its target's model."""
    requests = _requests(links)
    return _evidence(score(problem.table, requests, model), requests, links, problem.rules)


def evidence_of(nats: Array, rows: Array, cost: Array, inflation: Array) -> Evidence:
    """For a link that fits equally well both ways round. Its p-value is one over the ratio.

    If the link adds nothing, the ratio exceeds 1 / p with a chance of at most p, by Markov's
    inequality. Dependent rows let each coefficient gain more by chance, so the penalty is inflated
    too. The nat that every model charges for the link's first coefficient is given back.
    """
    surprise = (nats + _COEFFICIENTS) / inflation - _COEFFICIENTS + 1
    p_value, zero = jnp.exp(-jnp.maximum(surprise, 0)), jnp.zeros_like(nats)
    return Evidence(nats, rows, p_value, (nats + 1 - cost) / inflation, nats, zero, zero)


def linear_information(
    correlation: Float[Array, "d d"], target: Array, parents: Int[Array, " m"]
) -> Float[Array, " m"]:
    """The nats a row that each parent adds to the others, if all were Gaussian. d is padding."""
    columns = jnp.append(parents, target)
    used, identity = columns < len(correlation), jnp.eye(len(columns), dtype=correlation.dtype)
    among = jnp.where(used[:, None] & used[None], correlation[columns][:, columns], identity)
    root = inverse_cholesky(among + _RIDGE * identity)
    # The last row holds the slopes over the residual's deviation, and the others their variances.
    squared_t = root[-1, :-1] ** 2 / (root[:-1, :-1] ** 2).sum(0)
    return jnp.nan_to_num(jnp.log1p(squared_t) / 2)  # Gaps can leave the matrix indefinite.


def at_each_edge(test: Callable[[Array, Array], Any], edges: Bool[Array, "d d"]) -> Any:
    """`test(cause, effect)`, which gives scalars, as matrices that are zero off the edges."""
    places, zero = jnp.argsort(~edges.ravel()).astype(jnp.int32), jnp.int32(0)

    def record(turn: Array, results: Any) -> Any:
        edge = jnp.divmod(places[turn], len(edges))
        return jax.tree.map(lambda matrix, new: matrix.at[edge].set(new), results, test(*edge))

    shapes = jax.eval_shape(test, zero, zero)
    blank = jax.tree.map(lambda like: jnp.zeros(edges.shape, like.dtype), shapes)
    return loops.fori_loop(zero, edges.sum(dtype=jnp.int32), record, blank)


@compiled
def _requests(links: Links) -> Requests:
    source, target, given, active, alone, reverse = links
    width = len(source)
    has_given = (given < width).any(1)

    def with_one(extra: Array, rest: Array) -> Array:
        return jnp.concatenate([extra[:, None], rest[:, :-1]], axis=1)

    only_source = with_one(source, jnp.full_like(given, width))
    fits = _LinkFits(
        target_with=Requests(target, with_one(source, given), source, active),
        target_without=Requests(target, given, source, active & has_given),
        target_alone=Requests(target, only_source, source, alone & has_given),
        source_with=Requests(source, with_one(target, given), target, reverse),
        source_without=Requests(source, given, target, reverse & has_given),
    )
    return jax.tree.map(lambda *parts: jnp.stack(parts, axis=1), *fits)


@compiled
def _evidence(
    scores: LocalScores, requests: Requests, links: Links, rules: Rules
) -> tuple[Evidence, Array]:
    def fit(index: int) -> LocalScores:
        return jax.tree.map(lambda part: part[:, index], scores)

    fits, tried = _LinkFits(*map(fit, range(len(_LinkFits._fields)))), _LinkFits(*requests.active.T)
    forward = fits.target_with.log_ratios - fits.target_without.log_ratios
    backward = fits.source_with.log_ratios - fits.source_without.log_ratios
    lead = jnp.where(links.reverse[:, None], forward - backward, 0)
    at, rows = (links.source, links.target), jnp.maximum(fits.target_with.rows, 1)
    alone = fits.target_alone.log_ratios.sum(1) * rows / jnp.maximum(fits.target_alone.rows, 1)
    found = evidence_of(forward.sum(1), rows, rules.costs[at], rules.inflation[at])
    return found._replace(
        alone=jnp.where(tried.target_alone, alone, found.nats),
        lead=lead.sum(1),
        error=jnp.sqrt(jnp.maximum((lead**2).sum(1) - lead.sum(1) ** 2 / rows, 0)),
    ), fits.target_with.z_scores
