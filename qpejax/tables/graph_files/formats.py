"""Tell a graph file's format from how it begins."""

import re

import networkx as nx

from qpejax.tables.graph_files.dot import COMMENT, read_arrows, read_dagitty, read_dot
from qpejax.tables.graph_files.edge_tables import read_edge_table, read_rows
from qpejax.tables.graph_files.gml import read_gml
from qpejax.tables.graph_files.links import as_dag
from qpejax.tables.graph_files.listings import read_model_string, read_tetrad
from qpejax.tables.reading.separators import TextRow
from qpejax.tables.reading.workbooks import rows_of_workbook

_COMMENTS = rf"(?:\s|{COMMENT})*+"
_OPENING = rf'\b{_COMMENTS}(?:[\w.]+|"[^"]*")?{_COMMENTS}\{{'
_BEGINNINGS = (
    (rf"{_COMMENTS}(?:strict\s+)?(?:di)?graph{_OPENING}", read_dot),
    (rf"{_COMMENTS}(?:(?:Creator|Version)[^\n]*\s+)*graph\s*\[", read_gml),
    (rf"{_COMMENTS}(?:dag|pdag|mag|pag){_OPENING}", read_dagitty),
    (r"\s*Graph Nodes:", read_tetrad),
    (r'\s*(?:\[1\]\s*)?"?\[[^\[\](,\n]+\]\s*(?:\[|"?\s*$)', read_model_string),
    (
        rf"{_COMMENTS}(?:[^,;\t\n]*\n){{0,100}}?[^,;|\t\n]*(?:->|<-| ---? |[→←↔])[^,\t\n]*(?:\n|$)",
        read_arrows,
    ),
)
_SUFFIXES = {".dot": read_dot, ".gv": read_dot, ".gml": read_gml, ".dagitty": read_dagitty}


def parse_graph(text: str, suffix: str) -> nx.DiGraph:
    """The suffix counts only if the beginning fits no format, so that the error is apt."""
    if not text.strip():
        raise ValueError("it is empty")
    if re.match(r"\s*<[?!\w]", text):
        raise ValueError("it holds XML, such as GraphML; save it as DOT, GML or an edge list")
    fitting = (read for start, read in _BEGINNINGS if re.match(start, text, re.I | re.DOTALL))
    try:
        return as_dag(next(fitting, _SUFFIXES.get(suffix.lower(), read_edge_table))(text))
    except RecursionError:
        raise ValueError("its brackets are nested too deeply") from None


def parse_workbook(content: bytes) -> nx.DiGraph:
    rows = [TextRow(cells, at, at + 1) for at, cells in enumerate(rows_of_workbook(content))]
    return as_dag(read_rows(rows))
