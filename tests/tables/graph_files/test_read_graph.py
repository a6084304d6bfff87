import contextlib
import dataclasses
import json
import re

import networkx as nx
import pandas as pd
import pytest

from qpejax import Discovery, read_graph
from qpejax.tables import TableWarning
from qpejax.tables.discovery.graph import as_graph

FORK = {("age", "dose"), ("age", "blood pressure"), ("dose", "blood pressure")}
EXPORTS = ["to_csv", "to_dot", "to_gml", "to_dagitty", "to_json"]


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(content, name="mine.txt"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return name

    return write


def verdicts(graph):
    return [(*edge, graph.is_decided(*edge)) for edge in graph.dag.edges]


def result(names, *edges):
    """Each edge is (cause, effect, confidence), by index."""
    listed = [
        {"cause": names[i], "effect": names[j], "p_value": 0, "confidence": confidence}
        for i, j, confidence in edges
    ]
    record = {"format_version": 1, "names": names, "order": names, "edges": listed, "notes": []}
    return Discovery.from_json(
        json.dumps(record | {"rows": 9, "dropped_rows": 0, "dropped_columns": {}})
    )


@pytest.mark.parametrize(
    "text",
    [
        "age,dose\nage,blood pressure\n\ndose, blood pressure\n",
        "\ufeffEffect;Cause;why\r\ndose;age;a, b\r\nblood pressure;age;\r\nblood pressure;dose\r\n",
        "from\tto\nage\tdose\nage\tblood pressure\ndose\tblood pressure".encode("utf-16"),
        ',source,target\n0,age,dose\n1,age,"blood pressure"\n2,dose,blood pressure',
        '// mine\ndigraph G { node [shape=box]; age -> dose -> "blood pressure"\n'
        '"blood pressure" -> age [dir=back] }',
        'strict digraph { age:s -> {dose "blood pressure":n}; subgraph cluster_a { label="a -- b";'
        'dose -> "blood " + "pressure" } dose -> age [style=invis] /* a <- b */ }',
        'digraph { 0 [label=age]; dose [label="Dose (mg)"]; 2 [label="blood pressure"];'
        "edge [dir=both, arrowtail=none]; 0 -> dose; 0 -> 2; dose -> 2 }",
        'graph [ directed 1 node [ id 0 label "age" ] node [ id "dose" ] node [ id 2 label '
        '"blood pressure" ] edge [ source 0 target "dose" ] edge [ source 0 target 2 ] '
        'edge [ source "dose" target 2 ] ]',
        'dag {\nbb="0,0,1,1"\ndose [exposure,pos="-1.2,0.5"]\n"blood pressure" [outcome]\n'
        'dose <- age -> "blood pressure" [beta=-.5]; dose -> "blood pressure"\n}',
        'age -> {dose -> "blood pressure"}',
        "# mine\nage → dose\nblood pressure <- age\ndose --> blood pressure\n",
        'digraph { age -> {dose, "blood pressure"} [color=red; weight=0]; dose [latent=false]\n'
        'subgraph s { "blood pressure" [label=<<b>BP</b>>] } dose -> subgraph s {} }',
        "sep=;\nOur model\n\nSrc;Dst\nage;dose\nage;blood\u00a0pressure\ndose;blood pressure",
        "Source Node,Target Node,Type,p_value\ndose,age,<-,0.01\nage,blood pressure,Directed,0\n"
        "dose,blood pressure,,0.2",
        "age,->,dose\nblood pressure,<--,age\ndose,->,blood pressure",
        "from,to,weight\nage,dose,2\ndose,age,0.0\nage,blood pressure,-1\ndose,blood pressure,1",
        ",dose,age,blood pressure\nage,1,0,0.5\ndose,0,0,1\nblood pressure,0,0,0",
        "age,dose,blood pressure\nFALSE,TRUE,TRUE\nFALSE,FALSE,TRUE\nFALSE,FALSE,FALSE",
        "1. age -> dose // sure\n- age -> blood pressure\n* dose -> blood pressure",
        "# effect,cause\ndose,age\nblood pressure,age\nblood pressure,dose",
        "node,parents,Edge Weight\ndose,age,1\nage,dose,0\nblood pressure,age,1\n"
        "blood pressure,dose,1",
        "to\\from,age,dose,blood pressure\nage,NA,0,0\ndose,1,NA,0\nblood pressure,1,1,NA",
        ",age,dose,blood pressure\n0,0,1,1\n1,0,0,1\n2,0,0,0",
        "Graph Nodes:\nage;dose;blood pressure\n\nGraph Edges:\n1. age --> dose\n"
        "2. age --> blood pressure dd\n3. blood pressure <-- dose",
        '[1] "[age][dose|age][blood pressure|age:dose]"',
        'Creator "igraph"\nVersion 1\ngraph\n[ directed 1 node [ id 0 name "age" ] node [ id 1 name'
        ' "dose" ] node [ id 2 name "blood pressure" ] edge [ source 0 target 1 ] edge [ source 0 '
        'target 2 ] edge [ source 2 target 1 graphics [ sourceArrow "standard" ] ] ]',
    ],
)
def test_each_format_gives_the_graph_that_was_drawn(text, file):
    graph = as_graph(file(text))
    assert (set(graph.dag.edges), len(graph.dag)) == (FORK, 3)
    assert graph.drawn
    assert not graph.undecided


@pytest.mark.parametrize("export", EXPORTS)
def test_our_exports_read_back_as_the_result_itself(export, file):
    names = ["</script><b>x", "=SUM(A1); -é", ' say "hi", \\n', "node", "a -> b"]
    found = result(names, (0, 1, 0.95), (1, 2, 0.6), (3, 4, 0.5), (2, 4, 0.5))
    with pytest.warns(TableWarning) if export == "to_dot" else contextlib.nullcontext():
        graph = as_graph(file(getattr(found, export)()))
    assert set(verdicts(graph)) == set(found.to_networkx().edges(data="decided"))
    assert not graph.drawn


@pytest.mark.parametrize("export", EXPORTS)
@pytest.mark.parametrize("edges", [[], [(0, 1, 0.99)]])
def test_an_edge_that_a_search_did_not_find_is_never_knowledge(export, edges, file):
    path = file(getattr(result(["a", "b", "c"], *edges), export)())
    assert not as_graph(path).drawn
    assert not as_graph(read_graph(path)).drawn


def test_an_export_without_confidence_is_undecided_and_a_row_added_to_it_is_decided(file):
    graph = as_graph(file("cause,effect,p_value\na,b,1e-9\nb,c,\n"))
    assert list(verdicts(graph)) == [("a", "b", False), ("b", "c", True)]


@pytest.mark.parametrize(
    "text",
    [
        "pdag { a -- b c -- b c -> d }",
        "digraph { c -> d; edge [dir=none]; a -> b; c -> b }",
        "graph { a -- b; c -- b; c -- d [dir=forward] }",
        "from,to,kind\na,b,undirected\nc,b,undirected\nc,d,plain",
        "source,target,type\na,b,Undirected\nc,b,--\nc,d,Directed",
        ",a,b,c,d\na,0,1,0,0\nb,1,0,1,0\nc,0,1,0,1\nd,0,0,0,0",
        "Graph Nodes:\na;b;c;d\n\nGraph Edges:\n1. a --- b\n2. c --- b\n3. c --> d dd nl\n\n"
        "Graph Attributes:\nScore: 3",
    ],
)
def test_links_without_a_direction_are_undecided_and_make_no_v_structure(text, file):
    graph = as_graph(file(text))
    decided = {frozenset((a, b)): sure for a, b, sure in verdicts(graph)}
    assert decided == {frozenset("ab"): False, frozenset("bc"): False, frozenset("cd"): True}
    assert nx.is_d_separator(graph.dag, {"a"}, {"c"}, {"b"})
    assert not graph.drawn


def test_links_without_a_direction_close_no_cycle(file):
    graph = read_graph(file("pdag { a -> b -> c -- a  w -- x -- y -- z -- w }"))
    assert graph.has_edge("a", "c")
    assert len(graph.edges) == 7
    assert nx.is_directed_acyclic_graph(graph)


@pytest.mark.parametrize(
    "text",
    [
        "dag { u [latent] u -> a -> b  b <-> a }",
        'digraph { u [observed="no"]; u -> a -> b; b -> a [dir=both] }',
        "u [latent]\nu -> a -> b\nb <-> a",
        "dag { u [u] u -> a -> b  b <-> a }",
        "digraph { { node [latent=true]; u } u -> a -> b; b -> a [dir=both] }",
        "Graph Nodes:\n(u);a;b\n\nGraph Edges:\n1. u --> a\n2. a --> b\n3. a <-> b",
    ],
)
def test_a_two_headed_arrow_is_a_hidden_common_cause(text, file):
    graph = as_graph(file(text))
    assert graph.hidden == ("u", "a <-> b")
    assert set(graph.dag.edges) == {("u", "a"), ("a", "b"), ("a <-> b", "a"), ("a <-> b", "b")}


@pytest.mark.parametrize(
    "text",
    [
        "cause,effect,lag\na,b,0\nb,a,1\nc,c,2.0\na,b,1",
        'digraph { a -> b [lag=0]; b -> a [lag="1"]; c -> c [lag=2]; a -> b [lag=1] }',
        'graph [ directed 1 multigraph 1 node [ id "a" ] node [ id "b" ] node [ id "c" ] edge [ '
        'source "a" target "b" ] edge [ source "b" target "a" lag 1 ] edge [ source "c" target "c" '
        'lag 2 ] edge [ source "a" target "b" lag 1 ] ]',
        json.dumps(
            json.loads(result(["a", "b", "c"], (0, 1, 1)).to_json())
            | {
                "lags": 1,
                "lagged_edges": [
                    {"cause": "b", "effect": "a", "lag": 1, "p_value": 0, "confidence": 1}
                    | {"decided": True, "strength": 0.5, "slope": 1, "trend": "rises"}
                ],
            }
        ),
    ],
)
def test_a_lagged_edge_is_not_in_the_graph_of_one_step(text, file):
    graph = read_graph(file(text))
    assert (list(graph), list(graph.edges)) == (["a", "b", "c"], [("a", "b")])


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("g.csv", "from,to\na,b\nx,y\nb,c\nc,a", "cycle: 'a' → 'b' → 'c' → 'a', in lines 2, 4, 5"),
        ("g.txt", "dag {\na -> a }", "cycle: 'a' → 'a', in line 2"),
        ("g.dot", "digraph { a -> b -> a }", "cycle: 'a' → 'b' → 'a'"),
        ("g.csv", "a,b\n\nb,c,0.5", "line 3 has 3 cells"),
        ("g.csv", "a,b\nb c", "line 2 has one cell"),
        ("g.csv", "a,b\n,c", "line 2 has no cause"),
        ("g.csv", 'a,b\n"b,c\nc,d', "line 2 has a stray quote"),
        ("g.csv", "cause,effect,lag\na,b,-1", "`lag` of 'a' → 'b' in line 2"),
        ("g.csv", "cause,effect,decided\na,b,maybe", "`decided` of 'a' → 'b' in line 2"),
        ("g.csv", "cause,effect\n", "names no node"),
        ("g.csv", " \n", "empty"),
        ("g.dot", "digraph {\na -> b\nb -> ;\n}", "line 3 is not valid DOT"),
        ("g.dot", "digraph { a -> b }\nb -> c", "line 2 is not valid DOT"),
        ("g.dot", "digraph {\na -> b", "line 2 is not valid DOT"),
        ("g.dot", "digrph { a }", "line 1 is not valid DOT"),
        ("g.dot", "digraph {\na -- b }", "line 2 is not valid DOT.*dir=none"),
        ("g.dot", "digraph {\na <- b; c -> d }", "line 2 is not valid DOT.*dir=back"),
        ("g.dot", "digraph { a -> b [arrowhead=odot] }", "PAG"),
        ("g.dot", "digraph { a } digraph { b }", "more than one graph"),
        ("g.gml", "graph [\nnode [ id 0 ]\nnode { ]", "not valid GML.*line 3"),
        ("g.gml", "graph [ node 1 ]", "not valid GML"),
        ("g.gml", "graph [ node [ id 0 label 1 ] node [ id 1 ] ]", "same label"),
        ("g.txt", "dag {\na -> b\nb => c }", "line 3 is not valid dagitty.*'>'"),
        ("g.txt", "dag {\na -> b\n", "line 2 is not valid dagitty: expected }"),
        ("g.txt", "dag { a -> " + "{" * 2000, "nested too deeply"),
        ("g.txt", "pag { a @-> b }", "PAG"),
        ("g.json", '{\n"names": [,]}', "not JSON.*line 2"),
        ("g.xlsx", b"PK\x03\x04\x14\x00\x08\x00" + bytes(range(256)), "as a workbook"),
        ("g.bin", b"\x00\x01\x02" * 9, "not a text file"),
        ("g.txt", "dag { s [selected] x -> s }", "'s' is marked as selected"),
        ("g.txt", "dag { s [s] x -> s }", "'s' is marked as selected"),
        ("g.txt", "dag { a @-> b }", "circle"),
        ("g.txt", "a -> b c -> d", "line 1 does not show whether the blank in 'b c'"),
        ("g.txt", "Graph Nodes:\na;b\n\nGraph Edges:\n1. a o-> b", "line 5 ends in a circle"),
        ("g.txt", "[a][b|a", "no model string"),
        ("g.dot", "digraph { a -> b [dir=up] }", "marked 'dir=up'"),
        ("g.dot", "digraph { a [latent=perhaps] }", "`latent` of 'a'"),
        ("g.csv", "from,to,type\na,b,correlated", "line 2 is marked 'correlated'"),
        ("g.csv", "from,to,kept\na,b,no", "'no' under 'kept'"),
        ("g.csv", ",a,b\na,0,-1\nb,1,0", "codes for the ends"),
        ("g.csv", "a -> b, c -> d", "-> within a name"),
        ("g.txt", "a o-> b", "circle"),
        ("g.txt", "a -> b\nb --o c", "line 2 ends in a circle"),
        ("g.txt", "a -> b\nb — c", "line 2 has the sign '—'"),
        ("g.csv", "exposure,outcome\na,b", "could be a header or an edge"),
        ("g.csv", "target,edge,source\nb,<-,a", "could point either way"),
        ("g.txt", '[("a","b"),("b","c")]', "line 1"),
        ("g.xml", "<?xml version='1.0'?><graphml/>", "GraphML"),
    ],
)
def test_a_fault_gets_one_line_that_says_where(name, text, message, file, capsys):
    with pytest.raises(ValueError, match=f"^cannot read a graph from '{name}': .*{message}") as e:
        read_graph(file(text, name))
    assert "\n" not in str(e.value)
    assert capsys.readouterr() == ("", "")


