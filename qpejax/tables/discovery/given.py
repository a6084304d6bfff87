"""A graph that the user passes: a result, a `DiGraph`, a list of edges or a file."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import networkx as nx

from qpejax.tables.discovery.result import Discovery
from qpejax.tables.graph_files.formats import parse_graph
from qpejax.tables.graph_files.links import cycle_text
from qpejax.tables.notes import listed
from qpejax.tables.reading.decoding import decode
from qpejax.tables.reading.frames import as_names

Edge = tuple[str, str]
_LARGEST_FILE = 2**27  # In bytes. Anything larger is a table that was passed by mistake.


def read_graph(path: str | os.PathLike[str]) -> nx.DiGraph:
    """Read a DAG from an edge list, DOT, GML, dagitty text or the JSON of a `Discovery`.

    The format is told from the content. A link without a direction becomes an edge whose `decided`
    is False, and a node that was not measured has `observed="no"`. An edge with a `lag` above 0 is
    left out, and `graph["lags"]` holds the largest. docs/sharing.md has the details.

    Raises:
        ValueError: The file has a syntax error or a cycle. The message says where.

    Example:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = Path(folder, "farm.txt")
        ...     _ = path.write_text("dag { rain -> harvest <- sun }")
        ...     list(read_graph(path).edges)
        [('rain', 'harvest'), ('sun', 'harvest')]
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"`path` must be the name of a file, not a {type(path).__name__}")
    with open(os.path.expanduser(path), "rb") as stream:
        content = stream.read(_LARGEST_FILE + 1)
    try:
        text = _as_text(content)
        if text.lstrip().startswith("{") or Path(path).suffix.lower() == ".json":
            return _within_one_step(Discovery.from_json(text).to_networkx())
        return parse_graph(text, Path(path).suffix)
    except ValueError as error:
        raise ValueError(f"cannot read a graph from {os.fspath(path)!r}: {error}") from None


def _within_one_step(graph: nx.DiGraph) -> nx.DiGraph:
    present = nx.DiGraph(**graph.graph)
    present.add_nodes_from(graph.nodes(data=True))
    present.add_edges_from(edge for edge in graph.edges(data=True) if not edge[2].get("lag"))
    return present


def _as_text(content: bytes) -> str:
    if len(content) > _LARGEST_FILE:
        raise ValueError(f"it is larger than {_LARGEST_FILE // 2**20} MB")
    try:
        return decode(content, None, [])
    except ValueError:
        raise ValueError("it is not a text file, or is damaged; save it as UTF-8") from None


def as_graph(graph: Any) -> nx.DiGraph:
    """Names become text. An edge is decided, unless it comes from a result that says otherwise.

    `graph["drawn"]` is false if a search found it, so that a missing edge is no knowledge.
    `graph["hidden"]` lists the nodes that it marks as not measured, and `graph["lags"]` is how far
    back its links reach. Each node's `source` says where it was named, for an error.
    """
    given, source = graph, "`graph`"
    if isinstance(graph, str | os.PathLike):
        given, source = read_graph(graph), repr(os.fspath(graph))
    elif isinstance(graph, Discovery):
        given = graph.to_networkx()
    elif not isinstance(graph, nx.DiGraph):
        given = nx.DiGraph(list(_as_edges(graph)))
    hidden = tuple(str(name) for name, seen in given.nodes(data="observed") if seen == "no")
    named = nx.DiGraph(drawn=bool(given.graph.get("drawn", True)), hidden=hidden)
    named.graph["lags"] = given.graph.get("lags", 0)
    for name, line in given.nodes(data="line"):
        named.add_node(str(name), source=f"line {line} of {source}" if line else source)
    for cause, effect, facts in given.edges(data=True):
        if facts.get("lag"):  # The graph is that within one step.
            named.graph["lags"] = max(named.graph["lags"], int(facts["lag"]))
            continue
        named.add_edge(str(cause), str(effect), decided=bool(facts.get("decided", True)))
        named.graph["drawn"] &= "decided" not in facts
    if not nx.is_directed_acyclic_graph(named):
        raise ValueError(f"`graph` has a cycle: {cycle_text(named, {})}")
    return named


def hidden_nodes(graph: nx.DiGraph | None, hidden: Any) -> tuple[str, ...]:
    """Those that the user names, and those that the graph itself marks."""
    named = as_names("hidden", hidden)
    if strange := [name for name in named if name not in (graph or ())]:
        raise ValueError(f"`hidden` names {listed(strange)}, which is not a node of `graph`")
    marked = () if graph is None else graph.graph["hidden"]
    return tuple(dict.fromkeys([*named, *marked]))


def _as_edges(given: Any) -> Iterator[Edge]:
    wanted = "`graph` must be a `Discovery`, a `DiGraph`, a path or a list of (cause, effect) names"
    if isinstance(given, bytes | nx.Graph) or not isinstance(given, Iterable):
        raise TypeError(f"{wanted}, not a {type(given).__name__}")
    for edge in given:
        if not isinstance(edge, tuple | list) or len(edge) != 2:
            raise TypeError(f"{wanted}, but it holds {edge!r}")
        yield str(edge[0]), str(edge[1])
