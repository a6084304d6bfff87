"""The graph that a question rests on, and the other orientations of its undecided edges."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import networkx as nx

from qpejax.tables.discovery.result import Discovery

Edge = tuple[str, str]


class Family(NamedTuple):
    column: str
    parents: tuple[str, ...]


# What must be modelled: the columns on the paths from a cause to an outcome, in causal order.
Plan = tuple[Family, ...]


class AlternativeOrientation(NamedTuple):
    arrows: tuple[Edge, ...]  # Where it differs from the best guess.
    graph: nx.DiGraph


def as_graph(graph: Any) -> nx.DiGraph:
    """Names become text. An edge is decided, unless it comes from a result that says otherwise."""
    given = graph.to_networkx() if isinstance(graph, Discovery) else graph
    named = nx.DiGraph()
    if isinstance(given, nx.DiGraph):
        named.add_nodes_from(map(str, given))
        for cause, effect, decided in given.edges(data="decided", default=True):
            named.add_edge(str(cause), str(effect), decided=bool(decided))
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


def plan_for(graph: nx.DiGraph, cause: str, outcome: str) -> Plan:
    """Empty if the cause does not lead to the outcome."""
    on_paths = nx.descendants(graph, cause) & {outcome, *nx.ancestors(graph, outcome)}
    ordered = nx.lexicographical_topological_sort(graph.subgraph(on_paths))
    return tuple(Family(name, tuple(sorted(graph.predecessors(name)))) for name in ordered)


def alternative_orientations(
    graph: nx.DiGraph, cause: str, outcome: str
) -> list[AlternativeOrientation]:
    """For each other plan that reversing undecided edges gives, the DAG that reverses fewest."""
    seen, alternatives = {plan_for(graph, cause, outcome)}, []
    for edges in sorted(_reversals(graph), key=lambda edges: (len(edges), edges)):
        arrows, other = tuple((effect, source) for source, effect in edges), graph.copy()
        other.remove_edges_from(edges)
        other.add_edges_from(arrows)
        if nx.is_directed_acyclic_graph(other) and plan_for(other, cause, outcome) not in seen:
            seen.add(plan_for(other, cause, outcome))
            alternatives.append(AlternativeOrientation(arrows, other))
    return alternatives


def _reversals(graph: nx.DiGraph) -> set[tuple[Edge, ...]]:
    """Sets of undecided edges to reverse together.

    One edge may be reversed alone if that makes no new v-structure, which the data would have
    shown. Otherwise the undecided edges upstream are reversed too, so its head becomes a root.
    """
    undecided = nx.DiGraph([(a, b) for a, b, decided in graph.edges(data="decided") if not decided])
    skeleton, reversals = graph.to_undirected(as_view=True), set[tuple[Edge, ...]]()
    for cause, effect in undecided.edges:
        if all(skeleton.has_edge(parent, effect) for parent in graph.predecessors(cause)):
            reversals.add(((cause, effect),))
    for column in undecided:
        upstream = undecided.subgraph({column, *nx.ancestors(undecided, column)})
        reversals.add(tuple(sorted(upstream.edges)))
    return reversals - {()}
