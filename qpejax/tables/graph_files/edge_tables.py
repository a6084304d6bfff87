"""Read a graph from a table: an edge list, with or without a header, or an adjacency matrix."""

import itertools
import re

from qpejax.tables.exports.files import without_apostrophes
from qpejax.tables.graph_files.links import (
    SIGN,
    GraphFile,
    as_written,
    is_type,
    is_zero,
    plain_name,
)
from qpejax.tables.reading.comments import is_comment
from qpejax.tables.reading.numerals import TRUTHS, is_missing, is_number
from qpejax.tables.reading.quotes import require_paired_quotes
from qpejax.tables.reading.separators import TextRow, choose_delimiter, split_rows

_HEADERS = [
    *itertools.product(
        ["source", "src", "origin", "regulator", "tf"],
        ["target", "tgt", "dst", "dest", "destination"],
    ),
    *itertools.product(["cause"], ["effect", "effet", "outcome"]),
    *itertools.product(["parent"], ["child", "children", "node"]),
    *[("from", "to"), ("tail", "head"), ("start", "end"), ("node1", "node2"), ("var1", "var2")],
    *[("ursache", "wirkung"), ("von", "nach"), ("causa", "efecto"), ("causa", "effetto")],
]
# These could be names too.
_MAYBE_TITLES = {word for pair in _HEADERS for word in pair} | {"exposure", "predictor", "response"}
_MAYBE_HEADERS = ["u", "v"], ["i", "j"], ["v1", "v2"], ["0", "1"]
_STRAY = re.compile(r'->|<-|[→←]|^\[[(\[]|\] +"')  # Arrows, or lists as Python and R print them.
_TITLE_ROWS = 10
# A zero in such a column says that the pair has no edge, as when a matrix was melted.
_WEIGHTS = {"weight", "value", "coef", "coefficient", "estimate", "beta", "strength", "freq"}
_WEIGHTS |= {"edge", "present", "exists", "include", "adjacency", "adj", "prob", "effect"}
_OTHER_FLAGS = "decided", "given", "directed", "undirected", "bidirected"


def read_edge_table(text: str) -> GraphFile:
    if not text.startswith("cause,effect,"):  # As qpejax writes it, a name may begin with any mark.
        text = _without_comments(text)
    declared = re.match(r'\s*"?sep=(.)"?\n', text)
    delimiter = declared[1] if declared else choose_delimiter(text)
    require_paired_quotes(text, delimiter)
    return read_rows(list(split_rows(text, delimiter))[bool(declared) :])


def _without_comments(text: str) -> str:
    """The last comment above the rows stays if it names the columns, as `numpy.savetxt` has it."""
    lines = [line.removesuffix(" {}") for line in text.split("\n")]  # As networkx ends an edge.
    kept = ["" if is_comment(line) else line for line in lines]
    first = next((at for at, line in enumerate(kept) if line.strip()), 0)
    if first and is_comment(lines[first - 1]):
        comment = lines[first - 1].lstrip("#%/ ")
        names, row = (re.split(r"[,;\s]+", line.strip()) for line in (comment, kept[first]))
        names_nodes = len(row) > 2 and all(map(is_number, row))
        if len(names) == len(row) and (names_nodes or _ends([*map(_title, names)])):
            kept[first - 1] = comment
    return "\n".join(kept)


def read_rows(rows: list[TextRow]) -> GraphFile:
    rows = [row for row in rows if any(map(plain_name, row.cells))]
    header = next((at for at in range(len(rows[:_TITLE_ROWS])) if _is_header(rows, at)), None)
    if header is not None:
        return _edge_list([_title(cell) for cell in rows[header].cells], rows[header + 1 :])
    rows = list(itertools.dropwhile(lambda row: len(row.cells) == 1, rows)) or rows
    if matrix := _adjacency_matrix(rows):
        return matrix
    for titles in (["cause", "type", "effect"], ["cause", "effect", "type"]):
        at = titles.index("type")
        signs = [len(row.cells) == 3 and SIGN.fullmatch(row.cells[at].strip()) for row in rows]
        if any(signs) and all(signs[1:]):
            return _edge_list(titles, rows if signs[0] else rows[1:])
    if len(rows) > 1 and _could_be_a_header(rows):
        raise ValueError(
            f"line {rows[0].above + 1} could be a header or an edge; head the list with "
            "cause,effect, or with effect,cause"
        )
    return _edge_list(["cause", "effect"], rows)


def _could_be_a_header(rows: list[TextRow]) -> bool:
    titles, later = [*map(_title, rows[0].cells)], {cell for row in rows[1:] for cell in row.cells}
    is_numbered = titles == ["0", "1"] and all(map(is_number, later))
    looks_so = titles in _MAYBE_HEADERS or not _MAYBE_TITLES.isdisjoint(titles)
    return looks_so and later.isdisjoint(rows[0].cells) and not is_numbered


def _title(cell: str) -> str:
    """Source Node is `source`, and p-value is `p_value`."""
    words = re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", cell).lower())
    kept = [word for word in words if word not in ("node", "variable", "var", "id", "name")]
    title = "_".join(kept or words)
    if {*words} & {"lag", "lags", "delay"}:
        return "lag"
    return title[:-1] if title[:-1] in (*_MAYBE_TITLES, *_WEIGHTS) and title[-1] == "s" else title


def _ends(titles: list[str]) -> tuple[str, str] | None:
    return next((pair for pair in _HEADERS if {*pair} <= {*titles}), None)


