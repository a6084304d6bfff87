"""What a graph file states, whatever its format, and the DAG that follows."""

import dataclasses
import enum
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import networkx as nx

from qpejax.tables.exports.files import has_known_direction
from qpejax.tables.reading.numerals import TRUTHS

SIGN = re.compile(r"[<o@*]?[-=]+[>o@*]|[<o@*][-=]+|---?|[→←↔]")
_SIGNS_IN_WORDS = {
    "->": "directed direct forward arrow causes causal positive negative activates inhibits + →",
    "<-": "back backward reverse reversed ←",
    "--": "undirected",
    "<->": "bidirected confounded ↔",
}
_SIGN_OF = {word: sign for sign, words in _SIGNS_IN_WORDS.items() for word in words.split()}
_TYPES = "type", "edge_type", "edgetype", "direction", "interaction", "relation", "arrow", "op"


class Mark(enum.Enum):
    ARROW = enum.auto()
    UNDIRECTED = enum.auto()
    BIDIRECTED = enum.auto()  # A hidden common cause.


class StatedLink(NamedTuple):
    cause: str
    effect: str
    mark: Mark
    line: int | None


def as_written(left: str, sign: str, right: str, line: int | None) -> StatedLink:
    """The link that a sign such as `<--`, or a word such as "undirected", stands for."""
    drawn = _SIGN_OF.get(sign.lower(), sign)
    edge = f"the edge between {left!r} and {right!r}" + f" in line {line}" * bool(line)
    if not SIGN.fullmatch(drawn):
        raise ValueError(f"{edge} is marked {sign!r:.40}; write ->, <-, -- or <->")
    if {*drawn} & {*"o@*"}:
        raise ValueError(f"{edge} ends in a circle, as in a PAG; draw a DAG")
    at_left, at_right = drawn.startswith("<"), drawn.endswith(">")
    if at_left == at_right:
        return StatedLink(left, right, Mark.BIDIRECTED if at_left else Mark.UNDIRECTED, line)
    cause, effect = (left, right) if at_right else (right, left)
    return StatedLink(cause, effect, Mark.ARROW, line)


def is_type(cell: str) -> bool:
    """Whether it says something of a direction, whatever its column is called."""
    return bool(SIGN.fullmatch(cell)) or _SIGN_OF.get(cell.lower(), "->") != "->"


def plain_name(name: str) -> str:
    """Without the differences that nobody can see, such as a no-break space."""
    return re.sub(r"\s", " ", unicodedata.normalize("NFC", name)).strip(" \u200b")


def is_zero(entry: Any) -> bool:
    return bool(re.fullmatch(r"[+-]?(0+[.,]?0*|[.,]0+)(e[+-]?\d+)?|false|no", str(entry), re.I))


@dataclasses.dataclass
class GraphFile:
    """The statements of a file.

    Attributes:
        nodes: The line that first names each, if the parser tells.
        hidden: The nodes that are marked as not measured.
        earlier: The nodes that stand for a variable at an earlier step. They are left out.
        lags: The most steps that any node or link lies back.
        drawn: False if a search found the graph. An undirected link then leans as it is written.
    """

    nodes: dict[str, int | None] = dataclasses.field(default_factory=dict)
    links: list[StatedLink] = dataclasses.field(default_factory=list)
    hidden: set[str] = dataclasses.field(default_factory=set)
    earlier: set[str] = dataclasses.field(default_factory=set)
    lags: int = 0
    drawn: bool = True

    def read_attributes(self, facts: Mapping[str, Any]) -> None:
        """Those of the whole graph."""
        self.drawn &= _as_truth(facts.get("drawn", True), "`drawn`")

    def add_node(self, name: str, facts: Mapping[str, Any], line: int | None = None) -> None:
        self.nodes.setdefault(name, line)
        marks = {key.lower(): value for key, value in facts.items()}

        def has(mark: str, usually: bool = False) -> bool:
            return _as_truth(marks.get(mark, usually), f"`{mark}` of {name!r}")

        if has("selected") or has("selection"):
            raise ValueError(
                f"{name!r} is marked as selected, and qpejax cannot correct for selection bias"
            )
        words = "latent", "unobserved", "unmeasured", "hidden"
        is_measured = has("observed", True) and has("measured", True)
        if any(map(has, words)) or marks.get("type") in words or not is_measured:
            self.hidden.add(name)
        if self._is_lagged(facts, repr(name)):
            self.earlier.add(name)

    def add_link(self, link: StatedLink, facts: Mapping[str, Any]) -> None:
        for name in (link.cause, link.effect):
            self.add_node(name, {}, link.line)
        edge = f"{link.cause!r} → {link.effect!r}" + f" in line {link.line}" * bool(link.line)
        flags = {"directed": False, "undirected": True, "bidirected": True}
        for flag, telling in flags.items():
            if _as_truth(facts.get(flag, not telling), f"`{flag}` of {edge}") == telling:
                mark = Mark.BIDIRECTED if flag == "bidirected" else Mark.UNDIRECTED
                link = link._replace(mark=mark)
        for sign in [str(facts[key]) for key in _TYPES if key in facts][:1]:
            typed = as_written(link.cause, sign, link.effect, link.line)
            link = typed if link.mark is Mark.ARROW else link
        # Early releases wrote a p-value and no `decided`, and had not weighed the direction.
        if "decided" in facts or facts.keys() - {"stability"} == {"p_value"}:
            self.drawn = False
            decided = _as_truth(facts.get("decided", False), f"`decided` of {edge}")
            if not (decided or has_known_direction(facts)):
                link = link._replace(mark=Mark.UNDIRECTED) if link.mark is Mark.ARROW else link
        if not self._is_lagged(facts, edge):
            self.links.append(link)

    def _is_lagged(self, facts: Mapping[str, Any], owner: str) -> bool:
        lag = _as_lag(facts.get("lag", 0), owner)
        self.lags = max(self.lags, lag)
        return lag > 0


