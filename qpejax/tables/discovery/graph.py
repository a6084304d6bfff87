"""A graph that the user passes, and the orientations that its undecided links allow."""

import dataclasses
import itertools
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import networkx as nx

from qpejax.tables.discovery.result import Discovery
from qpejax.tables.exports.files import has_known_direction
from qpejax.tables.graph_files.formats import parse_graph, parse_workbook
from qpejax.tables.graph_files.links import cycle_text, plain_name
from qpejax.tables.notes import listed
from qpejax.tables.reading.decoding import decode
from qpejax.tables.reading.frames import as_names, column_names
from qpejax.tables.reading.packed import unpack
from qpejax.tables.reading.workbooks import WORKBOOK_MARKS

Edge = tuple[str, str]
_LARGEST_FILE = 2**27  # In bytes. Anything larger is a table that was passed by mistake.


@dataclasses.dataclass(frozen=True)
class CausalGraph:
    """A DAG within one step. It is no CPDAG: an arrow is decided by its confidence.

    Attributes:
        dag: The best guess, which is never changed in place.
        undecided: The links that may point either way, as they first leaned.
        drawn: False if a search found it, so that a missing edge is no knowledge.
        hidden: The nodes that were not measured.
        lags: How far back its links reach.
        sources: Where each node was named, for an error.
    """

    dag: nx.DiGraph
    undecided: frozenset[Edge] = frozenset()
    drawn: bool = True
    hidden: tuple[str, ...] = ()
    lags: int = 0
    sources: Mapping[str, str] = dataclasses.field(default_factory=dict)

    def is_decided(self, cause: str, effect: str) -> bool:
        either = {(cause, effect), (effect, cause)}
        return self.dag.has_edge(cause, effect) and self.undecided.isdisjoint(either)

    @property
    def decided(self) -> nx.DiGraph:
        return nx.subgraph_view(self.dag, filter_edge=self.is_decided)

    def undecided_at(self, nodes: Iterable[str]) -> list[Edge]:
        """As they now point, those into the nodes first."""
        ends = [name for name in nodes if name in self.dag]
        links = [*sorted(self.dag.in_edges(ends)), *sorted(self.dag.out_edges(ends))]
        return [link for link in dict.fromkeys(links) if not self.is_decided(*link)]

    def extended(self, nodes: Iterable[str] = (), edges: Sequence[Edge] = ()) -> "CausalGraph":
        """With these nodes too, and with these edges decided."""
        dag = self.dag.copy()
        dag.add_nodes_from(nodes)
        dag.add_edges_from(edges)
        undecided = self.undecided - {*edges, *(edge[::-1] for edge in edges)}
        return dataclasses.replace(self, dag=dag, undecided=undecided)

    def renamed(self, old: str, new: str) -> "CausalGraph":
        undecided = {(new if a == old else a, new if b == old else b) for a, b in self.undecided}
        dag = nx.relabel_nodes(self.dag, {old: new})
        return dataclasses.replace(self, dag=dag, undecided=frozenset(undecided))

    def reoriented(self, order: Sequence[Edge]) -> "CausalGraph | None":
        """Reverse undecided edges until each pair of `order` is in that order, or give None."""
        fixed = nx.DiGraph([*self.decided.edges, *order])
        if not nx.is_directed_acyclic_graph(fixed):
            return None
        # Each edge stays unless it would close a cycle. Those out of a later column go last.
        fixed.add_nodes_from(self.dag)
        later, dag = {second for _, second in order}, nx.create_empty_copy(self.dag)
        for cause, effect in sorted(self.dag.edges, key=lambda edge: (edge[0] in later, edge)):
            turns = not self.is_decided(cause, effect) and nx.has_path(fixed, effect, cause)
            for each in (fixed, dag):
                each.add_edge(*((effect, cause) if turns else (cause, effect)))
        return dataclasses.replace(self, dag=dag)

    def orientations(
        self, links: Sequence[Edge], sizes: Iterable[int]
    ) -> Iterator[tuple[tuple[Edge, ...], "CausalGraph"]]:
        """Each way to reverse so many of the undecided `links`: the new arrows, and the graph."""
        for size in sizes:
            for arrows in itertools.combinations([(b, a) for a, b in links], size):
                if (other := self.reoriented(arrows)) is not None:
                    yield arrows, other


