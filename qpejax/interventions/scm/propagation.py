"""Sampling and counterfactuals, one column at a time in causal order. Tables have shape (d, n)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, Bool, Float, Int

from qpejax.core import loops
from qpejax.core.linalg import matmul
from qpejax.core.reachability import reached
from qpejax.interventions.scm.margins import with_gradient_of
from qpejax.interventions.scm.mechanism import (
    Mechanism,
    abduct,
    as_intervals,
    flow_given,
    generate,
    log_likelihood,
)

Table = Float[Array, "d n"]


class StructuralEquations(NamedTuple):
    mechanisms: Mechanism  # Stacked over the columns.
    adjacency: Bool[Array, "d d"]
    order: Int[Array, " d"]

    def mechanism(self, column: Array) -> Mechanism:
        return jax.tree.map(lambda part: part[column], self.mechanisms)


class Intervention(NamedTuple):
    """do(xⱼ = values[j]) for each column j that `is_set`."""

    is_set: Bool[Array, " d"]
    values: Table


def ancestral_sample(
    system: StructuralEquations, do: Intervention, noise: Table
) -> tuple[Table, Table]:
    """The values that this noise gives, and the log-probability of those in discrete columns."""

    def fill(state: tuple[Table, Table], column: Array) -> tuple[tuple[Table, Table], None]:
        (table, log_probs), own = state, system.mechanism(column)
        flow, is_set = flow_given(own, table), do.is_set[column]
        values = generate(own, flow, noise[column])
        fixed = as_intervals(own.margin, jax.lax.stop_gradient(values))
        log_prob = jnp.where(
            own.margin.type.discrete & ~is_set,
            log_likelihood(flow, fixed, own.margin.type.ordered),
            0,
        )
        values = jnp.where(is_set, do.values[column], values)
        return (table.at[column].set(values), log_probs.at[column].set(log_prob)), None

    return loops.scan(fill, (jnp.zeros_like(noise),) * 2, system.order)[0]


def expectation(system: StructuralEquations, do: Intervention, noise: Table) -> Float[Array, " d"]:
    """Each column's mean.

    A discrete draw has no derivative, so the gradient passes through discrete ancestors by the
    likelihood-ratio (REINFORCE) estimator, with the mean as its baseline.
    """
    table, log_probs = ancestral_sample(system, do, noise)
    edges = system.adjacency & ~do.is_set[None]
    ancestors = reached(jnp.eye(len(edges), dtype=bool), edges.T).astype(table.dtype)
    mean = table.mean(1)
    centred = jax.lax.stop_gradient(table - mean[:, None])
    return with_gradient_of(mean + (centred * matmul(ancestors, log_probs)).mean(1), mean)


def counterfactual(
    system: StructuralEquations, do: Intervention, factual: Table, quantiles: Table
) -> Table:
    """Abduction, action and prediction for each row. What depends on a missing value is NaN."""
    observed = jnp.isfinite(factual)
    # Selecting a NaN away later would still poison the gradient.
    before = jnp.where(observed, factual, system.mechanisms.margin.centre[:, None])
    affected = reached(do.is_set[None], system.adjacency)[0]

    def predict(state: tuple[Table, Array], column: Array) -> tuple[tuple[Table, Array], None]:
        (table, known), own = state, system.mechanism(column)
        parents, is_set = system.adjacency[:, column, None], do.is_set[column]
        noise = abduct(own, flow_given(own, before), before[column], quantiles[column])
        values = generate(own, flow_given(own, table), noise)
        # Where no parent moved, the value stays exactly as it was.
        moved = (parents & (table != before)).any(0)
        values = with_gradient_of(values, jnp.where(moved, values, before[column]))
        # A column that the intervention reaches needs every parent, both before it and after.
        lost = (parents & ~(known & observed)).any(0) & (parents & affected[:, None]).any(0)
        values = jnp.where(is_set, do.values[column], values)
        is_known = is_set | (observed[column] & ~lost)
        return (table.at[column].set(values), known.at[column].set(is_known)), None

    table, known = loops.scan(predict, (before, observed), system.order)[0]
    return jnp.where(known, table, jnp.nan)


def partial_effect(
    system: StructuralEquations, table: Table, cause: Array, effect: Array, level: Array | None
) -> Float[Array, " n"]:
    """∂effect / ∂cause at fixed noise: each row's own, or that of the quantile `level`."""
    own = system.mechanism(effect)
    if level is None:
        noise = abduct(own, flow_given(own, table), table[effect], jnp.full_like(table[0], 0.5))
    else:
        noise = jnp.where((level > 0) & (level < 1), ndtri(level), jnp.nan)

    def effect_at(values: Array) -> Array:
        return generate(own, flow_given(own, table.at[cause].set(values)), noise)

    start = table[cause]
    slope = jax.jvp(effect_at, (start,), (loops.typed_like(jnp.ones_like(start), start),))[1]
    complete = ~(system.adjacency[:, effect, None] & ~jnp.isfinite(table)).any(0)
    smooth = ~own.margin.type.discrete & system.mechanisms.margin.type.ordered[cause]
    slope = jnp.where(smooth & complete & ~jnp.isnan(noise), slope, jnp.nan)
    return jnp.where(system.adjacency[cause, effect], slope, 0)
