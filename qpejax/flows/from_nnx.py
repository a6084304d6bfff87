"""A transform that is written in `flax.nnx`, as the linen module and variables that a fit takes."""

import sys
from typing import Any

import flax.linen as nn
import jax
from flax.traverse_util import flatten_dict, unflatten_dict
from jaxtyping import Array, Float

from qpejax.flows.transforms import Transformed


class FromNnx(nn.Module):
    """The structure of an nnx module. Its arrays are variables, so new ones do not recompile."""

    graph: Any
    structure: Any
    paths: tuple[tuple[str, ...], ...]  # Of each array among the variables.

    def __call__(self, x: Float[Array, "n d"], y: Float[Array, " n"]) -> Transformed:
        from flax import nnx

        variables = flatten_dict(self.variables)
        states = jax.tree.unflatten(self.structure, [variables[path] for path in self.paths])
        return nnx.merge(self.graph, *states)(x, y)


def is_nnx(transform: Any) -> bool:
    nnx = sys.modules.get("flax.nnx")  # It is slow to import, and whoever uses it has done so.
    return nnx is not None and isinstance(transform, nnx.Module)


def split_nnx(transform: Any, dtype: Any) -> tuple[FromNnx, dict[str, Any]]:
    """Its `nnx.Param`s become "params", in `dtype`. Its other state is held fixed."""
    from flax import nnx

    graph, *states = nnx.split(transform, nnx.Param, ...)
    leaves, structure = jax.tree.flatten_with_path(states)
    variables = {}
    for (place, *path), leaf in leaves:
        names = [jax.tree_util.keystr((part,), simple=True) for part in path]
        if place.idx == 0:
            variables["params", *names] = jax.numpy.asarray(leaf, dtype)
        else:
            variables["constants", *names] = leaf
    return FromNnx(graph, structure, tuple(variables)), unflatten_dict(variables)