def read_graph(path: str | os.PathLike[str]) -> nx.DiGraph:
    """Read a DAG from an edge list, an adjacency matrix, DOT, GML or the JSON of a `Discovery`.

    It also reads the text of dagitty, Tetrad and bnlearn. The format is told from the content. A
    link without a direction becomes an edge whose `decided` is False, and a node that was not
    measured has `observed="no"`. An edge with a `lag` above 0 is left out, and `graph["lags"]`
    holds the largest. docs/sharing.md has the details.

    Raises:
        ValueError: The file has a syntax error, a cycle, or a mark that a DAG cannot hold, such
            as a circle or selection. The message says where.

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
        if len(content) > _LARGEST_FILE:
            raise ValueError(f"it is larger than {_LARGEST_FILE // 2**20} MB")
        content = unpack(content, _LARGEST_FILE)
        if content.startswith(WORKBOOK_MARKS):
            return parse_workbook(content)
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
    if lags := [int(lag) for *_, lag in graph.edges(data="lag") if lag]:
        present.graph["lags"] = max(*lags, present.graph.get("lags", 0))
    return present


def _as_text(content: bytes) -> str:
    try:
        return decode(content, None, [])
    except ValueError:
        raise ValueError("it is not a text file, or is damaged; save it as UTF-8") from None


def as_graph(graph: Any, hidden: Any = (), table: Any = None) -> CausalGraph:
    """Names become text. An edge is decided, unless it comes from a result that says otherwise.

    `hidden` names nodes that were not measured, besides those that the graph itself marks. A
    node takes the spelling of the `table`'s column, if nobody could see the difference.
    """
    given, source = graph, "`graph`"
    if isinstance(graph, str | os.PathLike):
        given, source = read_graph(graph), repr(os.fspath(graph))
    elif isinstance(graph, Discovery):
        given = graph.to_networkx()
    elif not isinstance(graph, nx.DiGraph):
        given = nx.DiGraph(list(_as_edges(graph)))
    columns = column_names(table)
    spellings = {plain_name(name): name for name in columns} | {name: name for name in columns}
    present = nx.relabel_nodes(_within_one_step(given), lambda n: spellings.get(str(n), str(n)))
    if not nx.is_directed_acyclic_graph(present):
        raise ValueError(f"`graph` has a cycle: {cycle_text(present, {})}")
    named = as_names("hidden", hidden)
    if strange := [name for name in named if name not in present]:
        raise ValueError(f"`hidden` names {listed(strange)}, which is not a node of `graph`")
    marked = [name for name, seen in present.nodes(data="observed") if seen == "no"]
    verdicts = nx.get_edge_attributes(present, "decided")
    return CausalGraph(
        dag=present,
        undecided=frozenset(
            edge
            for edge, decided in verdicts.items()
            if not (decided or has_known_direction(present.edges[edge]))
        ),
        drawn=bool(present.graph.get("drawn", True)) and not verdicts,
        hidden=tuple(dict.fromkeys([*named, *marked])),
        lags=present.graph.get("lags", 0),
        sources={
            name: f"line {line} of {source}" if line else source
            for name, line in present.nodes(data="line")
        },
    )


def _as_edges(given: Any) -> Iterator[Edge]:
    wanted = "`graph` must be a `Discovery`, a `DiGraph`, a path or a list of (cause, effect) names"
    if isinstance(given, bytes | nx.Graph) or not isinstance(given, Iterable):
        raise TypeError(f"{wanted}, not a {type(given).__name__}")
    for edge in given:
        if not isinstance(edge, tuple | list) or len(edge) != 2:
            raise TypeError(f"{wanted}, but it holds {edge!r}")
        yield str(edge[0]), str(edge[1])
