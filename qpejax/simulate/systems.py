"""Samples of many variables from a given graph."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from qpejax.core import loops
from qpejax.core.compile import compiled
from qpejax.core.inputs import as_count, as_key, as_numeric
from qpejax.core.results import pytree
from qpejax.simulate import mechanisms
from qpejax.simulate.draws import mixture_noise, with_draws
from qpejax.simulate.options import as_magnitude, require_family

_MECHANISMS: dict[str, Callable[..., tuple[Array, Array]]] = {
    "ANM-GP": mechanisms.gaussian_process,
    "HNM-GP": partial(mechanisms.gaussian_process, heteroscedastic=True),
    "ANM-GP-c": partial(mechanisms.gaussian_process, confounded=True),
    "HNM-GP-c": partial(mechanisms.gaussian_process, heteroscedastic=True, confounded=True),
    "neural": mechanisms.neural,
    "LiNGAM": mechanisms.linear_gumbel,
    "HNM-Gaussian": mechanisms.heteroscedastic_gaussian,
}

SYSTEM_FAMILIES = tuple(_MECHANISMS)


@pytree
class SimulatedSystem:
    """Samples of a structural causal model, with its truth.

    Attributes:
        data: Samples by variables.
        adjacency: `[i, j]` is true for an edge i → j.
        order: One causal order of the columns, roots first.
        noise: Each variable's own noise, before any standardization.
    """

    data: Float[Array, "... n d"]
    adjacency: Bool[Array, "... d d"]
    order: Int[Array, "... d"]
    noise: Float[Array, "... n d"]


def system(
    key: Array,
    n: int,
    adjacency: Bool[ArrayLike, "d d"],
    *,
    family: str = "ANM-GP",
    standardize: bool = True,
    alpha: ArrayLike | None = None,
    beta: ArrayLike | None = None,
) -> SimulatedSystem:
    """Draw random mechanisms xⱼ = fⱼ(parents of j, uⱼ) on a graph, and n samples of them.

    Args:
        key: A random key.
        n: The number of samples, at least 2. Static.
        adjacency: Shape (d, d). `[i, j]` is nonzero for an edge i → j. A cycle raises
            `ValueError`, or under a trace gives NaN data and an order of −1.
        family: One of `SYSTEM_FAMILIES`. Static.
        standardize: Bring each variable to sample mean 0 and variance 1 before its children
            use it (an iSCM), so that variances do not give the order away. Static.
        alpha: For HNM-Gaussian only: the size of the sine terms in mean and scale. 1 by default.
        beta: For HNM-Gaussian only: how steeply the scale follows the parents. 1 by default.
            Both are traced, and one key gives the same coefficients and noise at all values.

    >>> from qpejax.simulate import erdos_renyi
    >>> graph_key, data_key = jax.random.split(jax.random.key(0))
    >>> sample = system(data_key, 200, erdos_renyi(graph_key, 5), family="LiNGAM")
    >>> sample.data.shape, sample.order.shape
    ((200, 5), (5,))
    """
    require_family(family, SYSTEM_FAMILIES)
    if family != "HNM-Gaussian" and not (alpha is None and beta is None):
        raise ValueError(f"`alpha` and `beta` belong to the family HNM-Gaussian, not to {family}")
    if not isinstance(standardize, bool | np.bool_):
        raise TypeError(f"`standardize` must be True or False, not {standardize!r}")
    edges = as_numeric("adjacency", adjacency)
    if edges.ndim != 2 or edges.shape[0] != edges.shape[1] or edges.size == 0:
        raise ValueError(f"`adjacency` must have shape (d, d), not {edges.shape}")
    sample = _system(
        as_key(key),
        as_count("n", n, 2),
        edges.astype(bool),
        family,
        bool(standardize),
        as_magnitude("alpha", 1 if alpha is None else alpha),
        as_magnitude("beta", 1 if beta is None else beta),
    )
    if not isinstance(sample.order, jax.core.Tracer) and np.asarray(sample.order)[0] < 0:
        raise ValueError("`adjacency` has a cycle")
    return sample


def _causal_order(adjacency: Bool[Array, "d d"]) -> tuple[Int[Array, " d"], Bool[Array, ""]]:
    """The nodes by the length of the longest path into them, and whether there is no cycle."""

    def deepen(_: Array, depths: Array) -> Array:
        return jnp.where(adjacency, depths[:, None] + 1, 0).max(0)

    depths = loops.fori_loop(0, len(adjacency), deepen, jnp.zeros(len(adjacency), int))
    return jnp.argsort(depths), depths.max() < len(adjacency)


@compiled
def _system(
    key: Array, n: int, adjacency: Array, family: str, standardize: bool, alpha: Array, beta: Array
) -> SimulatedSystem:
    keys = jax.random.split(key, len(adjacency) + 1)
    confounder = with_draws(keys[-1], partial(mixture_noise, n=n))
    order, acyclic = _causal_order(adjacency)

    def fill(data: Array, column: Array) -> tuple[Array, Array]:
        parents = adjacency[:, column]
        node = mechanisms.Node(jnp.where(parents[None], data, 0), parents, confounder, alpha, beta)
        values, noise = with_draws(keys[column], partial(_MECHANISMS[family], node=node))
        if standardize:
            values = values - values.mean()
            # Squares of a root's tiny scale would underflow.
            values = values / jnp.abs(values).max()
            values = values / values.std()
        return data.at[:, column].set(values), noise

    data, noise = loops.scan(fill, jnp.zeros((n, len(adjacency))), order)
    return SimulatedSystem(
        jnp.where(acyclic, data, jnp.nan),
        adjacency,
        jnp.where(acyclic, order, -1),
        noise[jnp.argsort(order)].T,
    )
