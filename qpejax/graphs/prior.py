"""Prior knowledge about a graph."""

from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from qpejax.core.reachability import reached
from qpejax.core.results import pytree
from qpejax.core.status import Status, flag


@pytree
class Prior:
    """Constraints on a graph, as made by `make_prior`.

    Attributes:
        required: `[i, j]` demands the edge i → j.
        forbidden: `[i, j]` rules out the edge i → j. It says nothing about the order.
        precedes: `[i, j]` demands that i come before j in the order.
    """

    required: Bool[Array, "... d d"]
    forbidden: Bool[Array, "... d d"]
    precedes: Bool[Array, "... d d"]


def make_prior(
    columns: int | Iterable[Any],
    *,
    required: Iterable[tuple[Any, Any]] = (),
    forbidden: Iterable[tuple[Any, Any]] = (),
    tiers: Iterable[Iterable[Any]] = (),
) -> Prior:
    """Collect what is known about a graph. A contradiction raises a `ValueError` that names it.

    Args:
        columns: The number of columns, to refer to them by index, or else their names.
        required: (cause, effect) edges that must be in the graph.
        forbidden: (cause, effect) edges that must not be.
        tiers: Groups of columns, earliest first. A column comes after all those of earlier
            tiers. Columns in no tier are free.

    Example:
        >>> make_prior(3, tiers=[[2], [0, 1]]).precedes[2].tolist()
        [True, True, False]
        >>> make_prior(["age", "pay"], required=[("pay", "age")], tiers=[["age"], ["pay"]])
        Traceback (most recent call last):
        ValueError: the prior knowledge runs in a circle: 'age' is in an earlier tier than 'pay',
        and 'pay' → 'age' is required
    """
    names = list(range(columns) if isinstance(columns, int | np.integer) else columns)
    if len(set(names)) < len(names):
        raise ValueError("`columns` repeats a name")
    demanded = _edge_matrix("required", required, names)
    ruled_out = _edge_matrix("forbidden", forbidden, names)
    rank = np.full(len(names), np.nan)
    for level, tier in enumerate(tiers):
        if isinstance(tier, str) or not isinstance(tier, Iterable):
            raise TypeError(f"`tiers` must be a list of lists of columns, but holds {tier!r}")
        for name in tier:
            index = _index("tiers", name, names)
            if rank[index] < level:
                raise ValueError(f"`tiers` puts {name!r} in more than one tier")
            rank[index] = level
    prior: Any = Prior(demanded, ruled_out, rank[:, None] < rank[None])  # type: ignore[arg-type]
    _raise_on_conflict(prior, names)
    return prior


def _index(argument: str, name: Any, names: list[Any]) -> int:
    if name not in names:
        raise ValueError(f"`{argument}` names {name!r}, which is not one of the columns")
    return names.index(name)


def _edge_matrix(argument: str, edges: Iterable[tuple[Any, Any]], names: list[Any]) -> np.ndarray:
    matrix = np.zeros((len(names), len(names)), bool)
    for edge in edges:
        if isinstance(edge, str) or not hasattr(edge, "__len__") or len(edge) != 2:
            raise TypeError(f"`{argument}` must be a list of (cause, effect), but holds {edge!r}")
        matrix[_index(argument, edge[0], names), _index(argument, edge[1], names)] = True
    return matrix


def _raise_on_conflict(prior: Prior, names: list[Any]) -> None:
    required, forbidden, precedes = (np.asarray(leaf) for leaf in jax.tree.leaves(prior))
    for i, j in np.argwhere(required & forbidden):
        raise ValueError(f"the edge {names[i]!r} → {names[j]!r} is both required and forbidden")
    steps = [
        f"{names[i]!r} → {names[j]!r} is required"
        if required[i, j]
        else f"{names[i]!r} is in an earlier tier than {names[j]!r}"
        for i, j in _find_cycle(required | precedes)
    ]
    if steps:
        raise ValueError(f"the prior knowledge runs in a circle: {', and '.join(steps)}")


def _find_cycle(edges: np.ndarray) -> list[tuple[int, int]]:
    left = np.ones(len(edges), bool)
    while (leaves := left & ~edges[:, left].any(1)).any():
        left &= ~leaves
    if not left.any():
        return []
    # Every column that is left has a successor that is left, so any walk comes round.
    walk = [int(left.argmax())]
    while walk[-1] not in walk[:-1]:
        walk.append(int((edges[walk[-1]] & left).argmax()))
    loop = walk[walk.index(walk[-1]) :]
    return list(zip(loop, loop[1:], strict=False))


def as_prior(prior: Prior | None, columns: int) -> Prior:
    """A prior of the right shape. Conflicts raise here, unless the prior is traced."""
    if prior is None:
        return make_prior(columns)
    if not isinstance(prior, Prior):
        raise TypeError(f"`prior` must come from `qpejax.make_prior`, not be {prior!r}")
    leaves = jax.tree.leaves(prior)
    if any(leaf.shape != (columns, columns) or leaf.dtype != bool for leaf in leaves):
        raise ValueError(f"`prior` must hold boolean arrays of shape ({columns}, {columns})")
    if not any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
        _raise_on_conflict(prior, list(range(columns)))
    return prior


def with_roots(prior: Prior, roots: Bool[Array, " d"]) -> Prior:
    """Forbid all edges into `roots`, and put first those that nothing has to precede."""
    first = roots & ~(prior.required | prior.precedes).any(0)
    precedes = prior.precedes | (first[:, None] & ~roots[None])
    return Prior(prior.required, prior.forbidden | roots[None], precedes)


def must_precede(prior: Prior) -> tuple[Bool[Array, "d d"], Int[Array, ""]]:
    """All that the prior implies about the order, and whether it contradicts itself."""
    direct = jnp.asarray(prior.required | prior.precedes)
    reach = reached(direct, direct)
    conflict = jnp.diagonal(reach).any() | (prior.required & prior.forbidden).any()
    return reach, flag(conflict, Status.CONFLICTING_PRIOR)
