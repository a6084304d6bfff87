"""Read the links across steps from the graph of the stacked table."""

import numpy as np

from qpejax.core.results import DECISIVE, Graph
from qpejax.tables.discovery.descriptions import Descriptions
from qpejax.tables.exports import files


def lagged_edges(
    names: tuple[str, ...],
    lags: int,
    graph: Graph,
    stability: np.ndarray | None,
    described: Descriptions,
) -> tuple[files.Edge, ...]:
    """In the order of their lags, causes and effects."""
    edges, series = [], len(names)
    for column, effect in np.argwhere(graph.adjacency[: series * (lags + 1), :series]):
        at, (lag, cause) = (column, effect), divmod(int(column), series)
        if lag == 0:
            continue
        edge: files.Edge = {"cause": names[cause], "effect": names[effect], "lag": lag}
        edge["p_value"] = files.shortest(graph.p_values[at])
        if stability is not None:
            edge["stability"] = files.shortest(stability[at])
        edge["confidence"] = files.known(graph.confidence[at])
        edge["decided"] = bool(graph.confidence[at] >= DECISIVE)
        edge["strength"] = files.known(described.strength[at])
        edge["slope"] = files.known(described.slope[at])
        edge["trend"] = str(described.trend[at]) or None
        edges.append(edge)
    return tuple(edges)
