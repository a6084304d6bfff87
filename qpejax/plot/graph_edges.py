"""The edges that the picture of a graph shows."""

from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from qpejax.core.results import DECISIVE


class DrawnEdge(NamedTuple):
    cause: int
    effect: int
    decided: bool
    strength: float  # NaN where it is not known.
    trend: str
    stability: float  # NaN without resamples.
    lags: tuple[int, ...] = ()  # Empty within one step.


def within_step(
    result: Any, adjacency: np.ndarray, stability: np.ndarray | None
) -> list[DrawnEdge]:
    if not nx.is_directed_acyclic_graph(nx.DiGraph(np.argwhere(adjacency).tolist())):
        raise ValueError("the graph has a cycle, so it has no causal order")

    def per_edge(values: Any, default: Any) -> list[Any]:
        values = np.full(adjacency.shape, default) if values is None else np.asarray(values)
        return values[adjacency].tolist()

    fields = (
        *np.argwhere(adjacency).T.tolist(),
        per_edge(getattr(result, "decided", None), True),
        per_edge(getattr(result, "strength", None), np.nan),
        per_edge(getattr(result, "trend", None), ""),
        per_edge(stability, np.nan),
    )
    return [DrawnEdge(*edge) for edge in zip(*fields, strict=True)]


def across_steps(result: Any) -> list[DrawnEdge]:
    """One edge for all the lags of a pair, strongest first. It looks like its strongest lag."""
    edges: dict[tuple[int, int], DrawnEdge] = {}
    for link in sorted(_lagged_links(result), key=lambda link: -np.nan_to_num(link.strength)):
        known = edges.get((link.cause, link.effect))
        merged = known._replace(lags=tuple(sorted(known.lags + link.lags))) if known else link
        edges[link.cause, link.effect] = merged
    return list(edges.values())


def _lagged_links(result: Any) -> list[DrawnEdge]:
    if hasattr(result, "lagged_edges"):
        return [
            DrawnEdge(
                result.names.index(link["cause"]),
                result.names.index(link["effect"]),
                link["decided"],
                np.nan if link["strength"] is None else link["strength"],
                link["trend"] or "",
                link.get("stability", np.nan),
                (link["lag"],),
            )
            for link in result.lagged_edges
        ]
    if not hasattr(result, "lagged"):
        return []
    decided = np.asarray(result.lagged_confidence) >= DECISIVE
    return [
        DrawnEdge(cause, effect, decided[step, cause, effect], np.nan, "", np.nan, (step + 1,))
        for step, cause, effect in np.argwhere(result.lagged).tolist()
    ]
