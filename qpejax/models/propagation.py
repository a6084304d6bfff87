"""Pass values through a graph of mechanisms. Tables here have a row for each column."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, Bool, Float, Int

from qpejax.models.margins import with_gradient_of
from qpejax.models.mechanism import (
    Mechanism,
    as_stretches,
    law_at,
    log_likelihood,
    noise_behind,
    outcome,
)
from qpejax.numerics.linalg import matmul
from qpejax.numerics.reachability import reached
from qpejax.tracing import loops

Table = Float[Array, "d n"]


class System(NamedTuple):
    mechanisms: Mechanism  # Stacked over the columns.
    adjacency: Bool[Array, "d d"]
    order: Int[Array, " d"]

    def mechanism(self, column: Array) -> Mechanism:
        return jax.tree.map(lambda part: part[column], self.mechanisms)


class Setting(NamedTuple):
    is_set: Bool[Array, " d"]
    values: Table


def draw(system: System, setting: Setting, noise: Table) -> tuple[Table, Table]:
    """The values that this noise gives, and the log-probability of those that are levels."""

    def fill(state: tuple[Table, Table], column: Array) -> tuple[tuple[Table, Table], None]:
        (table, scores), own = state, system.mechanism(column)
        law, is_set = law_at(own, table), setting.is_set[column]
        values = outcome(own, law, noise[column])
        fixed = as_stretches(own.margin, jax.lax.stop_gradient(values))
        score = jnp.where(
            own.margin.discrete & ~is_set, log_likelihood(law, fixed, own.categorical), 0
        )
        values = jnp.where(is_set, setting.values[column], values)
        return (table.at[column].set(values), scores.at[column].set(score)), None

    return loops.scan(fill, (jnp.zeros_like(noise),) * 2, system.order)[0]


def expectation(system: System, setting: Setting, noise: Table) -> Float[Array, " d"]:
    """Each column's mean. A level has no derivative, so its probability's stands in for it."""
    table, scores = draw(system, setting, noise)
    edges = system.adjacency & ~setting.is_set[None]
    upstream = reached(jnp.eye(len(edges), dtype=bool), edges.T).astype(table.dtype)
    mean = table.mean(1)
    rest = jax.lax.stop_gradient(table - mean[:, None])
    return with_gradient_of(mean + (rest * matmul(upstream, scores)).mean(1), mean)


def counterfactual(system: System, setting: Setting, factual: Table, places: Table) -> Table:
    """Each row under the setting, with its own noise. What depends on a gap is a gap."""
    known = jnp.isfinite(factual)
    # Selecting a NaN away later would still poison the gradient.
    before = jnp.where(known, factual, system.mechanisms.margin.centre[:, None])

    def redo(state: tuple[Table, Array], column: Array) -> tuple[tuple[Table, Array], None]:
        (table, sure), own = state, system.mechanism(column)
        parents, is_set = system.adjacency[:, column, None], setting.is_set[column]
        noise = noise_behind(own, law_at(own, before), before[column], places[column])
        values = outcome(own, law_at(own, table), noise)
        # Where no parent moved, the value stays exactly as it was.
        moved = (parents & (table != before)).any(0)
        values = with_gradient_of(values, jnp.where(moved, values, before[column]))
        lost = (parents & ~(sure & known)).any(0) & (parents & touched[:, None]).any(0)
        values = jnp.where(is_set, setting.values[column], values)
        own_sure = is_set | (known[column] & ~lost)
        return (table.at[column].set(values), sure.at[column].set(own_sure)), None

    touched = reached(setting.is_set[None], system.adjacency)[0]
    table, sure = loops.scan(redo, (before, known), system.order)[0]
    return jnp.where(sure, table, jnp.nan)


def partial_effect(
    system: System, table: Table, cause: Array, effect: Array, level: Array | None
) -> Float[Array, " n"]:
    """How the effect moves with the cause at fixed noise: each row's own, or that of `level`."""
    own = system.mechanism(effect)
    if level is None:
        noise = noise_behind(own, law_at(own, table), table[effect], jnp.full_like(table[0], 0.5))
    else:
        noise = jnp.where((level > 0) & (level < 1), ndtri(level), jnp.nan)

    def moved_to(values: Array) -> Array:
        return outcome(own, law_at(own, table.at[cause].set(values)), noise)

    start = table[cause]
    slope = jax.jvp(moved_to, (start,), (loops.typed_like(jnp.ones_like(start), start),))[1]
    complete = ~(system.adjacency[:, effect, None] & ~jnp.isfinite(table)).any(0)
    smooth = ~own.margin.discrete & ~system.mechanisms.categorical[cause]
    slope = jnp.where(smooth & complete & ~jnp.isnan(noise), slope, jnp.nan)
    return jnp.where(system.adjacency[cause, effect], slope, 0)