def test_each_node_knows_where_it_was_named(file):
    assert as_graph(file("a,b\n\nb,c")).sources["c"] == "line 3 of 'mine.txt'"
    assert as_graph([("a", "b")]).sources["b"] == "`graph`"


def test_dagitty_text_has_undecided_links_without_a_head_and_no_control_character():
    found = result(["a", 'b"', "c"], (0, 1, 0.95), (1, 2, 0.6))
    assert re.fullmatch(
        r'pdag \{\n.*\n"a" -> "b\\""\n"b\\"" -- "c"\n\}\n', found.to_dagitty(), re.S
    )
    with pytest.warns(TableWarning, match=r"'a\\nb' as 'a b', 'graph' as 'graph_'"):
        dataclasses.replace(found, names=("a\nb", "graph", "c")).to_dagitty()


def test_a_list_without_a_header_keeps_its_first_edge_and_odd_names(file):
    edges = [("NA", "007"), ("007", "1.0"), ("parent", "child"), ("total", "NA")]
    assert set(read_graph(file("\n".join(map(",".join, edges)))).edges) == set(edges)


def test_nested_braces_are_read_once(file):
    assert list(read_graph(file("digraph { a -> " + "{" * 100 + "b" + "}" * 101)).edges) == [
        ("a", "b")
    ]


def test_an_edge_list_may_be_a_workbook(tmp_path):
    pd.DataFrame(sorted(FORK), columns=["from", "to"]).to_excel(tmp_path / "mine.xlsx")
    assert set(read_graph(tmp_path / "mine.xlsx").edges) == FORK


def test_a_node_takes_the_spelling_of_its_column(file):
    graph = as_graph(file("a,wet\u00a0soil"), table={"a": [], "wet\u00a0soil": []})
    assert list(graph.dag) == ["a", "wet\u00a0soil"]


@pytest.mark.parametrize(
    ("text", "edge"),
    [
        ("# a b c\n0 1 0\n0 0 0\n0 0 0", "ab"),
        ("a b {}", "ab"),
        ("0,1,2\n0,1,0\n0,0,0\n0,0,0", "01"),
    ],
)
def test_what_numpy_networkx_and_pandas_write_is_read(text, edge, file):
    assert list(read_graph(file(text)).edges) == [tuple(edge)]