def _as_truth(value: Any, what: str) -> bool:
    digit = TRUTHS.get(str(value).lower(), str(value))
    if digit not in ("0", "1"):
        raise ValueError(f"{what} must be true or false, not {value!r:.40}")
    return digit == "1"


def _as_lag(lag: Any, owner: str) -> int:
    try:
        if float(lag) >= 0:
            return math.ceil(float(lag))
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"`lag` of {owner} must be 0 or more, not {lag!r:.40}")


def as_dag(stated: GraphFile) -> nx.DiGraph:
    """Edges have `decided` only if the file is a search's result, or leaves a direction open."""
    if stated.drawn and not stated.nodes:
        raise ValueError("it names no node")
    graph = nx.DiGraph() if stated.drawn else nx.DiGraph(drawn=False)
    if stated.lags:
        graph.graph["lags"] = stated.lags
    for name, line in stated.nodes.items():
        graph.add_node(name, **{"line": line} if line else {})
    nx.set_node_attributes(graph, dict.fromkeys(stated.hidden, "no"), "observed")
    undirected, lines = [], {}
    for cause, effect, mark, line in stated.links:
        if mark is Mark.ARROW or cause == effect:
            graph.add_edge(cause, effect)
            lines[cause, effect] = line
        elif stated.earlier & {cause, effect}:
            continue
        elif mark is Mark.UNDIRECTED:
            undirected.append((cause, effect))
        else:
            common = " <-> ".join(sorted((cause, effect)))
            graph.add_node(common, observed="no")
            graph.add_edges_from([(common, cause), (common, effect)])
    if not nx.is_directed_acyclic_graph(graph):
        raise ValueError(f"it has a cycle: {cycle_text(graph, lines)}")
    graph.remove_nodes_from(stated.earlier)
    if undirected or not stated.drawn:
        nx.set_edge_attributes(graph, True, "decided")
    undirected = [(a, b) for a, b in undirected if a not in graph[b] and b not in graph[a]]
    leaning = nx.DiGraph([*graph.edges, *undirected])
    if stated.drawn or not nx.is_directed_acyclic_graph(leaning):
        undirected = list(_extension(graph, undirected))
    graph.add_edges_from(undirected, decided=False)
    return graph


def cycle_text(graph: nx.DiGraph, lines: Mapping[tuple[str, str], int | None]) -> str:
    cycle = nx.find_cycle(graph)
    path = " → ".join(repr(cause) for cause, _ in [*cycle, cycle[0]])
    known = sorted({lines.get(edge) or 0 for edge in cycle} - {0})
    return path + f", in line{'s' * (len(known) > 1)} {', '.join(map(str, known))}" * bool(known)


def _extension(arrows: nx.DiGraph, undirected: list[tuple[str, str]]) -> Iterator[tuple[str, str]]:
    """Direct the links with no cycle, and if possible no new v-structure (Dor and Tarsi 1992)."""
    left, links = arrows.copy(), nx.Graph(undirected)
    links.add_nodes_from(left)
    skeleton = nx.compose(left.to_undirected(), links)

    def adds_no_v_structure(sink: str) -> bool:
        return all({*skeleton[sink]} <= {other, *skeleton[other]} for other in links[sink])

    while links.number_of_edges():
        sinks = [name for name in left if not left.succ[name]][::-1]
        sink = next(filter(adds_no_v_structure, sinks), sinks[0])
        yield from ((other, sink) for other in links[sink])
        for each in (left, links, skeleton):
            each.remove_node(sink)
