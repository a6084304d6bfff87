"""Read dagitty's language. It looks like DOT, but has arrows that DOT's grammar refuses."""

import collections
import itertools
import re
from typing import NamedTuple, NoReturn

from qpejax.tables.graph_files.links import GraphFile, Mark, StatedLink

_MARKS = {"->": Mark.ARROW, "<-": Mark.ARROW, "--": Mark.UNDIRECTED, "<->": Mark.BIDIRECTED}
_TOKEN = re.compile(r'"(?P<quoted>(?:\\"|[^"\n])*)"|(?P<word>[\w.]+)|<->|<-|->|--|\S')
_NAME, _END = "a name", "the end"


class _Token(NamedTuple):
    kind: str  # `_NAME`, `_END`, or the sign itself.
    text: str
    line: int


def read_dagitty(text: str) -> GraphFile:
    """As in dagitty's R package, `dag { }` may be left out."""
    parser = _DagittyParser(text)
    if re.match(r'\s*(dag|pdag|mag|pag)\b\s*([\w.]+|"[^"]*")?\s*\{', text, re.IGNORECASE):
        if (kind := parser.take(_NAME).text.upper()) in ("MAG", "PAG"):
            raise ValueError(f"it holds a {kind}, whose arrows need not be direct; draw a DAG")
        parser.accept(_NAME)
        parser.members()
    else:
        parser.statements(until=_END)
    parser.take(_END)
    return parser.stated


class _DagittyParser:
    def __init__(self, text: str) -> None:
        self.stated = GraphFile()
        self.tokens: collections.deque[_Token] = collections.deque()
        for line, content in enumerate(text.rstrip().split("\n"), 1):
            for match in _TOKEN.finditer(content):
                name = match["word"] or match["quoted"]
                word = (name or match[0]).replace('\\"', '"')
                self.tokens.append(_Token(_NAME if name else word, word, line))
        self.tokens.append(_Token(_END, _END, line))

    def accept(self, *kinds: str) -> _Token | None:
        return self.tokens.popleft() if self.tokens[0].kind in kinds else None

    def take(self, kind: str) -> _Token:
        return self.accept(kind) or self.fail(kind)

    def fail(self, wanted: str) -> NoReturn:
        _, text, line = self.tokens[0]
        raise ValueError(f"line {line} is not valid dagitty: expected {wanted}, but found {text!r}")

    def statements(self, until: str) -> list[str]:
        """Read up to that token, and return the nodes that were named."""
        named = []
        while self.tokens[0].kind not in (until, _END):
            if self.tokens[1].kind == "=":
                self.stated.read_attributes(self.attribute())
            elif not self.accept(";"):
                named += self.chain()
        return named

    def chain(self) -> list[str]:
        """Nodes with edges between them, as in `a -> {b c} <- d`, and then their attributes."""
        groups, signs = [self.members()], []
        while sign := self.accept(*_MARKS):
            signs.append(sign)
            groups.append(self.members())
        facts: dict[str, str] = {}
        if self.accept("["):
            while not self.accept("]"):
                facts |= self.attribute()
                self.accept(",", ";")
        for name in [] if signs else groups[0]:
            self.stated.add_node(name, facts)
        for sign, ends in zip(signs, itertools.pairwise(groups), strict=True):
            for cause, effect in itertools.product(*(ends[::-1] if sign.kind == "<-" else ends)):
                self.stated.add_link(StatedLink(cause, effect, _MARKS[sign.kind], sign.line), facts)
        return [name for group in groups for name in group]

    def members(self) -> list[str]:
        if self.accept("{"):
            named = self.statements(until="}")
            self.take("}")
            return named
        node = self.take(_NAME)
        self.stated.add_node(node.text, {}, node.line)
        return [node.text]

    def attribute(self) -> dict[str, str]:
        key = self.take(_NAME).text
        if not self.accept("="):
            return {key: ""}
        return {key: "-" * bool(self.accept("-")) + (self.accept('""') or self.take(_NAME)).text}
