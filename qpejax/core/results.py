"""The immutable pytrees that the estimators return."""

import dataclasses
import math
from typing import Any, Self, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from qpejax.core import serialization
from qpejax.core.status import Status, raise_for

T = TypeVar("T")
DECISIVE = 0.9  # The confidence from which an arrow counts as decided.


def static(**options: Any) -> Any:
    """Mark a field of a `pytree` class as structure rather than data."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static, dataclasses.field))
def pytree(cls: type[T]) -> type[T]:
    """Make a class a frozen dataclass that JAX can see through, and flax can save."""
    keeps_repr = issubclass(cls, Result)
    frozen = dataclasses.dataclass(frozen=True, eq=False, repr=not keeps_repr)(cls)
    serialization.register(frozen)
    return jax.tree_util.register_dataclass(frozen)


class Result:
    """A pytree with a `status`. Batched results have leading axes on every field."""

    status: Int[Array, "..."]
    # Python would otherwise iterate by `__getitem__`, and libraries take a result for a list.
    __iter__ = None

    def check(self) -> Self:
        """Return the result, or raise `StatusError` with the cause and a remedy. Not for `jit`."""
        raise_for(self.status)
        return self

    def __getitem__(self, index: Any) -> Self:
        """Part of a batch. The index is NumPy's, and applies to the axes of `status` alone.

        >>> batch = Direction(*jnp.arange(9.0).reshape(3, 3), jnp.zeros(3, int))
        >>> batch[1]
        Direction(score=1, forward=4, backward=7, status=OK)
        >>> batch[batch.score > 0].score.tolist()
        [1.0, 2.0]
        """
        shape = np.shape(self.status)
        if not shape:
            raise TypeError(
                f"this {type(self).__name__} is a single result, and only a batch from `vmap` or "
                "`sweep` can be indexed; read a field by name, as in `result.status`"
            )
        traced = any(isinstance(part, jax.core.Tracer) for part in jax.tree.leaves(index))
        xp: Any = jnp if traced else np
        # JAX would clamp an index that is out of range, so NumPy sees it first where it can.
        places = xp.arange(math.prod(shape)).reshape(shape)[index]

        def select(leaf: Any) -> Any:
            flat = leaf.reshape(math.prod(shape), *leaf.shape[len(shape) :])
            return (jnp.asarray(flat) if traced else flat)[places]

        return jax.tree.map(select, self)

    def __repr__(self) -> str:
        names = [field.name for field in dataclasses.fields(self)]  # type: ignore[arg-type]
        given = {name: value for name in names if (value := getattr(self, name)) is not None}
        shown = (f"{name}={_describe(name, value)}" for name, value in given.items())
        return f"{type(self).__name__}({', '.join(shown)})"


def _describe(name: str, value: Any) -> str:
    if isinstance(value, dict) and all(hasattr(entry, "shape") for entry in value.values()):
        return "{" + ", ".join(f"{key}: {_describe(key, value[key])}" for key in value) + "}"
    if isinstance(value, jax.core.Tracer):
        return repr(value)
    if not isinstance(value, jax.Array | np.ndarray | np.generic):
        return f"<{type(value).__name__}>"
    if value.ndim > 1 or value.size > 20:
        return f"{value.dtype}{list(value.shape)}"
    if name == "status" and value.ndim == 0:
        return Status(int(value)).name
    formatter: Any = {"float_kind": "{:.4g}".format, "int_kind": str}
    return np.array2string(np.asarray(value), 200, separator=", ", formatter=formatter)


def void_unless_ok(status: Int[Array, ""], values: T) -> T:
    """Blank every array on failure: NaN for floats, −1 for integers, False for booleans."""

    def void(leaf: Array) -> Array:
        blank = {"b": False, "i": -1}.get(leaf.dtype.kind, jnp.nan)
        return jnp.where(status == 0, leaf, blank)

    return jax.tree.map(void, values)


@pytree
class Direction(Result):
    """Which of two variables causes the other.

    Attributes:
        score: Positive if x causes y. Swapping x and y negates it.
        forward: The basis test's residual for x → y.
        backward: The same for y → x.
        status: A `Status`. Unless it is OK, the fields above are NaN.
        tied: Whether one value fills a tenth of a column or more. The QPE assumes continuous
            columns, so ties alone may then have made the score of `qpe_k`, `qpe_f` or `cvel`.
    """

    score: Float[Array, "..."]
    forward: Float[Array, "..."]
    backward: Float[Array, "..."]
    status: Int[Array, "..."]
    tied: Bool[Array, "..."] = dataclasses.field(default=None, kw_only=True)  # type: ignore[assignment]


@pytree
class Ordering(Result):
    """A causal order of the columns.

    Attributes:
        order: Column indices, roots first.
        statistics: Row r holds each column's leaf criterion in round r, which removes
            `order[-1 - r]`. Columns that were removed before are NaN.
        status: A `Status`. Unless it is OK, `order` is −1 and `statistics` NaN.
        tied: For each column, whether one value fills a tenth of it or more. Such a column has no
            density, so its place may be wrong: `causal_graph` models discrete columns.
    """

    order: Int[Array, "... d"]
    statistics: Float[Array, "... d-1 d"]
    status: Int[Array, "..."]
    tied: Bool[Array, "... d"] = None  # type: ignore[assignment]


@pytree
class Graph(Result):
    """A directed acyclic graph over the columns.

    Attributes:
        adjacency: `[i, j]` is true for an edge i → j.
        order: Column indices, roots first.
        p_values: `[i, j]` tests the edge i → j. It is 1 where no such edge was a candidate.
        status: A `Status`. Unless it is OK, there are no edges, `order` is −1 and `p_values` NaN.
        confidence: For each edge, the probability that it is a direct effect in that direction,
            and 0 elsewhere. It is NaN where nothing weighed the direction, as in `prune`.
        decided: The edges with a confidence of 0.9 or more.
    """

    adjacency: Bool[Array, "... d d"]
    order: Int[Array, "... d"]
    p_values: Float[Array, "... d d"]
    status: Int[Array, "..."]
    confidence: Float[Array, "... d d"] = None  # type: ignore[assignment]
    decided: Bool[Array, "... d d"] = None  # type: ignore[assignment]


def make_graph(
    adjacency: Array, order: Array, p_values: Array, confidence: Array, status: Array
) -> Graph:
    """A `Graph` that is blank on failure, with a confidence for its edges alone."""
    on_edges = jnp.where(adjacency, confidence, 0)
    fields = adjacency, order, p_values, on_edges, on_edges >= DECISIVE
    adjacency, order, p_values, on_edges, decided = void_unless_ok(status, fields)
    return Graph(adjacency, order, p_values, status, on_edges, decided)
