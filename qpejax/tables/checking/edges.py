"""Judge the edges that a graph has: those that add nothing, and those that point the wrong way."""

from typing import NamedTuple

import networkx as nx

from qpejax.tables.checking.implications import Implication
from qpejax.tables.checking.models import ColumnModels, Dependency
from qpejax.tables.discovery.pipeline import search
from qpejax.tables.preprocessing.pipeline import Preprocessed


class EdgeVerdicts(NamedTuple):
    """Each edge is an `Implication` from its cause to its effect, given the other parents."""

    unsupported: dict[Implication, Dependency]  # Weakest first.
    doubted: dict[Implication, Dependency]  # Strongest first.


def judge_edges(
    models: ColumnModels, table: Preprocessed, graph: nx.DiGraph, alpha: float
) -> EdgeVerdicts:
    """Test each edge given the other measured parents, and compare it with `discover`'s graph."""
    measured = graph.subgraph(table.names)
    edges = [
        Implication(cause, effect, frozenset(measured.predecessors(effect)) - {cause})
        for cause, effect in sorted(measured.edges)
    ]
    edges = [each for each in edges if not models.obstacle(each)]
    if not edges:
        return EdgeVerdicts({}, {})
    results = sorted(zip(edges, models.test(edges), strict=True), key=lambda r: r[1].strength)
    found = search(table).to_networkx()
    # The tests take a sample of a large table, and the search finds faint edges in all of it.
    linked = found.to_undirected()
    return EdgeVerdicts(
        unsupported={
            edge: result
            for edge, result in results
            if result.p_value >= alpha and not linked.has_edge(edge.source, edge.target)
        },
        doubted={
            edge: result
            for edge, result in reversed(results)
            if _is_decided(found, edge.target, edge.source)
            and _is_decided(graph, edge.source, edge.target)
            and _data_can_orient(graph, table, edge)
        },
    )


def _is_decided(graph: nx.DiGraph, cause: str, effect: str) -> bool:
    return graph.has_edge(cause, effect) and graph.edges[cause, effect]["decided"]


def _data_can_orient(graph: nx.DiGraph, table: Preprocessed, edge: Implication) -> bool:
    """The search knows of no hidden parent, and takes for granted that nothing causes a root."""
    parents = {name for end in edge.pair for name in graph.predecessors(end)}
    return parents <= set(table.names) and edge.target not in table.roots
