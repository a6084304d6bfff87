"""Tell a graph file's format from how it begins."""

import re

import networkx as nx

from qpejax.tables.graph_files.dagitty import read_dagitty
from qpejax.tables.graph_files.dot import read_dot
from qpejax.tables.graph_files.edge_list import read_edge_list
from qpejax.tables.graph_files.gml import read_gml
from qpejax.tables.graph_files.links import as_dag

_COMMENTS = r"(?:\s|(?://|#)[^\n]*|/\*.*?\*/)*+"
_OPENING = rf'\b{_COMMENTS}(?:[\w.]+|"[^"]*")?{_COMMENTS}\{{'
_BEGINNINGS = (
    (rf"{_COMMENTS}(?:strict\s+)?(?:di)?graph{_OPENING}", read_dot),
    (rf"{_COMMENTS}(?:(?:Creator|Version)[^\n]*\s+)*graph\s*\[", read_gml),
    (rf"\s*(?:dag|pdag|mag|pag){_OPENING}", read_dagitty),
    (r"\s*[^,;\t\n]*(?:->|<-| -- )[^,\t\n]*(?:\n|$)", read_dagitty),
)
_SUFFIXES = {".dot": read_dot, ".gv": read_dot, ".gml": read_gml, ".dagitty": read_dagitty}


def parse_graph(text: str, suffix: str) -> nx.DiGraph:
    """The suffix counts only if the beginning fits no format, so that the error is apt."""
    if not text.strip():
        raise ValueError("it is empty")
    fitting = (read for start, read in _BEGINNINGS if re.match(start, text, re.I | re.DOTALL))
    try:
        return as_dag(next(fitting, _SUFFIXES.get(suffix.lower(), read_edge_list))(text))
    except RecursionError:
        raise ValueError("its brackets are nested too deeply") from None
