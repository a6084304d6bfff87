"""The front-door formula, by simulation.

The mediators are drawn with the cause set. The outcome is then drawn given them and the cause
that each row really had, which stands in for the hidden common cause. The other columns keep the
values that they have in the table, so they need no model and cannot be modelled wrongly.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, Bool, Float, Int

from qpejax.core.compile import compiled
from qpejax.core.data import Data
from qpejax.interventions.scm.fitting import TRAINING, fit_column, fit_margins
from qpejax.interventions.scm.mechanism import flow_given, generate

_DRAWS = 8192  # A mean of independent draws would be off by about 1% of a standard deviation.


@compiled
def front_door_draws(
    seeds: Int[Array, " 2"],
    data: Data,
    rows: Bool[Array, " n"],
    population: Bool[Array, " n"],
    values: Float[Array, " v"],
    modelled: int,
    slots: int,
) -> tuple[Float[Array, "v draws"], Int[Array, ""]]:
    """The outcome of members of `population` at each of `values`, and the status of the fits.

    The columns are the cause, those to adjust for, the mediators in causal order, and the outcome.
    The last `modelled` of them are fitted on `rows`. The first seed draws, and both start the fits.
    """
    table, width = data.values.T, len(data.columns)
    margins = fit_margins(table, data.observed.T, data.natural.T, data.categorical)
    key = jax.random.key(seeds[0])
    fit = partial(fit_column, table, margins, slots, TRAINING, jax.random.fold_in(key, seeds[1]))
    columns = jnp.arange(width, dtype=jnp.int32)
    mechanisms, statuses = jax.lax.map(
        lambda column: fit(column, columns < column, rows & data.natural[:, column]),
        columns[-modelled:],
    )

    keys = jax.random.split(key, modelled + 1)
    shuffled = jnp.argsort(jnp.where(population, jax.random.uniform(keys[0], rows.shape), 2))
    natural = table[:, shuffled[jnp.arange(_DRAWS) % population.sum()]]
    # Stratified noise, shared by all values, keeps the Monte Carlo error small.
    strata = ndtri((jnp.arange(_DRAWS, dtype=table.dtype) + 0.5) / _DRAWS)
    noise = jax.vmap(jax.random.permutation, (0, None))(keys[1:], strata)

    def outcome_at(value: Array) -> Float[Array, " draws"]:
        drawn = natural.at[0].set(value)
        for step in range(modelled):
            mechanism = jax.tree.map(lambda part, step=step: part[step], mechanisms)
            given = drawn.at[0].set(natural[0]) if step == modelled - 1 else drawn
            new = generate(mechanism, flow_given(mechanism, given), noise[step])
            drawn = drawn.at[step - modelled].set(new)
        return drawn[-1]

    return jax.lax.map(outcome_at, values), statuses.max()
