"""Read Graphviz's language and dagitty's, which is the same with more kinds of arrow."""

import collections
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple, NoReturn

from qpejax.tables.exports.files import dot_id
from qpejax.tables.graph_files.links import GraphFile, as_written, plain_name

Facts = dict[str, str]

COMMENT = r"(?://|#)[^\n]*|/\*.*?\*/"
ARROW = r"(?<=\s)o-+[>o-]|<?-+o(?=\s|$)|<->|[<@]?-+[>@]|[<@]-+|---?|[→←↔]"
_TOKEN = re.compile(
    rf'\s+|{COMMENT}|"(?P<quoted>(?:\\.|[^"\\])*+)"|(?P<arrow>{ARROW})'
    r"|(?P<word>(?:-(?=[\d.]))?(?:[\w.]|[^\x00-\x7f\s→←↔])+)|(?P<sign>\S)",
    re.DOTALL,
)
# The bullet of a list, a comment, and a closing semicolon.
_DECORATION = re.compile(r'^\s*(?:[-*•]|\d+[.)])\s+|(?:^|\s)(?:#|//)[^"]*$|;\s*$')
_NAME, _ARROW, _END = "a name", "an arrow", "the end"


class _Token(NamedTuple):
    kind: str  # `_NAME`, `_ARROW`, `_END`, or the sign itself.
    text: str
    line: int
    quoted: bool = False


class _Defaults(NamedTuple):
    """They hold from their statement to the end of its braces."""

    node: Facts
    edge: Facts


class _Edge(NamedTuple):
    tail: str
    head: str
    arrow: _Token
    facts: Facts


def read_dot(text: str) -> GraphFile:
    parser = _DotParser(_tokens(text), "DOT")
    strict = parser.keyword("strict")
    kind = parser.keyword("digraph", "graph") or parser.fail("digraph or graph")
    parser.whole_graph()
    names = {node: _name(node, facts) for node, facts in parser.nodes.items()}
    if len({*names.values()}) < len(names):
        raise ValueError("two of its nodes have the same label")
    stated, operator = parser.stated_nodes(names), "->" if kind == "digraph" else "--"
    for tail, head, arrow, facts in _merged(parser.edges) if strict else parser.edges:
        if arrow.text != operator:
            raise ValueError(
                f"line {arrow.line} is not valid DOT: this graph's edges are written {operator}, "
                f"not {arrow.text}; add [dir=none], [dir=back] or [dir=forward] to change the heads"
            )
        if "invis" not in facts.get("style", ""):  # Such an edge only steers the layout.
            sign = _sign({"dir": "forward" if kind == "digraph" else "none"} | facts)
            stated.add_link(as_written(names[tail], sign, names[head], arrow.line), facts)
    return stated


def read_dagitty(text: str) -> GraphFile:
    parser = _DotParser(_tokens(text), "dagitty")
    kind = parser.keyword("dag", "pdag", "mag", "pag") or parser.fail("dag")
    if kind in ("mag", "pag"):
        raise ValueError(f"it holds a {kind.upper()}, whose arrows need not be direct; draw a DAG")
    parser.whole_graph()
    return parser.stated_arrows()


def read_arrows(text: str) -> GraphFile:
    """dagitty's statements without `dag { }`, as people write them. A name may have blanks."""
    parser = _DotParser(_tokens(_with_names_quoted(text)), "dagitty")
    parser.statements(_Defaults({}, {}), until=_END)
    return parser.stated_arrows()


