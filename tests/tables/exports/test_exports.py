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
from qpejax.tables import TableWarning

NAMES = ('say "hi" \\', "=SUM(A1)", "<script>$a_$ & é", "node", "two\nlines\x1b[2J")
EDGES = [(NAMES[2], NAMES[0]), (NAMES[0], NAMES[1]), (NAMES[1], NAMES[4])]
SHORT_CURVE = {"statistic": "mean", "unit": "", "values": [0, 1], "lines": {"mean": [2]}}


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
        confidence=np.float32([0.6, 0.95, 0, 0, 0.99])[None] * adjacency,
        strength=0.5 * adjacency,
        slope=np.where(adjacency, [[-2.5, np.nan, 0, 0, 1]], np.nan),
        trend=np.where(adjacency, [["falls", "differs", "", "", "bends"]], ""),
    )


def test_text_has_the_decided_arrows_first_and_no_control_characters(found):
    lines = [" ".join(line.split()) for line in str(found).split("\n")]
    assert lines[0] == "3 edges among 5 variables, from 1,200 rows"
    assert (
        lines[1]
        == f"{NAMES[0]} → =SUM(A1) confidence 0.95 differs strength 0.50 in 70% of resamples"
    )
    assert lines[3].startswith(
        f"{NAMES[2]} — {NAMES[0]} leans to {NAMES[0]}, confidence 0.60 falls strength 0.50"
    )
    assert lines[4].startswith("To settle")
    assert lines[5:] == ["No edges: node", "Set aside: id"]
    assert all(line.isprintable() for line in str(found).split("\n"))


@pytest.mark.parametrize(
    ("link", "confidence", "known", "line"),
    [
        (0.96, 0.6, {}, "a — b link 0.96, leans to b 0.62"),
        (0.3, 0.285, {}, "a — b ? link 0.30, leans to b 0.95"),
        (0.96, 0.24, {}, "a — b link 0.96, leans to a 0.75"),
        (0.7, 0.7, {}, "a → b ? confidence 0.70"),
        (1, 1, {"required": [["a", "b"]]}, "a → b given"),
    ],
)
def test_a_doubtful_link_and_a_doubtful_direction_are_printed_apart(
    found, link, confidence, known, line
):
    fields = {"confidence": confidence, "link_confidence": link}
    fields = {name: value * found.adjacency for name, value in fields.items()}
    changed = dataclasses.replace(found, names=tuple("abcde"), knowledge=known, **fields)
    assert f"{line} differs" in " ".join(str(changed).split())


def test_json(found):
    record = json.loads(found.to_json())
    ends = {"cause": NAMES[0], "effect": NAMES[1], "p_value": 2e-5, "stability": 0.7}
    effect = {
        "confidence": 0.95,
        "decided": True,
        "strength": 0.5,
        "slope": None,
        "trend": "differs",
        "link_confidence": None,
    }
    assert record.pop("edges")[1] == ends | effect
    assert record == {
        "format_version": 1,
        "names": list(NAMES),
        "order": [NAMES[index] for index in (2, 3, 0, 1, 4)],
        "rows": 1200,
        "dropped_rows": 3,
        "dropped_columns": {"id": "it numbers the rows"},
        "notes": ["a note"],
        "kinds": {},
        "reasons": [],
        "knowledge": {},
        "curves": [],
    }


def test_json_opens_whole(found):
    opened = Discovery.from_json(found.to_json())
    assert (opened.to_json(), str(opened)) == (found.to_json(), str(found))
    for field in ("adjacency", "order", "p_values", "confidence", "decided", "slope"):
        np.testing.assert_allclose(getattr(opened, field), getattr(found, field), rtol=1e-6)


def test_a_result_of_the_last_release_opens_undecided(reference_folder):
    text = (reference_folder / "result_v1.json").read_text()
    opened = Discovery.from_json(text)
    assert np.isnan(opened.confidence[opened.adjacency]).all()
    assert (opened.adjacency.sum(), opened.decided.sum()) == (6, 0)
    assert "rain — moisture" in str(opened)
    assert len(nx.parse_gml(opened.to_gml()).edges) == opened.to_dot().count("->") == 6
    assert tags(opened._repr_html_()) == ["img", "pre", "iframe"]
    for old, new in zip(
        *(json.loads(each)["edges"] for each in (text, opened.to_json())), strict=True
    ):
        assert old.items() <= new.items()


