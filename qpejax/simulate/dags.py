"""Random directed acyclic graphs. Their nodes are shuffled, so indices tell nothing of order."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool

from qpejax.core import loops
from qpejax.core.compile import compiled
from qpejax.core.inputs import as_count, as_key
from qpejax.simulate.options import as_magnitude


def erdos_renyi(key: Array, d: int, *, edges_per_node: ArrayLike = 1.0) -> Bool[Array, "d d"]:
    """Join each two nodes with probability min(1, 2·edges_per_node / (d − 1)), in a random order.

    Args:
        key: A random key.
        d: The number of nodes. Static.
        edges_per_node: The expected number of edges over d, if the graph has room. Traced.

    Returns:
        Shape (d, d). `[i, j]` is true for an edge i → j.

    >>> int(erdos_renyi(jax.random.key(0), 5, edges_per_node=4).sum())
    10
    """
    return _erdos_renyi(
        as_key(key), as_count("d", d), as_magnitude("edges_per_node", edges_per_node)
    )


def scale_free(key: Array, d: int, *, edges_per_node: int = 1) -> Bool[Array, "d d"]:
    """Grow a Barabási–Albert graph, whose hubs are causes.

    Node t = 0, 1, … takes min(t, edges_per_node) of the earlier nodes as parents, each with
    probability proportional to its degree.

    Args:
        key: A random key.
        d: The number of nodes. Static.
        edges_per_node: An integer. Static.

    Returns:
        Shape (d, d). `[i, j]` is true for an edge i → j.

    >>> int(scale_free(jax.random.key(0), 10, edges_per_node=2).sum())
    17
    """
    return _scale_free(as_key(key), as_count("d", d), as_count("edges_per_node", edges_per_node))


def _shuffled(key: Array, adjacency: Bool[Array, "d d"]) -> Bool[Array, "d d"]:
    nodes = jax.random.permutation(key, len(adjacency))
    return adjacency[nodes][:, nodes]


@compiled
def _erdos_renyi(key: Array, d: int, edges_per_node: Array) -> Bool[Array, "d d"]:
    edge_key, order_key = jax.random.split(key)
    joined = jax.random.uniform(edge_key, (d, d)) * (d - 1) < 2 * edges_per_node
    return _shuffled(order_key, jnp.triu(joined, 1))


@compiled
def _scale_free(key: Array, d: int, edges_per_node: int) -> Bool[Array, "d d"]:
    edge_key, order_key = jax.random.split(key)
    luck = jax.random.gumbel(edge_key, (d, d))

    def attach(degrees: Array, node: Array) -> tuple[Array, Array]:
        earlier = jnp.arange(d) < node
        # The largest Gumbel-perturbed log weights are a weighted sample without replacement.
        appeal = jnp.where(earlier, jnp.log(jnp.maximum(degrees, 1)) + luck[node], -jnp.inf)
        chosen = jax.lax.top_k(appeal, min(edges_per_node, d))[1]
        parents = jnp.zeros(d, bool).at[chosen].set(True) & earlier
        gained = parents.astype(degrees.dtype)
        return (degrees + gained).at[node].set(gained.sum()), parents

    return _shuffled(order_key, loops.scan(attach, jnp.zeros(d), jnp.arange(d))[1].T)
