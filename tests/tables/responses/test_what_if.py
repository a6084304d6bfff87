"""`what_if` against known models. Every table here shares the same few compiled programs."""

import json
import warnings
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import norm

from qpejax import Discovery, discover, what_if
from qpejax.cli import main
from qpejax.tables import TableWarning

pytestmark = pytest.mark.slow

ROWS = 1000
Z, A, B, C = np.random.default_rng(0).normal(size=(4, ROWS))
X = 0.6 * Z + 0.8 * A
CONFOUNDED = [("z", "x"), ("z", "y"), ("x", "y")]
TABLE = {"z": Z, "x": X, "y": X - 2 * Z + B}
ask = partial(what_if, cause="x", outcome="y", graph=CONFOUNDED, values=[-1, 1])


def saved(edges, confidence):
    """A result over z, x and y, in which all edges are equally sure."""
    graph = nx.DiGraph(edges)
    graph.add_nodes_from("zxy")
    adjacency = nx.to_numpy_array(graph, list("zxy"), bool)
    return Discovery(
        names=tuple("zxy"),
        adjacency=adjacency,
        order=np.array(["zxy".index(name) for name in nx.topological_sort(graph)]),
        p_values=1.0 - adjacency,
        stability=None,
        rows=ROWS,
        dropped_rows=0,
        dropped_columns={},
        notes=(),
        confidence=confidence * adjacency,
    )


@pytest.fixture(scope="module")
def confounded():
    return ask(TABLE)


def test_a_confounder_is_adjusted_for(confounded):
    low, high = confounded.interval
    assert low < 2 < high
    least_squares = 2 / 0.8 / ROWS**0.5  # The error of one who knows that the response is straight.
    assert least_squares < confounded.standard_error < 2 * least_squares
    truth = np.array([[-1], [1]]) + 5**0.5 * norm.ppf([0.1, 0.5, 0.9])
    np.testing.assert_allclose(confounded.quantiles, truth, atol=0.3)
    np.testing.assert_allclose(confounded.observed_mean, [0.2, -0.2], atol=0.3)
    assert confounded.notes == confounded.other_changes == ()


def test_a_mediator_passes_the_effect_on_and_a_collider_is_left_alone():
    mediator = np.tanh(2 * X) + 0.5 * B
    y = 2 * mediator + C
    table = {"x": X, "m": mediator, "y": y, "collider": X + y + Z}
    graph = nx.DiGraph([("x", "m"), ("m", "y"), ("x", "collider"), ("y", "collider")])
    assert ask(table, graph=graph).change == pytest.approx(4 * np.tanh(2), abs=0.3)


def test_an_effect_on_the_spread_alone():
    response = ask({"x": X, "y": np.exp(0.5 * X) * B}, graph=[("x", "y")])
    truth = np.outer(np.exp([-0.5, 0.5]), norm.ppf([0.1, 0.5, 0.9]))
    errors = np.ptp(response.quantile_intervals, axis=1) / 2 / 1.645
    assert (np.abs(response.quantile_changes - (truth[1] - truth[0])) < 3 * errors).all()
    assert abs(response.change) < 3 * response.standard_error
    assert errors.max() < 0.2
    assert "spread of its quantiles widens" in str(response)


def test_a_yes_no_cause_and_outcome():
    treated = X > 0
    cured = norm.cdf(B) < expit(1.5 * treated - Z)
    table = {"z": Z, "x": np.where(treated, "yes", "no"), "y": cured}
    response = ask(table, values=None)
    assert response.values.tolist() == ["no", "yes"]
    np.testing.assert_allclose(response.mean, [expit(-Z).mean(), expit(1.5 - Z).mean()], atol=0.05)
    assert "from no to yes raises the probability that y is True" in str(response)
    assert ask(table, values=[True, " NO"]).change == pytest.approx(-response.change)
    with pytest.raises(ValueError, match="'x' has no level 'maybe'; it has 'no', 'yes'"):
        ask(table, values=["maybe"])


