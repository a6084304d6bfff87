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
            for name in filter(
                None, re.split(r"\s*[;,]\s*" if re.search("[;,]", content) else " +", content)
            ):
                stated.add_node(name.strip("()"), {"latent": name.startswith("(")}, line)
        elif content and section == "graph edges:":
            if not (edge := re.match(r"(?:\d+\.\s+)?(.+?)\s+([-<o]-[->o])\s+(.+)", content)):
                raise ValueError(f"line {line} is no edge as Tetrad writes it, such as 1. a --> b")
            # The edge's properties may follow its second end.
            known = [name for name in stated.nodes if f"{edge[3]} ".startswith(f"{name} ")]
            right = max(known, key=len, default=edge[3].split()[0])
            stated.add_link(as_written(edge[1], edge[2], right, line), {})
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
