"""A graph that the user passes: a result, a `DiGraph` or a list of edges."""

from collections.abc import Iterable, Iterator
from typing import Any

import networkx as nx

from qpejax.tables.discovery.result import Discovery

Edge = tuple[str, str]


def as_graph(graph: Any) -> nx.DiGraph:
    """Names become text. An edge is decided, unless it comes from a result that says otherwise.

    `graph["drawn"]` is false if a search found it, so that a missing edge is no knowledge.
    """
    given = graph.to_networkx() if isinstance(graph, Discovery) else graph
    named = nx.DiGraph(drawn=not isinstance(graph, Discovery))
    if isinstance(given, nx.DiGraph):
        named.add_nodes_from(map(str, given))
        for cause, effect, facts in given.edges(data=True):
            if facts.get("lag"):  # The graph is that within one step.
                continue
            named.add_edge(str(cause), str(effect), decided=bool(facts.get("decided", True)))
            named.graph["drawn"] &= "decided" not in facts
    else:
        named.add_edges_from(_as_edges(given), decided=True)
    if not nx.is_directed_acyclic_graph(named):
        cycle = [cause for cause, _ in nx.find_cycle(named)]
        raise ValueError(f"`graph` has a cycle: {' → '.join(map(repr, [*cycle, cycle[0]]))}")
    return named


def _as_edges(given: Any) -> Iterator[Edge]:
    wanted = "`graph` must be a `Discovery`, a `DiGraph` or a list of (cause, effect) names"
    if isinstance(given, str | bytes | nx.Graph) or not isinstance(given, Iterable):
        raise TypeError(f"{wanted}, not a {type(given).__name__}")
    for edge in given:
        if not isinstance(edge, tuple | list) or len(edge) != 2:
            raise TypeError(f"{wanted}, but it holds {edge!r}")
        yield str(edge[0]), str(edge[1])