def test_gaps_experiments_and_distant_units():
    was_set = np.arange(ROWS) % 4 == 0
    table = {
        "z": np.where(C > 1.3, np.nan, Z),
        "x": 1.7e9 + X,
        "y": np.where(was_set, 9 + C, TABLE["y"]),
    }
    with pytest.warns(TableWarning):
        response = ask(table, values=1.7e9 + np.array([-1, 1]), interventions={"y": was_set})
    assert response.change == pytest.approx(2, abs=2 * response.standard_error)
    assert response.standard_error < 0.2


def test_rows_that_belong_together_widen_the_interval():
    subject = np.arange(ROWS) // 25
    table = {"id": subject, "x": A[subject], "y": B[subject] + 0.3 * C}
    with pytest.warns(TableWarning):
        low, high = ask(table, graph=[("x", "y")], group="id").interval
    assert (high - low) / 2 > 2.5 * 1.645 * 2 / ROWS**0.5


def test_engels_budgets_agree_with_quantile_regression():
    table = pytest.importorskip("statsmodels.datasets.engel").load_pandas().data
    quartiles = table.income.quantile([0.25, 0.75]).to_numpy()
    response = ask(table.set_axis(["x", "y"], axis=1), graph=[("x", "y")], values=quartiles)
    slopes = np.diff(response.quantiles, axis=0)[0] / np.diff(quartiles)
    np.testing.assert_allclose(slopes, [0.40, 0.56, 0.69], atol=0.1)


def test_an_undecided_edge_gives_the_other_reading():
    with pytest.warns(TableWarning, match="undecided links at 'z'"):
        response = ask(TABLE, graph=saved(CONFOUNDED, 0.6))
    assert response.other_readings == ("x → z",)
    assert response.other_changes == pytest.approx([2 * (1 - 2 * 0.6)], abs=0.25)
    assert "if z is a mediator, the change is -0." in str(response)
    assert ask(TABLE, graph=saved(CONFOUNDED, 0.95)).other_changes == ()


def test_only_a_drawn_graph_or_decided_arrows_give_an_exact_zero():
    table, backwards = {"x": A, "z": A + B, "y": A + B + C}, [("y", "z"), ("z", "x")]
    for graph, note in ((backwards, "the graph you gave"), (saved(backwards, 0.95), "decided")):
        with pytest.warns(TableWarning, match=note):
            response = ask(table, graph=graph)
        assert (response.change, response.interval) == (0, (0, 0))
        np.testing.assert_allclose(response.mean, table["y"].mean())
    with pytest.warns(TableWarning, match="undecided"):
        response = ask(table, graph=saved(backwards, 0.5))
    assert response.interval[0] < response.interval[1]
    assert response.other_changes == pytest.approx([2], abs=0.25)


def test_an_effect_too_small_for_the_search_is_still_estimated():
    arm = 1 * (A > 0)
    response = ask(
        {"x": arm, "z": Z, "y": 0.15 * arm + Z + B}, graph=None, values=None, exogenous=["z"]
    )
    assert response.interval[0] < 0.15 < response.interval[1] < response.interval[0] + 0.25
    assert "Adjusted for z, on 1,000 rows." in str(response)


def test_a_link_that_the_drawn_graph_lacks_gets_a_note():
    with pytest.warns(TableWarning, match="link 'z'.* the change is about (1.9|2)"):
        ask(TABLE, graph=[("z", "x"), ("x", "y")])
    with pytest.warns(TableWarning) as caught:
        ask(TABLE, graph=CONFOUNDED[:2])
    assert "the data link 'x' to 'y'" in str(caught[-1].message)
    assert ask({**TABLE, "y": X + B}, graph=[("z", "x"), ("x", "y")]).notes == ()


@pytest.mark.parametrize(
    "options", [{"group": "store"}, {"adjust": ["store"], "categorical": ["store"], "graph": None}]
)
def test_hundreds_of_stores_are_compared_within(options):
    store = np.arange(ROWS) % 250
    table = {"store": store + 1000, "x": Z[store] + 0.6 * A, "y": 2 * Z[store] - 0.6 * A + 0.5 * B}
    with warnings.catch_warnings(action="ignore"):
        response = ask(table, **{"graph": [("x", "y")], **options})
    assert response.change == pytest.approx(-2, abs=0.2)
    assert response.adjusted_for == ("store",)


