"""Read the graphs that two other tools print: Tetrad's text, and bnlearn's model string."""

import re

from qpejax.tables.graph_files.links import GraphFile, as_written


def read_tetrad(text: str) -> GraphFile:
    """causal-learn prints the same. A name in brackets is latent."""
    stated, section = GraphFile(), ""
    for line, content in enumerate(map(str.strip, text.split("\n")), 1):
        if re.fullmatch(r"[\w ()]+:|[\w ]+ triples .*", content):
            section = content.lower()
        elif content and section == "graph nodes:":
            for name in filter(None, re.split(r"[;,\s]+", content)):
                stated.add_node(name.strip("()"), {"latent": name.startswith("(")}, line)
        elif content and section == "graph edges:":
            if not (edge := re.match(r"(?:\d+\.\s+)?(\S+)\s+(\S+)\s+(\S+)", content)):
                raise ValueError(f"line {line} is no edge as Tetrad writes it, such as 1. a --> b")
            stated.add_link(as_written(edge[1], edge[2], edge[3], line), {})
    return stated


def read_model_string(text: str) -> GraphFile:
    """As in `[a][b|a][c|a:b]`, perhaps as R prints it."""
    stated, model = GraphFile(), re.sub(r'^\s*(\[1\]\s*)?"|"\s*$', "", text)
    for match in re.finditer(r"\[([^\[\]|]+)(?:\|([^\[\]|]+))?\]|\S", model):
        line = model.count("\n", 0, match.start()) + 1
        if match[1] is None:
            raise ValueError(f"line {line} is no model string such as [a][b|a]: found {match[0]!r}")
        stated.add_node(match[1].strip(), {}, line)
        for parent in match[2].split(":") if match[2] else ():
            stated.add_link(as_written(parent.strip(), "->", match[1].strip(), line), {})
    return stated
