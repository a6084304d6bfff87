"""Read GML, through networkx."""

import re
from typing import Any

import networkx as nx

from qpejax.tables.graph_files.links import GraphFile, as_written, is_zero


def read_gml(text: str) -> GraphFile:
    try:
        graph = nx.parse_gml(text, label=None)
    # networkx raises the others where a list stands in place of a value, or the reverse.
    except (nx.NetworkXError, AttributeError, IndexError, TypeError) as error:
        fault = re.sub(r"at \((\d+), (\d+)\)", r"in line \1, column \2", str(error))
        raise ValueError(f"it is not valid GML: {' '.join(fault.split())}") from None
    names = {node: _name(node, facts) for node, facts in graph.nodes(data=True)}
    if len({*names.values()}) < len(names):
        raise ValueError("two of its nodes have the same label")
    stated = GraphFile()
    stated.read_attributes(graph.graph)
    for node, facts in graph.nodes(data=True):
        stated.add_node(names[node], facts)
    for source, target, facts in graph.edges(data=True):
        if not is_zero(facts.get("weight", facts.get("value", 1))):
            sign = _sign(facts.get("graphics"), graph.is_directed())
            stated.add_link(as_written(names[source], sign, names[target], None), facts)
    return stated


def _name(node: Any, facts: dict[str, Any]) -> str:
    """networkx writes a `label`, and igraph a `name`."""
    label = str(facts.get("label", node))
    return str(facts.get("name", label)) if label == str(node) else label


def _sign(graphics: Any, directed: bool) -> str:
    """The edge as an editor such as yEd draws it."""
    drawn = graphics if isinstance(graphics, dict) else {}
    if "sourceArrow" not in drawn and "targetArrow" not in drawn:
        signs = {"first": "<-", "last": "->", "both": "<->", "none": "--"}
        return signs.get(str(drawn.get("arrow")), "->" if directed else "--")

    def end(key: str, head: str) -> str:
        shape = str(drawn.get(key, "none"))
        return "" if shape == "none" else "o" if "circle" in shape else head

    return f"{end('sourceArrow', '<')}--{end('targetArrow', '>')}"