def test_subgroups_by_level_and_by_third():
    table = {"x": X, "z": Z, "sex": np.where(C > 0, "f", "m"), "y": X * (C > 0) + Z + 0.3 * B}
    by_sex = ask(table, graph=None, adjust=["z"], by="sex")
    changes = {level: part.change for level, part in by_sex.subgroups.items()}
    assert changes == pytest.approx({"f": 2, "m": 0}, abs=0.2)
    assert json.loads(by_sex.to_json())["subgroups"]["f"]["change"] == changes["f"]
    with warnings.catch_warnings(action="ignore"):
        thirds = ask(table, graph=None, adjust=["z"], by="z").subgroups
    assert sorted(part.rows for part in thirds.values()) == [333, 333, 334]


def test_an_outcome_of_several_labels_and_a_table_of_counts():
    people = pd.DataFrame({"x": A > 0, "y": np.array(list("abc"))[np.digitize(A + B, [-1, 1])]})
    counted = people.value_counts().reset_index()
    response = ask(counted, graph=None, values=None, counts="count")
    shares = pd.crosstab(people.x, people.y, normalize="index")
    assert np.isnan(response.change)
    for label, part in response.shares.items():
        np.testing.assert_allclose(part.mean, shares[label], atol=2e-3)
    assert "raises the probability that y is c" in str(response)
    assert [tick.get_text() for tick in response.plot().get_xticklabels()] == list("abc")


def test_two_causes_at_once():
    table = {"a": A, "b": Z, "y": A + Z + A * Z + 0.3 * B}
    response = what_if(table, ["a", "b"], "y", adjust=[], values=[[0, 0], [1, 1]])
    assert response.change == pytest.approx(3, abs=0.15)
    assert "Setting (a, b) from (0, 0) to (1, 1) raises" in str(response)
    assert response.to_pandas().value.tolist() == ["(0, 0)", "(1, 1)"]


def test_an_instrument_gives_two_stage_least_squares():
    def answer(strength):
        x = strength * Z + C + A
        table, edges = {"z": Z, "x": x, "y": x - 2 * C + B}, ["zx", "xy", "ux", "uy"]
        with pytest.warns(TableWarning, match="compliers|weak"):
            return table, ask(table, graph=list(map(tuple, edges)), hidden=["u"], values=[0, 1])

    table, response = answer(1)
    slope = np.cov(Z, table["y"])[0, 1] / np.cov(Z, table["x"])[0, 1]
    assert response.change == pytest.approx(slope, rel=1e-3)
    assert response.standard_error == pytest.approx((5 / ROWS) ** 0.5, rel=0.15)
    assert np.isnan(response.quantile_changes).all()
    _, weak = answer(0)
    assert weak.interval == (-np.inf, np.inf)
    assert "is weak" in str(weak)


def test_the_front_door():
    x = Z + A
    table = {"x": x, "m": x + B, "y": x + B - 3 * Z + 0.5 * C}
    edges = [("x", "m"), ("m", "y"), ("u", "x"), ("u", "y")]
    response = ask(table, graph=edges, hidden=["u"], resamples=2)
    assert (response.method, response.through) == ("front door", ("m",))
    assert response.change == pytest.approx(2, abs=0.4)


