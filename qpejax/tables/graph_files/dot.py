"""Read Graphviz's language, through pydot's grammar."""

import re
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

from qpejax.tables.exports.files import dot_id
from qpejax.tables.graph_files.links import GraphFile, Mark, StatedLink

_QUOTED = r'"(?:\\.|[^"\\])*"'
# Strings, comments and HTML labels are matched only so that they are passed over.
_OPERATOR = re.compile(rf"{_QUOTED}|(?://|#)[^\n]*|/\*.*?\*/|=\s*<<.*?>\s*>|(--|->|<-)", re.DOTALL)
Facts = dict[str, str]


def read_dot(text: str) -> GraphFile:
    # Building the grammar is slow, and raises pyparsing's warnings about pydot's own code.
    with warnings.catch_warnings(action="ignore"):
        from pydot.dot_parser import GraphParser
        from pyparsing import ParseBaseException

    try:
        # pydot's own entry point prints its errors, and ignores whatever follows the graph.
        graphs = GraphParser.parser.parse_string(text, parse_all=True)
    except ParseBaseException as error:
        raise ValueError(
            f"line {error.lineno} is not valid DOT, from column {error.column}: "
            f"{error.line[error.column - 1 :][:40] or 'the end'!r}"
        ) from None
    if len(graphs) > 1:
        raise ValueError(f"it holds {len(graphs)} graphs")
    top, directed = graphs[0].obj_dict, graphs[0].get_type() == "digraph"
    _check_operators(text, "->" if directed else "--")
    nodes: dict[str, Facts] = {}
    edges: list[tuple[str, str, Facts]] = []
    _collect(top, {"dir": "forward" if directed else "none"}, nodes, edges)

    stated, names = GraphFile(), {node: _name(node, facts) for node, facts in nodes.items()}
    if len({*names.values()}) < len(names):
        raise ValueError("two of its nodes have the same label")
    for statement in [top, *top["nodes"].get("graph", [])]:
        stated.read_attributes(_facts(statement))
    for node, facts in nodes.items():
        stated.add_node(names[node], facts)
    for tail, head, facts in edges:
        if "invis" not in facts.get("style", ""):  # Such an edge only steers the layout.
            stated.add_link(_link(names[tail], names[head], facts), facts)
    return stated


def _check_operators(text: str, wanted: str) -> None:
    """Graphviz refuses the other operator, but pydot would read `a -- b` as an arrow."""
    for match in _OPERATOR.finditer(text):
        if match[1] not in (None, wanted):
            line = text.count("\n", 0, match.start()) + 1
            raise ValueError(
                f"line {line} is not valid DOT: this graph's edges are written {wanted}, not "
                f"{match[1]}; add [dir=none], [dir=back] or [dir=forward] to change the heads"
            )


def _collect(
    graph: Mapping[str, Any],
    defaults: Facts,
    nodes: dict[str, Facts],
    edges: list[tuple[str, str, Facts]],
) -> list[str]:
    """Add the nodes and edges of a graph or subgraph, and return its own nodes."""

    def members(end: Any) -> list[str]:
        if not isinstance(end, str):
            return _collect(end, defaults, nodes, edges)
        # What follows a colon is a port.
        node = _unquoted(re.findall(rf"{_QUOTED}|[^:]+", end, re.DOTALL)[0])
        nodes.setdefault(node, {})
        return [node]

    own = []
    for statement in sorted(_statements(graph), key=lambda each: each["sequence"]):
        if "points" in statement:
            tails, heads = map(members, statement["points"])
            edges += [(a, b, defaults | _facts(statement)) for a in tails for b in heads]
            own += tails + heads
        elif "nodes" in statement:
            own += members(statement)
        elif statement["name"] == "edge":
            defaults = defaults | _facts(statement)
        elif statement["name"] not in ("node", "graph"):
            own += members(statement["name"])
            nodes[own[-1]] |= _facts(statement)
    return own


def _statements(graph: Mapping[str, Any]) -> Iterator[Mapping[str, Any]]:
    for kind in ("nodes", "edges", "subgraphs"):
        for alike in graph[kind].values():
            yield from alike


def _facts(statement: Mapping[str, Any]) -> Facts:
    return {_unquoted(k): _unquoted(v or "") for k, v in statement["attributes"].items()}


def _unquoted(text: str) -> str:
    return text[1:-1].replace('\\"', '"') if text.startswith('"') else text


def _name(node: str, facts: Facts) -> str:
    """A label is a caption, unless the node is only numbered, or `to_dot` had to respell it."""
    label = facts.get("label", "\\N").replace("\\\\", "\\")
    respelled = dot_id(label) != label and node.startswith(dot_id(label))
    return label if respelled or (node.isdigit() and label not in ("", "\\N")) else node


def _link(tail: str, head: str, facts: Facts) -> StatedLink:
    ends = [
        facts.get(attribute, "normal") if facts["dir"] in (side, "both") else "none"
        for attribute, side in (("arrowtail", "back"), ("arrowhead", "forward"))
    ]
    if "odot" in ends:
        raise ValueError(f"the edge {tail!r} → {head!r} ends in a circle, as in a PAG; draw a DAG")
    at_tail, at_head = (end != "none" for end in ends)
    if at_tail == at_head:
        return StatedLink(tail, head, Mark.BIDIRECTED if at_head else Mark.UNDIRECTED, None)
    cause, effect = (tail, head) if at_head else (head, tail)
    return StatedLink(cause, effect, Mark.ARROW, None)