def _with_names_quoted(text: str) -> str:
    """Between two arrows, "b c" could also be the end of one chain and the start of the next."""
    lines = [re.sub(_DECORATION, "", line) for line in text.split("\n")]
    chains = [[plain_name(part) for part in re.split(f"({ARROW})", line)] for line in lines]
    ends = {chain[end] for chain in chains for end in (0, -1)}
    for at, chain in enumerate(chains):
        is_plain = all(re.fullmatch(r'[^"{}\[\];,=#]+', name) for name in chain[::2])
        if is_plain and (sign := re.search(r" ([-–—=<>~]+) ", lines[at] * (len(chain) == 1))):
            raise ValueError(f"line {at + 1} has the sign {sign[1]!r}; write ->, <-, -- or <->")
        outside = re.sub(r'"[^"]*"|{.*}|\[.*?\]|#.*', ";", lines[at])
        unclear = [name for name in chain[::2] if " " in name and name not in ends]
        for name in unclear if is_plain else re.findall(r"\w+ +\w+", outside):
            raise ValueError(
                f"line {at + 1} does not show whether the blank in {name!r} separates two names; "
                "put names in quotes, or give each edge a line"
            )
        if is_plain:
            chain[::2] = [f'"{name}"' for name in chain[::2]]
            lines[at] = " ".join(chain)
    return "\n".join(lines)


def _tokens(text: str) -> Iterator[_Token]:
    text, at, line = text.rstrip(), 0, 1
    while match := _TOKEN.match(text, at):
        end = match.end()
        if match["quoted"] is not None:
            name = re.sub(r"\\(.)", _unescaped, match["quoted"], flags=re.DOTALL)
            yield _Token(_NAME, name, line, quoted=True)
        elif match["sign"] == "<":
            end = _end_of_html(text, at)
            yield _Token(_NAME, text[at + 1 : end - 1], line, quoted=True)
        elif match.lastgroup:
            kinds = {"word": _NAME, "arrow": _ARROW, "sign": match[0]}
            yield _Token(kinds[match.lastgroup], match[0], line)
        at, line = end, line + text.count("\n", at, end)
    yield from [_Token(_END, _END, line)] * 2  # The parser looks one token ahead.


def _unescaped(escape: re.Match[str]) -> str:
    return {'"': '"', "\n": ""}.get(escape[1], escape[0])


def _end_of_html(text: str, start: int) -> int:
    depth = 0
    for bracket in re.compile("[<>]").finditer(text, start):
        depth += 1 if bracket[0] == "<" else -1
        if depth == 0:
            return bracket.end()
    return len(text)


