"""`CausalModel`: interventions, counterfactuals and partial effects of a fitted model."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from qpejax.core.centring import shifted
from qpejax.core.compile import compiled
from qpejax.core.inputs import as_count, as_key, as_numeric
from qpejax.core.results import Result, pytree, void_unless_ok
from qpejax.interventions.scm import propagation
from qpejax.interventions.scm.mechanism import Mechanism

Do = Mapping[int, ArrayLike] | None


class _Assignment(NamedTuple):
    column: Any  # An array, so that another column compiles nothing.
    values: Any


@pytree
class CausalModel(Result):
    """A structural model xⱼ = fⱼ(parents of j, uⱼ), in the data's units. `fit_model` makes one.

    `do` maps the index of a column to the value that it is set to: one number, or one for each
    row. Every method is differentiable in those values. An unknown code of a category gives NaN.

    Attributes:
        adjacency: `[i, j]` is true for an edge i → j.
        order: Column indices, roots first.
        status: A `Status`. Unless it is OK, every method gives NaN.
    """

    adjacency: Bool[Array, "... d d"]
    order: Int[Array, "... d"]
    mechanisms: Mechanism
    offset: Float[Array, "... d"]
    status: Int[Array, "..."]

    def sample(self, key: Array, n: int, *, do: Do = None) -> Float[Array, "n d"]:
        """`n` rows from p(x | do). One key gives the same noise under every `do`."""
        rows = as_count("n", n)
        return _sample(self, as_key(key), rows, self._assignments(do, rows))

    def mean(self, key: Array, n: int = 10_000, *, do: Do = None) -> Float[Array, " d"]:
        """E[x | do] over `n` draws. Its gradient also passes through discrete mediators."""
        rows = as_count("n", n)
        return _mean(self, as_key(key), rows, self._assignments(do, rows))

    def counterfactual(
        self, data: Float[ArrayLike, "m d"], *, do: Do, key: Array | None = None
    ) -> Float[Array, "m d"]:
        """What each row would have been under `do`: fⱼ(new parents, fⱼ⁻¹(old parents, xⱼ)).

        Abduction cannot recover the noise of a discrete value exactly, only an interval that holds
        it. `key` draws from that interval, and without a key its median is taken. NaN marks a
        missing value, in `data` and in every result that depends on one.
        """
        table = self._centred(data)
        given = None if key is None else as_key(key)
        return _counterfactual(self, table, given, self._assignments(do, len(table)))

    def qpe(
        self,
        data: Float[ArrayLike, "m d"],
        cause: int,
        effect: int,
        *,
        level: ArrayLike | None = None,
    ) -> Float[Array, " m"]:
        """ψ = ∂f_effect / ∂x_cause at each row, with the other parents and the noise held fixed.

        The noise is the row's own, or that of the quantile `level`, of shape () or (m,). ψ is 0
        where there is no edge, and NaN for a categorical cause or an effect of a few levels.
        """
        table = self._centred(data)
        ends = self._column("cause", cause), self._column("effect", effect)
        levels = None if level is None else _for_each_row("level", level, len(table))
        return _qpe(self, table, *ends, levels)

    def _width(self) -> int:
        if self.offset.ndim != 1:
            raise ValueError("this is a batch of models; call its methods under `jax.vmap`")
        return len(self.offset)

    def _centred(self, data: ArrayLike) -> Any:
        table = as_numeric("data", data, 2)
        if table.shape[1] != self._width():
            raise ValueError(f"`data` must have {self._width()} columns, not {table.shape[1]}")
        return shifted(table, self.offset, self.offset.dtype)

    def _column(self, name: str, index: Any) -> Any:
        if isinstance(index, bool) or not isinstance(index, int | np.integer):
            raise TypeError(f"`{name}` must name a column by its index, not {index!r}")
        if not 0 <= index < self._width():
            raise ValueError(f"`{name}` names column {index}, but there are {self._width()}")
        return np.asarray(index, np.int32)

    def _assignments(self, do: Do, rows: int) -> list[_Assignment]:
        self._width()
        if not isinstance(do, Mapping | None):
            raise TypeError(f"`do` must be a dict from column indices to values, not {do!r}")
        assignments = []
        for index, value in (do or {}).items():
            column, values = self._column("do", index), _for_each_row(f"do[{index}]", value, rows)
            centred = shifted(values, self.offset[index], self.offset.dtype)
            assignments.append(_Assignment(column, centred))
        return assignments


def _for_each_row(name: str, value: ArrayLike, rows: int) -> Any:
    values = as_numeric(name, value)
    if values.shape not in ((), (rows,)):
        raise ValueError(f"`{name}` must have shape () or ({rows},), not {values.shape}")
    return values


def _prepare(
    model: CausalModel, assignments: list[_Assignment], rows: int
) -> tuple[propagation.StructuralEquations, propagation.Intervention, Bool[Array, " n"]]:
    """The equations, the intervention, and the rows in which it sets values that can occur."""
    width, types = len(model.offset), model.mechanisms.margin.type
    is_set, values = jnp.zeros(width, bool), jnp.zeros((width, rows), model.offset.dtype)
    valid = jnp.ones(rows, bool)
    for column, value in assignments:
        is_set, values = is_set.at[column].set(True), values.at[column].set(value)
        is_level = (values[column][None] == types.atoms[column][:, None]).any(0)
        valid &= jnp.isfinite(value) & (is_level | types.ordered[column])
    system = propagation.StructuralEquations(model.mechanisms, model.adjacency, model.order)
    return system, propagation.Intervention(is_set, values), valid


def _in_units(model: CausalModel, table: Float[Array, "d n"], valid: Array) -> Float[Array, "n d"]:
    return void_unless_ok(
        model.status, jnp.where(valid[:, None], table.T + model.offset[None], jnp.nan)
    )


@compiled
def _sample(model: CausalModel, key: Array, rows: int, assignments: list[_Assignment]) -> Array:
    system, do, valid = _prepare(model, assignments, rows)
    noise = jax.random.normal(key, do.values.shape, do.values.dtype)
    return _in_units(model, propagation.ancestral_sample(system, do, noise)[0], valid)


@compiled
def _mean(model: CausalModel, key: Array, rows: int, assignments: list[_Assignment]) -> Array:
    system, do, valid = _prepare(model, assignments, rows)
    noise = jax.random.normal(key, do.values.shape, do.values.dtype)
    means = propagation.expectation(system, do, noise)
    return _in_units(model, means[:, None], valid.all(keepdims=True))[0]


@compiled
def _counterfactual(
    model: CausalModel, data: Array, key: Array | None, assignments: list[_Assignment]
) -> Array:
    system, do, valid = _prepare(model, assignments, len(data))
    table = data.T
    quantiles = (
        jnp.full_like(table, 0.5)
        if key is None
        else jax.random.uniform(key, table.shape, table.dtype)
    )
    return _in_units(model, propagation.counterfactual(system, do, table, quantiles), valid)


@compiled
def _qpe(
    model: CausalModel, data: Array, cause: Array, effect: Array, level: Array | None
) -> Array:
    system = propagation.StructuralEquations(model.mechanisms, model.adjacency, model.order)
    levels = None if level is None else jnp.full(len(data), level, data.dtype)
    return void_unless_ok(
        model.status, propagation.partial_effect(system, data.T, cause, effect, levels)
    )
