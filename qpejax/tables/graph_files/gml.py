"""Read GML, through networkx."""

import re

import networkx as nx

from qpejax.tables.graph_files.links import GraphFile, Mark, StatedLink


def read_gml(text: str) -> GraphFile:
    try:
        graph = nx.parse_gml(text, label=None)
    # networkx raises the others where a list stands in place of a value, or the reverse.
    except (nx.NetworkXError, AttributeError, IndexError, TypeError) as error:
        fault = re.sub(r"at \((\d+), (\d+)\)", r"in line \1, column \2", str(error))
        raise ValueError(f"it is not valid GML: {' '.join(fault.split())}") from None
    names = {node: str(facts.get("label", node)) for node, facts in graph.nodes(data=True)}
    if len({*names.values()}) < len(names):
        raise ValueError("two of its nodes have the same label")
    stated, mark = GraphFile(), Mark.ARROW if graph.is_directed() else Mark.UNDIRECTED
    stated.read_attributes(graph.graph)
    for node, facts in graph.nodes(data=True):
        stated.add_node(names[node], facts)
    for source, target, facts in graph.edges(data=True):
        stated.add_link(StatedLink(names[source], names[target], mark, None), facts)
    return stated
