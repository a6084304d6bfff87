"""Write edges as CSV, DOT, GML and dagitty, so that each reader gets the names back as text."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from qpejax.tables.notes import Note, NoteKind, worded

Edge = dict[str, Any]  # `cause`, `effect`, and the evidence, in which None is an unknown.

# Rises when a field of the JSON is removed or changes its meaning, but not for a new field.
FORMAT_VERSION = 1
KNOWLEDGE_VERSION = 2  # Of the file that the page saves for `--knowledge`. Version 1 has no lags.
# Tells `read_graph` that a search found the graph, so that a missing edge is no knowledge.
_FOUND = "drawn=false"
_GIVEN = " [given=true]"

# A spreadsheet may split a line at any of these, and runs a cell that starts like a formula.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+@-])|^(?=[\t\r])")
_APOSTROPHE = re.compile(r"(^|[;\t\r\n])'(?=[\s\"]*[=+@-])|^'(?=[\t\r])")
_NEEDS_QUOTES = re.compile(r'[,;"\t\r\n]|^ ')


def shortest(value: Any) -> float:
    """The shortest decimal that stands for a NumPy float, so that 0.7 is not 0.699999988."""
    return float(str(value))


def known(value: Any) -> float | None:
    return shortest(value) if math.isfinite(value) else None


def has_known_direction(edge: Mapping[str, Any]) -> bool:
    """Knowledge rules out the reverse, so that only the link itself can be in doubt."""
    return edge.get("confidence") is not None and edge["confidence"] == edge.get("link_confidence")


def is_directed(edge: Edge) -> bool:
    return bool(edge["decided"] or edge.get("lag") or has_known_direction(edge))


def csv(fields: Sequence[str], edges: list[Edge]) -> str:
    rows = [fields, *([_cell(edge[field]) for field in fields] for edge in edges)]
    return "".join(",".join(row) + "\r\n" for row in rows)


def _cell(value: Any) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value)
    text = _FORMULA.sub(lambda match: match[0] + "'", value)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def without_apostrophes(cell: str) -> str:
    """The name that `csv` wrote as this cell."""
    return _APOSTROPHE.sub(lambda match: match[1] or "", cell)


def evidence(edge: Edge) -> dict[str, Any]:
    """An edge's attributes, without the unknown ones, which DOT and GML cannot express."""
    return {k: v for k, v in edge.items() if k not in ("cause", "effect") and v is not None}


def _respelled(
    names: Sequence[str], spell: Callable[[str], str], form: str
) -> tuple[dict[str, str], tuple[str, ...]]:
    """A distinct spelling for each name, and a warning's text if any had to change."""
    spellings: dict[str, str] = {}
    for name in names:
        spelling = spell(name)
        while spelling != name and spelling in (*names, *spellings.values()):
            spelling += "_"
        spellings[name] = spelling
    changed = {name: new for name, new in spellings.items() if new != name}
    changes = ", ".join(f"{name!r} as {new!r}" for name, new in changed.items())
    note = Note(NoteKind.RESPELLED_NAMES, *changed, format=form, changes=changes)
    return spellings, worded([note] if changed else [])


def dot(names: Sequence[str], edges: list[Edge]) -> tuple[str, tuple[str, ...]]:
    """The text, and notes on the names that it changed."""
    ids, notes = _respelled(names, dot_id, "DOT")
    lines = [_FOUND]
    for name, node in ids.items():
        # Graphviz reads a backslash in a label as an escape, and the default label is the id.
        label = name.replace("\\", "\\\\").replace('"', '\\"')
        lines.append(f'"{node}"' + f' [label="{label}"]' * (label != name))
    for edge in edges:
        attributes = evidence(edge) | _dot_style(edge)
        listed = ", ".join(f'{key}="{value}"' for key, value in attributes.items())
        lines.append(f'"{ids[edge["cause"]]}" -> "{ids[edge["effect"]]}" [{listed}]')
    comments = "".join(f"  // {note}\n" for note in notes)
    return "digraph {\n" + comments + "".join(f"  {line};\n" for line in lines) + "}\n", notes


def _dot_style(edge: Edge) -> dict[str, str]:
    label = {"label": f"lag {edge['lag']}"} if edge.get("lag") else {}
    if not is_directed(edge):
        return {"dir": "none"}
    return label | ({} if edge["decided"] else {"style": "dashed"})


def dot_id(name: str) -> str:
    """Some readers undo no escape, and a backslash would join lines or hide the closing quote."""
    return re.sub(r"\\(?=[\r\n]|\Z)", "＼", name.replace('"', "″"))


def gml(names: Sequence[str], edges: list[Edge]) -> tuple[str, tuple[str, ...]]:
    """The text, and notes on the names that it changed."""
    import networkx as nx

    # However they are escaped, networkx reads these two labels as an empty list and tuple.
    labels, notes = _respelled(
        names, lambda name: {"[]": "[ ]", "()": "( )"}.get(name, name), "GML"
    )
    lagged = any("lag" in edge for edge in edges)
    graph = nx.MultiDiGraph(drawn=False) if lagged else nx.DiGraph(drawn=False)
    graph.add_nodes_from(labels.values())
    graph.add_edges_from((labels[e["cause"]], labels[e["effect"]], evidence(e)) for e in edges)
    return "\n".join(nx.generate_gml(graph)) + "\n", notes


def dagitty(names: Sequence[str], edges: list[Edge]) -> tuple[str, tuple[str, ...]]:
    """The text, and notes on the names that it changed."""
    spellings, notes = _respelled(names, _dagitty_id, "dagitty")

    def node(name: str, lag: int = 0) -> str:
        return '"' + spellings[name].replace('"', '\\"') + (f' (t-{lag})"' if lag else '"')

    nodes, links = dict.fromkeys(map(node, names)), []
    for edge in edges:
        lag = edge.get("lag", 0)
        cause, sign = node(edge["cause"], lag), "->" if is_directed(edge) else "--"
        nodes[f"{cause} [lag={lag}]" if lag else cause] = None
        links.append(f"{cause} {sign} {node(edge['effect'])}" + _GIVEN * edge.get("given", False))
    kind = "dag" if all(map(is_directed, edges)) else "pdag"
    return "\n".join([f"{kind} {{", _FOUND, *nodes, *links, "}\n"]), notes


def _dagitty_id(name: str) -> str:
    """Its strings hold no control character, and a node called "graph" is the graph itself."""
    spelling = re.sub(r"\\\Z", "＼", re.sub(r"[\x00-\x1f\x7f]", " ", name))
    return spelling + "_" * (name in ("", "graph"))
