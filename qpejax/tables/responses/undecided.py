"""Orient a graph's undecided edges to suit a question, and find the orientations that compete."""

from collections.abc import Iterator
from typing import NamedTuple

import networkx as nx

from qpejax.tables.discovery.given import Edge

MEDIATOR, COMMON_CAUSE = "a mediator", "a common cause"


class AlternativeOrientation(NamedTuple):
    columns: tuple[str, ...]
    role: str
    arrows: tuple[Edge, ...]  # The reversed edges between those columns and the cause.
    graph: nx.DiGraph


def decided_part(graph: nx.DiGraph) -> nx.DiGraph:
    return nx.subgraph_view(graph, filter_edge=lambda a, b: graph.edges[a, b]["decided"])


def reoriented(graph: nx.DiGraph, order: list[Edge]) -> nx.DiGraph | None:
    """Reverse undecided edges until each pair of `order` is in that order, or else give None."""
    fixed = nx.DiGraph(decided_part(graph))
    fixed.add_edges_from(order)
    if not nx.is_directed_acyclic_graph(fixed):
        return None
    # Each edge stays as it is unless it would close a cycle. Those out of a later column go last.
    later = {second for _, second in order}
    result = nx.create_empty_copy(graph)
    for cause, effect in sorted(graph.edges, key=lambda edge: (edge[0] in later, edge)):
        edge = (effect, cause) if nx.has_path(fixed, effect, cause) else (cause, effect)
        fixed.add_edge(*edge)
        facts = graph.edges[cause, effect]
        result.add_edge(
            *edge, **facts | {"turned": facts.get("turned", False) ^ (edge[0] != cause)}
        )
    return result


def with_question(graph: nx.DiGraph, causes: tuple[str, ...], outcome: str) -> nx.DiGraph:
    """With an edge from each cause to the outcome: a search cannot show that there is none."""
    asked = graph.copy()
    asked.add_edges_from(((cause, outcome) for cause in causes), decided=True)
    return asked


def with_common_causes(graph: nx.DiGraph, causes: tuple[str, ...], outcome: str) -> nx.DiGraph:
    """Take for a common cause each column that only an undecided edge makes a mediator.

    The search's lean is weak evidence on real tables, whose other columns are mostly covariates.
    """
    upstream = nx.ancestors(graph, outcome) - {*causes}
    for cause, name in sorted(graph.out_edges(causes)):
        if name in upstream and graph.has_edge(cause, name):
            graph = reoriented(graph, [(name, cause)]) or graph
    return graph


def alternative_orientations(
    graph: nx.DiGraph, causes: tuple[str, ...], outcome: str
) -> Iterator[AlternativeOrientation]:
    """Undo `with_common_causes`, and then reverse each undecided edge at a cause alone.

    `graph` holds the edges of `with_question`.
    """
    undecided = [(a, b) for a, b, decided in graph.edges(data="decided") if not decided]
    outward = sorted((a, b) for a, b in undecided if a in causes and b not in causes)
    inward = sorted((a, b) for a, b in undecided if b in causes and a not in causes)
    turned = [edge for edge in inward if graph.edges[edge].get("turned")]
    sets = [turned] * (len(turned) > 1) + [[edge] for edge in inward + outward]
    for edges in sets:
        arrows = tuple((b, a) for a, b in edges)
        role = MEDIATOR if edges[0] in inward else COMMON_CAUSE
        columns = tuple(dict.fromkeys(b if a in causes else a for a, b in edges))
        # A common cause comes before the outcome in any case. A mediator has to be put there.
        other = reoriented(graph, [*arrows, *((name, outcome) for name in columns)])
        if other is not None:
            yield AlternativeOrientation(columns, role, arrows, other)