@pytest.mark.parametrize(
    ("x", "values", "note"),
    [
        (X, [0, 9], "'x' = 9 lies outside the data"),
        (Z + 0.15 * A, [-1, 1], "little overlap at 'x' = -1, 1.* similar 'z'"),
        (Z + 0.05 * A > 0, None, "little overlap at 'x' = False, True"),
    ],
)
def test_extrapolation_gets_a_note(x, values, note):
    with pytest.warns(TableWarning, match=note):
        ask({**TABLE, "x": x}, values=values)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cause": "w"}, "`cause` names 'w'"),
        ({"outcome": "x"}, "both 'x'"),
        ({"graph": [("x", "y"), ("y", "x")]}, "cycle: 'x' → 'y' → 'x'"),
        ({"graph": [("x", "y"), ("w", "y")]}, "`graph` names 'w'"),
        ({"graph": [("x", "y"), ("flat", "y")]}, "'flat', which was set aside"),
        ({"graph": 7}, "`graph` must be"),
        ({"adjust": ["z"]}, "`graph` or `adjust`, not both"),
        ({"graph": None, "adjust": ["y"]}, "`adjust` names 'y', which is the cause or the outcome"),
        ({"exogenous": ["z"]}, "`exogenous` guides the search"),
        ({"graph": None, "tiers": [["y"], ["x"]]}, "takes 'x' to come before 'y'"),
        ({"hidden": ["u"]}, "`hidden` names 'u', which is not a node"),
        ({"hidden": ["z"]}, "not identified.*measure 'z'"),
        ({"graph": [("x", "z"), ("z", "y")], "by": "z"}, "`by` names 'z', which the cause acts on"),
        ({"weights": "z"}, "`weights` names 'z', which is missing, negative"),
        ({"population": "treated"}, "fewer than three usable rows"),
        ({"coverage": 90}, "`coverage` must lie"),
        ({"cause": ["x", "z"]}, "each of `values` must list a value for each"),
        ({"values": ["high"]}, "'high'.* finite number"),
        ({"values": []}, "`values` is empty"),
        ({"levels": [50]}, "between 0 and 1"),
    ],
)
def test_a_bad_question_is_named(options, message):
    table = {**TABLE, "flat": np.ones(ROWS)}
    with pytest.raises((ValueError, TypeError), match=message):
        ask(table, **options)


def test_exports_and_the_picture_hold_the_answer(confounded):
    record = json.loads(confounded.to_json())
    assert record["format_version"] == 1
    assert record["quantiles"] == confounded.quantiles.tolist()
    np.testing.assert_array_equal(confounded.to_pandas()["q0.9"], confounded.quantiles[:, 2])
    drawn = [line.get_ydata().tolist() for line in confounded.plot(kind="curves").lines]
    curves = [*confounded.quantiles.T, confounded.mean, confounded.observed_mean]
    assert drawn == [curve.tolist() for curve in curves]
    (bars,) = confounded.plot().collections
    intervals = [confounded.interval, *confounded.quantile_intervals]
    np.testing.assert_allclose([bar[:, 1] for bar in bars.get_segments()], intervals)


def test_the_command_takes_a_saved_graph(confounded, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(TABLE).to_csv("table.csv", index=False)
    (tmp_path / "graph.json").write_text(saved(CONFOUNDED, 0.95).to_json())
    command = "what-if table.csv x y --no-cache --graph"
    assert main(f"{command} graph.json --values -1 1 -o out.csv --plot fan.png".split()) == 0
    assert capsys.readouterr().out == f"{confounded}\n"
    np.testing.assert_allclose(pd.read_csv("out.csv"), confounded.to_pandas(), atol=1e-4)
    assert (tmp_path / "fan.png").read_bytes().startswith(b"\x89PNG")
    assert main(f"{command} table.csv".split()) == 1
    assert "cannot read a graph from 'table.csv': line 1" in capsys.readouterr().err


@pytest.mark.parametrize("form", ["tiers", "result", "json", "dot", "gml", "dagitty"])
def test_a_doubtful_link_that_knowledge_directs_still_leads_to_a_mediator(form, tmp_path):
    mediator = 0.1 * Z + A
    table, tiers = {"x": Z, "m": mediator, "y": Z + 2 * mediator + B}, [["x"], ["m"], ["y"]]
    found = discover(table, tiers=tiers)
    assert not found.to_networkx().edges["x", "m"]["decided"]
    options = {"tiers": tiers} if form == "tiers" else {"graph": found}
    if form not in ("tiers", "result"):
        options["graph"] = tmp_path / f"graph.{form}"
        options["graph"].write_text(getattr(found, f"to_{form}")())
    response = what_if(table, "x", "y", values=[-1, 1], **options)
    assert not response.adjusted_for
    assert response.interval[0] < 2 * np.polyfit(Z, table["y"], 1)[0] < response.interval[1]
