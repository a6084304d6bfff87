import csv
import dataclasses
import io
import json
import sys
from html.parser import HTMLParser

import networkx as nx
import numpy as np
import pandas as pd
import pydot
import pytest

from qpejax import Discovery, discover

NAMES = ('say "hi" \\', "=SUM(A1)", "<script>$a_$ & é", "node", "two\nlines\x1b[2J")
EDGES = [(NAMES[2], NAMES[0]), (NAMES[0], NAMES[1]), (NAMES[1], NAMES[4])]


@pytest.fixture
def found():
    adjacency = np.zeros((5, 5), bool)
    adjacency[[2, 0, 1], [0, 1, 4]] = True
    return Discovery(
        names=NAMES,
        adjacency=adjacency,
        order=np.array([2, 3, 0, 1, 4]),
        p_values=np.where(adjacency, 2e-5, 1).astype(np.float32),
        stability=np.float32(0.7) * adjacency,
        rows=1200,
        dropped_rows=3,
        dropped_columns={"id": "it numbers the rows"},
        notes=("a note",),
    )


def test_text_has_a_line_for_each_edge_and_no_control_characters(found):
    lines = str(found).split("\n")
    assert lines[0] == "3 edges among 5 variables, from 1,200 rows"
    assert " ".join(lines[2].split()) == 'say "hi" \\ → =SUM(A1) p = 2e-05 in 70% of resamples'
    assert lines[4:] == ["No edges: node", "Set aside: id"]
    assert all(line.isprintable() for line in lines)


def test_json(found):
    assert json.loads(found.to_json()) == {
        "format_version": 1,
        "names": list(NAMES),
        "order": [NAMES[index] for index in (2, 3, 0, 1, 4)],
        "edges": [{"cause": c, "effect": e, "p_value": 2e-5, "stability": 0.7} for c, e in EDGES],
        "rows": 1200,
        "dropped_rows": 3,
        "dropped_columns": {"id": "it numbers the rows"},
        "notes": ["a note"],
    }


def test_gml_reads_back(found):
    graph = nx.parse_gml(found.to_gml())
    assert tuple(graph) == NAMES
    assert set(graph.edges) == set(EDGES)
    assert graph.edges[EDGES[0]] == {"p_value": 2e-5, "stability": 0.7}


def test_dot_reads_back(found):
    def text(quoted):
        return json.loads(quoted, strict=False)

    [graph] = pydot.graph_from_dot_data(found.to_dot())
    assert tuple(text(node.get_name()) for node in graph.get_nodes()) == NAMES
    assert [(text(e.get_source()), text(e.get_destination())) for e in graph.get_edges()] == EDGES


def test_csv_holds_no_formula_but_the_frame_keeps_the_name(found):
    rows = list(csv.reader(io.StringIO(found.to_csv())))
    assert rows[0] == ["cause", "effect", "p_value", "stability"]
    assert rows[2] == [NAMES[0], "'=SUM(A1)", "2e-05", "0.7"]
    assert rows[3][:2] == ["'=SUM(A1)", NAMES[4]]
    assert found.to_pandas().effect[1] == "=SUM(A1)"


def tags(page):
    parser, seen = HTMLParser(), []
    parser.handle_starttag = lambda tag, _: seen.append(tag)
    parser.feed(page)
    return seen


def test_a_notebook_gets_a_picture_and_no_markup_from_names(found):
    assert tags(found._repr_html_()) == ["img", "pre"]


def test_a_notebook_without_matplotlib_gets_text_and_the_install_line(found, monkeypatch):
    for name in [name for name in sys.modules if name.startswith("qpejax.plot")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert tags(found._repr_html_()) == ["pre", "p"]
    assert "-m pip install matplotlib" in found._repr_html_()


def test_a_graph_without_edges_exports(found):
    empty = dataclasses.replace(found, adjacency=np.zeros((5, 5), bool), stability=None)
    assert empty.to_csv().strip() == "cause,effect,p_value"
    assert len(nx.parse_gml(empty.to_gml())) == 5
    assert tags(empty._repr_html_()) == ["img", "pre"]


@pytest.mark.parametrize("export", [Discovery.to_networkx, Discovery.to_gml, Discovery.to_dot])
def test_dowhy_adjusts_for_the_confounder_in_the_graph(export):
    from dowhy import CausalModel

    age, first, second = np.random.default_rng(0).normal(size=(3, 300))
    dose = age + first
    table = pd.DataFrame({"age": age, "dose": dose, "cure": 2 * dose + 3 * age + second})
    # A linear Gaussian system does not reveal its order, so that is given.
    graph = export(discover(table, tiers=[["age"], ["dose"], ["cure"]]))
    model = CausalModel(table, treatment="dose", outcome="cure", graph=graph)
    estimand = model.identify_effect()
    assert estimand.get_backdoor_variables() == ["age"]
    effect = model.estimate_effect(estimand, method_name="backdoor.linear_regression").value
    assert effect == pytest.approx(2, abs=0.2)  # Without the adjustment it would be 3.5.