def test_the_released_fields_are_enough(found):
    fields = {f.name: getattr(found, f.name) for f in dataclasses.fields(found)[:9]}
    table = Discovery(**fields).to_pandas()
    assert (table.confidence.isna().sum(), table.decided.sum()) == (3, 0)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda r: r.update(format_version=2), "format_version 2.*upgrade"),
        (lambda r: r.pop("names"), "'names' is missing"),
        (lambda r: r.update(rows="many"), "'rows' holds 'many'"),
        (lambda r: r["order"].pop(), "each name once"),
        (lambda r: r["order"].reverse(), "against 'order'"),
        (lambda r: r["edges"].append(r["edges"][0]), "twice"),
        (lambda r: r["edges"].append(3), "'cause' is missing"),
        (lambda r: r["edges"][0].update(cause="z"), "not in 'names'"),
        (lambda r: r["edges"][0].update(confidence=7), "'confidence' of 7"),
        (lambda r: r["edges"][1].pop("stability"), "'stability' is missing"),
        (lambda r: r.update(knowledge={"tiers": ["a"]}), "entry 1 of 'tiers'"),
        (lambda r: r.update(curves=[r["edges"][0]]), "'statistic' is missing"),
        (lambda r: r.update(curves=[r["edges"][0] | SHORT_CURVE]), "a number for each"),
    ],
)
def test_a_damaged_result_names_its_fault(spoil, message, found):
    record = json.loads(found.to_json())
    spoil(record)
    with pytest.raises(ValueError, match=message):
        Discovery.from_json(json.dumps(record))


def test_half_a_result_is_refused(found):
    with pytest.raises(ValueError, match="damaged, or is not JSON"):
        Discovery.from_json(found.to_json()[:200])


def test_gml_reads_back(found):
    graph = nx.parse_gml(found.to_gml())
    assert tuple(graph) == NAMES
    assert set(graph.edges) == set(EDGES)
    assert graph.edges[EDGES[0]] == found.to_networkx().edges[EDGES[0]]
    assert (graph.edges[EDGES[0]]["confidence"], graph.edges[EDGES[0]]["decided"]) == (0.6, False)


def test_gml_says_which_names_it_had_to_change(found):
    with pytest.warns(TableWarning, match=r"'\[\]' as '\[ \]_'"):
        text = dataclasses.replace(found, names=("[]", "[ ]", "()", "a", "b")).to_gml()
    assert list(nx.parse_gml(text)) == ["[ ]_", "[ ]", "( )", "a", "b"]


def through_dot(found, names):
    [graph] = pydot.graph_from_dot_data(dataclasses.replace(found, names=names).to_dot())
    return nx.nx_pydot.from_pydot(graph)


@pytest.mark.filterwarnings("error::qpejax.tables.TableWarning")
def test_dot_reads_back_and_draws_undecided_edges_without_a_head(found):
    names = ("a\\b", "two\nlines", "a:b", "digraph", "<é>")
    graph = through_dot(found, names)
    assert tuple(graph) == names
    heads = {(cause, effect): head for cause, effect, head in graph.edges(data="dir")}
    assert heads == {(names[2], names[0]): '"none"', names[:2]: None, (names[1], names[4]): None}


def test_dot_says_which_names_it_had_to_change(found):
    with pytest.warns(TableWarning, match="'size 5\"' as 'size 5″', 'end"):
        graph = through_dot(found, ('size 5"', "end\\", "a", "b", "c"))
    assert list(graph)[:2] == ["size 5″", "end＼"]


def test_csv_holds_no_formula_but_the_frame_keeps_the_name(found):
    rows = list(csv.reader(io.StringIO(found.to_csv())))
    assert rows[0] == list(found.to_pandas())
    assert rows[0][2:] == ["p_value", "stability", "confidence", "decided", "strength", "slope"]
    assert rows[2] == [NAMES[0], "'=SUM(A1)", "2e-05", "0.7", "0.95", "True", "0.5", ""]
    assert rows[3][:2] == ["'=SUM(A1)", NAMES[4]]
    assert found.to_pandas().effect[1] == "=SUM(A1)"


@pytest.mark.parametrize("separator", ",;\t")
def test_csv_holds_no_formula_at_any_separator(separator, found):
    text = dataclasses.replace(found, names=("a;=1+1", "b\t@c", "d,=2", "e", "f\n=3")).to_csv()
    cells = [cell for row in csv.reader(io.StringIO(text), delimiter=separator) for cell in row]
    assert not any(cell.startswith(("=", "@")) for cell in cells)


def tags(page):
    parser, seen = HTMLParser(), []
    parser.handle_starttag = lambda tag, _: seen.append(tag)
    parser.feed(page)
    return [tag for tag in seen if tag != "div"]


def test_a_notebook_gets_a_picture_and_no_markup_from_names(found):
    assert tags(found._repr_html_()) == ["img", "pre", "iframe"]


def test_a_notebook_without_matplotlib_gets_text_and_the_install_line(found, monkeypatch):
    for name in [name for name in sys.modules if name.startswith("qpejax.plot")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert tags(found._repr_html_()) == ["pre", "p", "iframe"]
    assert "-m pip install matplotlib" in found._repr_html_()


def test_a_graph_without_edges_exports(found):
    empty = dataclasses.replace(found, adjacency=np.zeros((5, 5), bool), stability=None)
    assert empty.to_csv().strip() == "cause,effect,p_value,confidence,decided,strength,slope"
    assert len(nx.parse_gml(empty.to_gml())) == 5
    assert tags(empty._repr_html_()) == ["img", "pre", "iframe"]


@pytest.mark.skipif(sys.version_info >= (3, 14), reason="DoWhy has no release for this Python")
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
