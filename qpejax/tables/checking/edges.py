"""Judge the edges that a graph has: those that add nothing, and those that point the wrong way."""

from collections.abc import Collection
from typing import NamedTuple

import networkx as nx

from qpejax.tables.checking.implications import Implication
from qpejax.tables.checking.models import ColumnModels, Dependency
from qpejax.tables.discovery.graph import CausalGraph, as_graph
from qpejax.tables.discovery.pipeline import find_graph
from qpejax.tables.preprocessing.pipeline import Preprocessed


class EdgeVerdicts(NamedTuple):
    """Each edge is an `Implication` from its cause to its effect, given the other parents."""

    unsupported: dict[Implication, Dependency]  # Weakest first.
    doubted: dict[Implication, Dependency]  # Strongest first.


def judge_edges(
    models: ColumnModels,
    table: Preprocessed,
    graph: CausalGraph,
    missing: Collection[Implication],
    alpha: float,
) -> EdgeVerdicts:
    """Test each edge given the other parents, and compare it with `discover`'s graph.

    A hidden parent could cancel an edge or make it look reversed, so none is judged beside one.
    Nor is an edge from a column of the calendar, for which the rhythms stand in.
    """
    measured = set(table.names)
    edges = [
        Implication(cause, effect, frozenset(graph.dag.predecessors(effect)) - {cause})
        for cause, effect in sorted(graph.dag.edges)
        if measured.issuperset([effect, *graph.dag.predecessors(effect)])
        and not (table.timing.context and cause in table.timing.calendar)
    ]
    edges = [each for each in edges if not models.obstacle(each)]
    if not edges:
        return EdgeVerdicts({}, {})
    results = sorted(zip(edges, models.test(edges), strict=True), key=lambda r: r[1].strength)
    found = as_graph(find_graph(table))
    # The tests take a sample of a large table, and the search finds faint edges in all of it.
    linked = found.dag.to_undirected()
    return EdgeVerdicts(
        unsupported={
            edge: result
            for edge, result in results
            if result.p_value >= alpha
            and not linked.has_edge(edge.source, edge.target)
            and not _shows_once_amended(models, edge, missing, alpha)
        },
        doubted={
            edge: result
            for edge, result in reversed(results)
            if found.is_decided(edge.target, edge.source)
            and graph.is_decided(edge.source, edge.target)
            and _data_can_orient(graph.dag, table, edge)
        },
    )


def _shows_once_amended(
    models: ColumnModels, edge: Implication, missing: Collection[Implication], alpha: float
) -> bool:
    """A parent that the graph lacks can cancel an edge, or drown it."""
    amended = edge.also_given(
        [n for link in missing if edge.target in link.pair for n in link.pair]
    )
    if amended == edge:
        return False
    return bool(models.obstacle(amended)) or models.test([amended])[0].p_value < alpha


def _data_can_orient(graph: nx.DiGraph, table: Preprocessed, edge: Implication) -> bool:
    """The search knows of no hidden parent, and takes for granted that nothing causes a root."""
    return {*graph.predecessors(edge.source)} <= {*table.names} and edge.target not in table.roots
