"""`discover`: mend a table, find its graph, and keep the names."""

import numbers
import warnings
from collections.abc import Iterable
from functools import partial
from typing import Any

import jax
import numpy as np

from qpejax.batching import bootstrap, edge_frequency
from qpejax.core.inputs import as_count
from qpejax.core.status import Status
from qpejax.graphs.pipeline import causal_graph
from qpejax.graphs.prior import Prior, make_prior
from qpejax.tables.columns import as_columns, require_column
from qpejax.tables.mending.mend import Mended, TableWarning, mend
from qpejax.tables.result import Discovery

Edges = Iterable[tuple[Any, Any]]
ALPHA = 1e-3


def discover(
    table: Any,
    *,
    required: Edges = (),
    forbidden: Edges = (),
    tiers: Iterable[Iterable[Any]] = (),
    alpha: float = ALPHA,
    resamples: int = 0,
    seed: int = 0,
) -> Discovery:
    """Find a causal graph among the columns of a table, with `causal_graph`.

    Incomplete rows are dropped, and columns that the method cannot use are set aside. Each such
    step raises a `TableWarning` and is recorded in the result. The table is not modified.

    Args:
        table: A pandas, polars or Arrow table, a dict of columns of shape (n,), or an array of
            shape (n, d), whose columns are then called x0, x1, …
        required: (cause, effect) names of edges that must be in the graph.
        forbidden: The same for edges that must not be.
        tiers: Groups of names, earliest first. No column causes one in an earlier tier.
        alpha: The level of each edge's test. Lower gives fewer edges.
        resamples: Repeat the search on this many random halves of the rows, to get `stability`.
        seed: Draws those halves. The graph itself is not random.

    Raises:
        ValueError: The table cannot be mended, is past the limits, or does not fit the priors.

    Example:
        >>> dose, noise, age = np.random.default_rng(0).normal(size=(3, 300))
        >>> print(discover({"response": dose**2 + noise, "dose": dose, "age": age}))
        1 edge among 3 variables, from 300 rows
          dose → response   p ...
        No edges: age
    """
    mended = mend(as_columns(table))
    prior = prior_by_name(mended, required, forbidden, tiers)
    found = search(mended, prior, alpha, resamples, seed)
    for note in found.notes:
        warnings.warn(note, TableWarning, stacklevel=2)
    return found


def search(mended: Mended, prior: Prior, alpha: float, resamples: int, seed: int) -> Discovery:
    if not (isinstance(alpha, numbers.Real) and 0 <= alpha <= 1):
        raise ValueError(f"`alpha` must be a number from 0 to 1, not {alpha!r}")
    count, key = as_count("resamples", resamples, 0), seed_key(seed)
    estimator = partial(causal_graph, alpha=float(alpha), prior=prior)
    graph = estimator(mended.data).check()
    stability, notes = None, list(mended.notes)
    if count:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"\d+ of \d+ resamples failed")  # The note says it.
            graphs = bootstrap(key, estimator, mended.data, resamples=count)
        failures = [Status(code) for code in graphs.status.tolist() if code]
        if failures:
            cause = failures[0].message.split(";")[0]
            notes.append(f"stability leaves out {len(failures)} of {count} resamples: {cause}")
        if len(failures) < count:
            stability = np.asarray(edge_frequency(graphs))
    return Discovery(
        names=mended.names,
        adjacency=np.asarray(graph.adjacency),
        order=np.asarray(graph.order),
        p_values=np.asarray(graph.p_values),
        stability=stability,
        rows=len(mended.data),
        dropped_rows=mended.dropped_rows,
        dropped_columns=mended.dropped_columns,
        notes=tuple(notes),
    )


def seed_key(seed: int) -> jax.Array:
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or not 0 <= seed < 2**32:
        raise ValueError(f"`seed` must be an integer from 0 to 2**32 - 1, not {seed!r}")
    return jax.random.key(np.uint32(seed))


def prior_by_name(
    mended: Mended, required: Edges, forbidden: Edges, tiers: Iterable[Iterable[Any]]
) -> Prior:
    """Columns that were set aside drop out of the prior, unless an edge requires them."""
    everything = [*mended.names, *mended.dropped_columns]

    def as_names(argument: str, groups: Iterable[Iterable[Any]]) -> Any:
        checked = []
        for group in groups:
            if isinstance(group, str) or not isinstance(group, Iterable):
                raise TypeError(f"`{argument}` must be a list of groups of names, not of {group!r}")
            checked.append(tuple(map(str, group)))
            for name in checked[-1]:
                require_column(name, everything, f"`{argument}`")
        return checked

    demanded = as_names("required", required)
    for name in (name for edge in demanded for name in edge if name in mended.dropped_columns):
        raise ValueError(
            f"`required` names {name!r}, which was set aside: {mended.dropped_columns[name]}"
        )
    prior = make_prior(
        everything,
        required=demanded,
        forbidden=as_names("forbidden", forbidden),
        tiers=as_names("tiers", tiers),
    )
    kept = len(mended.names)
    return jax.tree.map(lambda matrix: matrix[:kept, :kept], prior)