def _is_header(rows: list[TextRow], at: int) -> bool:
    """What stands above a header must be a title, and no edge."""
    titled = all(sum(map(bool, row.cells)) < 2 for row in rows[:at])
    set_apart = at > 0 and rows[at].above > rows[at - 1].end
    return (titled or set_apart) and _ends([_title(cell) for cell in rows[at].cells]) is not None


def _edge_list(titles: list[str], rows: list[TextRow]) -> GraphFile:
    ends = _ends(titles)
    assert ends is not None
    is_early_export = titles in (
        ["cause", "effect", "p_value", *end] for end in ([], ["stability"])
    )
    stated = GraphFile(drawn=not is_early_export and "decided" not in titles)
    is_export = not stated.drawn and {"cause", "p_value"} <= {*titles}
    for cells, above, _ in rows:
        row, line = dict(zip(titles, cells, strict=False)), above + 1
        if any(cell.strip() for cell in cells[len(titles) :]):
            raise ValueError(
                f"line {line} has {len(cells)} cells; an edge list has a cause and an effect in "
                "each line, and any further cell needs a header such as cause,effect,lag"
            )
        if len(cells) == 1:
            raise ValueError(
                f"line {line} has one cell, {cells[0]!r:.40}; write a cause, a comma and an effect"
            )
        spell = without_apostrophes if is_export else plain_name
        cause, effect = (spell(row.pop(end, "")) for end in ends)
        if not cause:
            raise ValueError(f"line {line} has no cause")
        if not is_export and (arrow := _STRAY.search(f"{cause} {effect}")):
            raise ValueError(
                f"line {line} has {arrow[0]} within a name; write one cause,effect a line"
            )
        facts = {title: cell.strip() for title, cell in row.items() if cell.strip()}
        if not is_early_export:
            facts.pop("p_value", None)
        if effect and (is_export or _is_an_edge(facts, line)):
            # Whatever its title, a column of arrows holds types.
            if sign := next(filter(is_type, facts.values()), None):
                if titles.index(ends[0]) > titles.index(ends[1]) and ("<" in sign) != (">" in sign):
                    raise ValueError(
                        f"line {line} has {sign} after a header that puts the effect first, so it "
                        "could point either way; put the cause first"
                    )
                facts["type"] = sign
            stated.add_link(as_written(cause, "->", effect, line), facts)
        else:
            for name in filter(None, (cause, effect)):
                stated.add_node(name, {}, line)
    return stated


def _is_an_edge(facts: dict[str, str], line: int) -> bool:
    weights = [title for title in facts if title != "p_value" and title.split("_")[-1] in _WEIGHTS]
    for title, cell in facts.items():
        if TRUTHS.get(cell.lower()) == "0" and title not in (*weights, *_OTHER_FLAGS):
            raise ValueError(
                f"line {line} has {cell!r} under {title!r}, which may mean that there is no edge; "
                "delete the row or the column"
            )
    return not any(is_zero(facts[title]) for title in weights)


def _adjacency_matrix(rows: list[TextRow]) -> GraphFile | None:
    """A row for each cause, and a column for each effect. None if the table is no such matrix."""
    cells = [[plain_name(cell) for cell in row.cells] for row in rows]

    def are_entries(block: list[list[str]], size: int) -> bool:
        entries = [cell for row in block for cell in row]
        are_numbers = all(is_missing(e) or e.lower() in TRUTHS or is_number(e) for e in entries)
        return size > 1 and {*map(len, block)} == {size} and are_numbers

    def is_hollow(block: list[list[str]]) -> bool:
        return all(is_missing(row[at]) or is_zero(row[at]) for at, row in enumerate(block))

    top, body = (cells or [[]])[0], cells[1:]
    causes, effects, inner = [row[0] for row in body], top[-len(body) :], [row[1:] for row in body]
    is_indexed = causes in ([str(at + start) for at in range(len(body))] for start in (0, 1))
    if (sorted(causes) == sorted(effects) or is_indexed and not top[0]) and are_entries(
        inner, len(body)
    ):
        causes, body = causes if sorted(causes) == sorted(effects) else effects, inner
        corner = _title(top[0]).split("_")[0] if len(top) > len(body) else ""
        if corner in ("to", "effect", "target", "child"):  # It says that the rows are the effects.
            causes, effects, body = effects, causes, [list(row) for row in zip(*body, strict=True)]
    elif len(top) == len(body) and are_entries(body, len(top)) and is_hollow(body):
        causes = effects = top
    elif len(cells) > 2 and are_entries(cells, len(cells)):  # Two columns are an edge list.
        causes = effects = [f"x{index}" for index in range(len(cells))]
        body = cells
    else:
        return None
    if len({*causes}) < len(causes):
        raise ValueError("its matrix names a node twice")
    stated, lines = GraphFile(), [row.above + 1 for row in rows[-len(body) :]]
    entries = {
        (cause, effect): entry
        for cause, row in zip(causes, body, strict=True)
        for effect, entry in zip(effects, row, strict=True)
        if not (is_missing(entry) or is_zero(entry))
    }
    for cause, line in zip(causes, lines, strict=True):
        stated.add_node(cause, {}, line)
    for (cause, effect), entry in entries.items():
        back = entries.get((effect, cause)) if cause != effect else None
        if back and not all(re.fullmatch(r"1(\.0*)?|true|yes", e, re.I) for e in (entry, back)):
            raise ValueError(
                f"its matrix holds {entry} and {back} for {cause!r} and {effect!r}, like codes for "
                "the ends of an edge; write 1 in the cause's row, or in both if it has no direction"
            )
        stated.add_link(as_written(cause, "--" if back else "->", effect, stated.nodes[cause]), {})
    return stated
