"""`what_if` against known models. Every table here shares the same few compiled programs."""

import json
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import norm

from qpejax import Discovery, what_if
from qpejax.cli import main
from qpejax.tables import TableWarning

ROWS = 1000
Z, A, B, C = np.random.default_rng(0).normal(size=(4, ROWS))
X = 0.6 * Z + 0.8 * A
CONFOUNDED = [("z", "x"), ("z", "y"), ("x", "y")]
TABLE = {"z": Z, "x": X, "y": X - 2 * Z + B}
ask = partial(what_if, cause="x", outcome="y", graph=CONFOUNDED, values=[-1, 1], resamples=2)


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
    return ask(TABLE, resamples=10)


def test_a_confounder_is_adjusted_for(confounded):
    low, high = confounded.interval
    assert low < 2 < high
    assert (high - low) / 2 == pytest.approx(
        1.645 * 2 / 0.8 / ROWS**0.5, rel=0.5
    )  # Least squares'.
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
    np.testing.assert_allclose(response.quantiles, truth, atol=0.2)
    assert abs(response.change) < 0.15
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
    assert response.change == pytest.approx(2, abs=0.25)


def test_rows_that_belong_together_widen_the_interval():
    subject = np.arange(ROWS) // 25
    table = {"id": subject, "x": A[subject] + 0.3 * Z, "y": B[subject] + 0.3 * C}
    with pytest.warns(TableWarning):
        low, high = ask(table, graph=[("x", "y")], group="id", resamples=6).interval
    assert (high - low) / 2 > 2.5 * 1.645 * 2 / ROWS**0.5


def test_engels_budgets_agree_with_quantile_regression():
    table = pytest.importorskip("statsmodels.datasets.engel").load_pandas().data
    quartiles = table.income.quantile([0.25, 0.75]).to_numpy()
    response = ask(table.set_axis(["x", "y"], axis=1), graph=[("x", "y")], values=quartiles)
    slopes = np.diff(response.quantiles, axis=0)[0] / np.diff(quartiles)
    np.testing.assert_allclose(slopes, [0.40, 0.56, 0.69], atol=0.1)


def test_undecided_edges_give_the_other_readings():
    with pytest.warns(TableWarning, match="undecided"):
        response = ask(TABLE, graph=saved(CONFOUNDED, 0.6))
    others = dict(zip(response.other_readings, response.other_changes, strict=True))
    assert others["x → z"] == pytest.approx(2 * (1 - 2 * 0.6), abs=0.25)  # z is then a mediator.
    assert 0 in others.values()
    assert ask(TABLE, graph=saved(CONFOUNDED, 0.95)).other_changes == ()


def test_no_path_is_no_change_unless_a_whole_chain_turns():
    table = {"x": A, "z": A + B, "y": A + B + C}
    with pytest.warns(TableWarning) as caught:
        response = ask(table, graph=saved([("y", "z"), ("z", "x")], 0.5))
    assert "'x' does not lead to 'y'" in str(caught[-1].message)
    assert (response.change, response.interval) == (0, (0, 0))
    np.testing.assert_allclose(response.mean, table["y"].mean())
    assert response.other_changes == pytest.approx([2], abs=0.25)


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
        ({"graph": "graph.json"}, "`graph` must be"),
        ({"outcome": "site"}, "'site' has no mean"),
        ({"values": ["high"]}, "'high'.* finite number"),
        ({"values": []}, "`values` is empty"),
        ({"levels": [50]}, "between 0 and 1"),
    ],
)
def test_a_bad_question_is_named(options, message):
    table = {**TABLE, "flat": np.ones(ROWS), "site": np.array(list("abc"))[np.digitize(C, [-1, 1])]}
    with pytest.raises((ValueError, TypeError), match=message):
        ask(table, **options)


def test_exports_and_the_picture_hold_the_answer(confounded):
    record = json.loads(confounded.to_json())
    assert record["format_version"] == 1
    assert record["quantiles"] == confounded.quantiles.tolist()
    np.testing.assert_array_equal(confounded.to_pandas()["q0.9"], confounded.quantiles[:, 2])
    drawn = [line.get_ydata().tolist() for line in confounded.plot().lines]
    curves = [*confounded.quantiles.T, confounded.mean, confounded.observed_mean]
    assert drawn == [curve.tolist() for curve in curves]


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
    assert "--graph cannot open 'table.csv'" in capsys.readouterr().err