class _DotParser:
    def __init__(self, tokens: Iterator[_Token], language: str) -> None:
        self.tokens, self.language = collections.deque(tokens), language
        self.facts: Facts = {}
        self.nodes: dict[str, Facts] = {}
        self.lines: dict[str, int] = {}
        self.edges: list[_Edge] = []
        self.subgraphs: dict[str, list[str]] = {}

    def accept(self, *kinds: str) -> _Token | None:
        return self.tokens.popleft() if self.tokens[0].kind in kinds else None

    def take(self, kind: str) -> _Token:
        return self.accept(kind) or self.fail(kind)

    def keyword(self, *words: str) -> str | None:
        found = not self.tokens[0].quoted and self.tokens[0].text.lower() in words
        return self.tokens.popleft().text.lower() if found else None

    def fail(self, wanted: str) -> NoReturn:
        _, text, line, _ = self.tokens[0]
        raise ValueError(
            f"line {line} is not valid {self.language}: expected {wanted}, but found {text!r:.40}"
        )

    def whole_graph(self) -> None:
        self.accept(_NAME)
        self.braces(_Defaults({}, {}))
        self.accept(";")
        if self.keyword("digraph", "graph", "strict", "dag", "pdag"):
            raise ValueError("it holds more than one graph")
        self.take(_END)

    def braces(self, defaults: _Defaults) -> list[str]:
        self.take("{")
        named = self.statements(defaults, until="}")
        self.take("}")
        return named

    def statements(self, defaults: _Defaults, until: str) -> list[str]:
        """Read up to that token, and return the nodes that were named."""
        named, kinds = [], ["graph", *(_Defaults._fields if self.language == "DOT" else ())]
        while self.tokens[0].kind not in (until, _END):
            if self.tokens[1].kind == "=":
                self.facts |= self.attribute()
            elif self.tokens[1].kind == "[" and (kind := self.keyword(*kinds)):
                if kind == "graph":
                    self.facts |= self.attributes()
                else:
                    facts = getattr(defaults, kind) | self.attributes()
                    defaults = defaults._replace(**{kind: facts})
            elif not self.accept(";"):
                named += self.chain(defaults)
        return list(dict.fromkeys(named))

    def chain(self, defaults: _Defaults) -> list[str]:
        """Nodes with edges between them, as in `a -> {b c} -> d`, and then their attributes."""
        groups, arrows = [self.members(defaults)], []
        while arrow := self.accept(_ARROW):
            arrows.append(arrow)
            groups.append(self.members(defaults))
        facts = self.attributes()
        for node in [] if arrows else groups[0]:
            self.nodes[node] |= facts
        for arrow, ends in zip(arrows, itertools.pairwise(groups), strict=True):
            pairs = itertools.product(*ends)
            self.edges += [_Edge(*pair, arrow, defaults.edge | facts) for pair in pairs]
        return [node for group in groups for node in group]

    def members(self, defaults: _Defaults) -> list[str]:
        if self.language == "DOT" and self.keyword("subgraph"):
            name = self.accept(_NAME)
            own = self.subgraphs.setdefault(name.text, []) if name else []
            own += self.braces(defaults) if self.tokens[0].kind == "{" else []
            return list(own)
        if self.tokens[0].kind == "{":
            return self.braces(defaults)
        nodes = [self.node(defaults)]
        while self.accept(","):
            nodes.append(self.node(defaults))
        return nodes

    def node(self, defaults: _Defaults) -> str:
        line, node = self.tokens[0].line, self.name()
        while self.language == "DOT" and self.accept(":"):  # A port.
            self.name()
        self.nodes.setdefault(node, dict(defaults.node))
        self.lines.setdefault(node, line)
        return node

    def name(self) -> str:
        text = self.take(_NAME).text
        while self.accept("+"):
            text += self.take(_NAME).text
        return text

    def attributes(self) -> Facts:
        facts: Facts = {}
        while self.accept("["):
            while not self.accept("]"):
                facts |= self.attribute()
                self.accept(",", ";")
        return facts

    def attribute(self) -> Facts:
        key = self.name()
        return {key: self.name() if self.accept("=") else "true"}

    def stated_nodes(self, names: dict[str, str]) -> GraphFile:
        stated = GraphFile()
        stated.read_attributes(self.facts)
        for node, facts in self.nodes.items():
            stated.add_node(names[node], facts, self.lines[node])
        return stated

    def stated_arrows(self) -> GraphFile:
        """In dagitty's language, in which a node's marks may be cut to a letter."""
        words = {"u": "unobserved", "l": "latent", "s": "selected"}
        for node, facts in self.nodes.items():
            self.nodes[node] = {words.get(key, key): value for key, value in facts.items()}
        stated = self.stated_nodes({node: node for node in self.nodes})
        for tail, head, arrow, facts in self.edges:
            stated.add_link(as_written(tail, arrow.text, head, arrow.line), facts)
        return stated


def _merged(edges: list[_Edge]) -> list[_Edge]:
    """In a strict graph, an edge that is stated again only gains attributes."""
    merged: dict[tuple[str, str], _Edge] = {}
    for edge in edges:
        earlier = merged.get((edge.tail, edge.head), edge)
        merged[edge.tail, edge.head] = edge._replace(facts=earlier.facts | edge.facts)
    return list(merged.values())


def _name(node: str, facts: Facts) -> str:
    """A label is a caption, unless the node is only numbered, or `to_dot` had to respell it."""
    label = facts.get("label", "\\N").replace("\\\\", "\\")
    respelled = dot_id(label) != label and node.startswith(dot_id(label))
    return label if respelled or (node.isdigit() and label not in ("", "\\N")) else node


def _sign(facts: Facts) -> str:
    """The edge as Graphviz would draw it."""

    def end(attribute: str, side: str, head: str) -> str:
        shape = facts.get(attribute, "normal") if facts["dir"] in (side, "both") else "none"
        return "" if shape == "none" else "o" if "odot" in shape else head

    if facts["dir"] not in ("forward", "back", "both", "none"):
        return f"dir={facts['dir']}"
    return f"{end('arrowtail', 'back', '<')}--{end('arrowhead', 'forward', '>')}"
