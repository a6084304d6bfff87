"""`discover` and `what_if` with lags, and all that shows or stores their results."""

import json

import numpy as np
import pandas as pd
import pytest

from qpejax import Discovery, check_graph, discover, plot, read_graph, what_if
from qpejax.cli import main

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::qpejax.tables.TableWarning")]
ROWS = 500
U = np.random.default_rng(0).normal(size=(3, ROWS))


@pytest.fixture(scope="module")
def shop():
    """Ads raise sales by 2 after two days, and half of each day's sales carry over."""
    ads, sales = U[0].copy(), U[1].copy()
    for day in range(2, ROWS):
        ads[day] += 0.2 * sales[day - 1]
        sales[day] += 2 * ads[day - 2] + 0.5 * sales[day - 1] - 0.4 * sales[day - 3] * (day > 2)
    date = pd.date_range("2021-01-01", periods=ROWS)
    return pd.DataFrame({"date": date, "ads": ads, "sales": sales, "other": U[2]})


@pytest.fixture(scope="module")
def found(shop):
    return discover(shop, lags=3)


def links(found):
    edges = found.to_pandas().query("cause != effect")
    return set(edges[["cause", "effect", "lag"]].itertuples(index=False, name=None))


def test_each_link_has_its_lag_and_slope(found):
    assert links(found) == {("ads", "sales", 2), ("sales", "ads", 1)}
    assert (found.names, found.adjacency.any()) == (("ads", "sales", "other"), False)
    assert found.lagged[1, 0, 1]
    assert found.to_pandas().query("lag == 2").slope.item() == pytest.approx(2, abs=0.2)
    assert "ads → sales   lag 2" in str(found)
    median = found.curves["ads", "sales", 2]
    assert np.polyfit(median["values"], median["lines"]["50%"], 1)[0] == pytest.approx(2, abs=0.3)


def test_the_order_of_the_rows_changes_nothing(shop, found):
    shuffled = discover(shop.sample(frac=1, random_state=0), lags=3)
    np.testing.assert_allclose(shuffled.lagged_confidence, found.lagged_confidence, atol=1e-3)


def test_each_group_has_its_own_level(shop, found):
    store = np.arange(ROWS) // 100
    panel = shop.assign(store=store, date=shop.date[np.arange(ROWS) % 100].to_numpy())
    panel[["ads", "other"]] += 5.0 * np.array([0, 3, 1, 4, 2])[store, None]
    assert links(discover(panel, lags=3, group="store")) == links(found)


def test_a_saved_result_opens_whole(found):
    opened = Discovery.from_json(found.to_json())
    assert (opened.to_json(), str(opened)) == (found.to_json(), str(found))
    assert json.loads(found.to_json())["edges"] == []


@pytest.mark.parametrize("kind", ["json", "csv", "dot", "gml", "dagitty"])
def test_every_export_keeps_the_lags_and_none_passes_for_a_graph_without(
    kind, shop, found, tmp_path
):
    path = tmp_path / f"found.{kind}"
    path.write_text(getattr(found, f"to_{kind}")(), "utf-8")
    graph = read_graph(path)
    assert (graph.graph["lags"], {*graph} <= {*found.names}) == (3, True)
    with pytest.raises(ValueError, match="`graph` has lags"):
        check_graph(shop, path)


def test_the_picture_shows_feedback_with_its_lags(found):
    texts = [text.get_text() for text in plot.graph(found, around="ads").texts]
    assert texts == ["ads", "sales", "+ lag 2", "+ lag 1", "+ rises"]
    assert "Own past: sales" in plot.graph(found).texts[-1].get_text()


def test_the_change_at_each_step_is_the_impulse_response(shop):
    response = what_if(shop, "ads", "sales", adjust=[], values=[-1, 1], lags=3, horizon=3)
    for step, truth in zip(response.over_time, [0, 0, 4, 2], strict=True):
        assert abs(step.change - truth) < 3 * step.standard_error < 1.5
    assert response.change == response.over_time[3].change
    assert sorted(set(response.to_pandas().step)) == [0, 1, 2, 3]
    assert response.plot().lines


def test_a_graph_brings_its_lags_along(shop, found):
    response = what_if(shop, "ads", "sales", graph=found, values=[0, 1], horizon=2)
    assert response.lags == 3
    assert abs(response.change - 2) < 3 * response.standard_error < 0.75


@pytest.mark.parametrize(
    ("options", "message"),
    [({"horizon": 2}, "`horizon` needs `lags`"), ({"lags": 3, "horizon": 490}, "`horizon` is 490")],
)
def test_impossible_horizons_are_refused(shop, options, message):
    with pytest.raises(ValueError, match=message):
        what_if(shop, "ads", "sales", adjust=[], **options)


def test_the_weekday_is_no_effect_and_no_missing_link(shop):
    weekend = shop.date.dt.day_of_week >= 5
    table = shop.assign(ads=2 * weekend + 0.6 * U[0], sales=3 * weekend + U[1])
    assert abs(what_if(table, "ads", "sales", adjust=[], values=[0, 2]).change) < 0.5
    graph = [("other", "ads"), ("other", "sales")]
    assert check_graph(table, graph).consistent
    assert check_graph(table.drop(columns="date").sample(frac=1, random_state=0), graph).missing


def test_the_command_takes_lags_and_time(shop, found, tmp_path, capsys):
    shop[::-1].to_csv(path := tmp_path / "shop.csv", index=False)
    line = ["discover", str(path), "--no-cache", "--json", "--time", "date", "--lags"]
    assert main([*line, "3", "--columns", "ads", "sales", "other"]) == 0
    assert links(Discovery.from_json(capsys.readouterr().out)) == links(found)
    assert main([*line, "400"]) == 1
    assert "`lags` is 400, which is too many" in capsys.readouterr().err
