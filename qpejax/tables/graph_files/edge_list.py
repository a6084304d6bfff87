"""Read an edge list: a cause and an effect in each line, with or without a header."""

import csv
import io
from collections.abc import Iterator

from qpejax.tables.exports.files import without_apostrophes
from qpejax.tables.graph_files.links import GraphFile, Mark, StatedLink

_HEADERS = ("cause", "effect"), ("source", "target"), ("from", "to"), ("parent", "child")


def read_edge_list(text: str) -> GraphFile:
    rows = list(_rows(text, _separator(text)))
    titles = [cell.strip().lower() for cell in rows[0][1]] if rows else []
    ends = next((pair for pair in _HEADERS if {*pair} <= {*titles}), None)
    if ends is None:
        titles, ends = ["cause", "effect"], ("cause", "effect")
    else:
        rows = rows[1:]
    stated = GraphFile(drawn={"p_value", "decided"}.isdisjoint(titles))
    as_name = without_apostrophes if {"p_value", "cause"} <= {*titles} else str.strip
    for line, cells in rows:
        if any(cell.strip() for cell in cells[len(titles) :]):
            raise ValueError(
                f"line {line} has {len(cells)} cells; an edge list has a cause and an effect in "
                "each line, and any further cell needs a header such as cause,effect,lag"
            )
        row = dict(zip(titles, cells, strict=False))
        cause, effect = (as_name(row.get(end, "")) for end in ends)
        if not cause:
            raise ValueError(f"line {line} has no cause")
        if effect:
            facts = {title: cell.strip() for title, cell in row.items() if cell.strip()}
            stated.add_link(StatedLink(cause, effect, Mark.ARROW, line), facts)
        elif len(cells) > 1:
            stated.add_node(cause, {}, line)
        else:
            raise ValueError(
                f"line {line} has one cell, {cause!r:.40}; write a cause, a comma and an effect"
            )
    return stated


def _separator(text: str) -> str:
    """The one that splits the first line. Names are likelier to hold a comma than the others."""
    first = text.lstrip().partition("\n")[0]
    return next((each for each in "\t;" if len(next(csv.reader([first], delimiter=each))) > 1), ",")


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not blank, each after the line in which it starts."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line} is not valid CSV: {error}") from None
