"""The roles that undecided links leave open to a column: a common cause, or a mediator."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import networkx as nx

from qpejax.tables.discovery.graph import CausalGraph, Edge

MEDIATOR, COMMON_CAUSE = "a mediator", "a common cause"


class OtherRole(NamedTuple):
    columns: tuple[str, ...]
    role: str
    arrows: tuple[Edge, ...]  # The reversed edges between those columns and the cause.
    graph: CausalGraph


def as_asked(graph: CausalGraph, causes: tuple[str, ...], outcome: str) -> CausalGraph:
    """With an edge from each cause to the outcome, since a search cannot show that there is none.

    A column that only an undecided edge makes a mediator is taken for a common cause. The search's
    lean is weak evidence on real tables, whose other columns are mostly covariates.
    """
    edges = [(cause, outcome) for cause in causes]
    graph = (graph.reoriented(edges) or graph).extended(edges=edges)
    upstream = nx.ancestors(graph.dag, outcome) - {*causes}
    for cause, name in sorted(graph.dag.out_edges(causes)):
        if name in upstream and graph.dag.has_edge(cause, name):
            graph = graph.reoriented([(name, cause)]) or graph
    return graph


def other_roles(graph: CausalGraph, causes: tuple[str, ...], outcome: str) -> Iterator[OtherRole]:
    """Undo what `as_asked` reversed, and then reverse each undecided edge at a cause alone."""
    links = [link for link in graph.undecided_at(causes) if not {*link} <= {*causes}]
    turned = [(a, b) for a, b in links if b in causes and (b, a) in graph.undecided]
    together = graph.orientations(turned, [len(turned)] if len(turned) > 1 else [])
    for arrows, other in itertools.chain(together, graph.orientations(links, [1])):
        columns = tuple(dict.fromkeys(b if a in causes else a for a, b in arrows))
        # A common cause comes before the outcome in any case. A mediator has to be put there.
        if before := other.reoriented([*arrows, *((name, outcome) for name in columns)]):
            yield OtherRole(
                columns, MEDIATOR if arrows[0][0] in causes else COMMON_CAUSE, arrows, before
            )
