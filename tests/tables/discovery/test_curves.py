"""Each edge's curves, against the true conditional quantiles, means and shares."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import expon, norm

from qpejax import Discovery, discover

pytestmark = pytest.mark.filterwarnings("error", "ignore::qpejax.tables.TableWarning")
X, OTHER, NOISE = np.random.default_rng(0).normal(size=(3, 4000))
Z = 0.8 * X + 0.6 * OTHER
LEVELS = np.array([[0.1], [0.5], [0.9]])
U = norm.ppf(LEVELS)
SKEWED = expon.ppf(norm.cdf(NOISE))


def search(x, y):
    return discover(pd.DataFrame({"x": x, "z": Z, "y": y}), required=[("x", "y"), ("z", "y")])


def curve(x, y):
    found = search(x, y).curves["x", "y"]
    return found, np.array(found["values"]), np.array(list(found["lines"].values()))


@pytest.mark.parametrize(
    ("x", "y", "truth"),
    [
        # Without z held fixed, y would rise with x.
        (1e9 + 10 * X, 500 - X + 2 * Z + NOISE, lambda x: 500 - (x - 1e9) / 10 + U),
        (X, X**2 + NOISE, lambda x: x**2 + U),
        (X, np.exp(X / 2) * NOISE, lambda x: np.exp(x / 2) * U),
        (X, np.exp(Z / 2) * NOISE, lambda x: np.exp(1 / 8) * U + 0 * x),
        (X, (X + NOISE) ** 3, lambda x: (x + U) ** 3),
        (X, np.maximum(X + NOISE, 0), lambda x: np.maximum(x + U, 0)),
        (-np.exp(X / 2), np.exp(X / 2) + SKEWED, lambda x: expon.ppf(LEVELS) - x),
        (np.exp(X / 2), np.exp(X / 2) - SKEWED, lambda x: x - expon.ppf(1 - LEVELS)),
    ],
)
def test_the_quantiles_are_the_true_ones_with_the_other_cause_held_fixed(x, y, truth):
    found, values, lines = curve(x, y)
    assert (found["statistic"], list(found["lines"])) == ("quantiles", ["10%", "50%", "90%"])
    np.testing.assert_allclose(values[[0, -1]], np.quantile(x, [0.05, 0.95]), atol=np.std(x) / 100)
    np.testing.assert_allclose(lines, truth(values), atol=0.1 * np.ptp(truth(values)))


def test_a_yes_or_no_effect_has_the_share_of_its_second_level():
    found, values, lines = curve(X, np.where(X + NOISE > 1, "cured", "ill"))
    assert (found["statistic"], list(found["lines"])) == ("shares", ["ill"])
    np.testing.assert_allclose(lines[0], norm.cdf(1 - values), atol=0.05)


def test_a_category_has_a_share_for_each_label():
    found, values, lines = curve(X, np.array(["b", "c", "a"])[np.digitize(X + NOISE, [-1, 0])])
    below = norm.cdf(np.array([[-1], [0]]) - values)
    truth = {"b": below[0], "c": below[1] - below[0], "a": 1 - below[1]}
    np.testing.assert_allclose(lines, [truth[label] for label in found["lines"]], atol=0.06)
    assert len(lines) == 3


def test_a_rating_has_its_mean():
    found, values, lines = curve(X, 5 - np.digitize(X + NOISE, [-2, -1, 0, 0.5]))
    truth = 1 + norm.cdf(np.array([[-2], [-1], [0], [0.5]]) - values).sum(0)
    assert found["statistic"] == "mean"
    np.testing.assert_allclose(lines[0], truth, atol=0.12)


def test_a_cause_keeps_its_labels_and_a_level_of_a_few_rows_is_not_given_away():
    site = np.array(["c", "a", "b"], object)[np.digitize(NOISE[::-1], [-1, -0.3])]
    site[:3] = "rare"
    means = {"a": 4, "b": 0, "c": -2, "rare": 1}
    _, values, lines = curve(site, pd.Series(site).map(means) + Z + NOISE)
    assert sorted(values) == ["a", "b", "c"]
    np.testing.assert_allclose(lines, U + [means[label] for label in values], atol=0.2)


def test_an_edge_that_only_all_rows_show_has_its_straight_line():
    x, z, noise = np.random.default_rng(2).normal(size=(3, 60_000))
    found = discover({"x": 10 * x, "z": z, "y": 7 - 0.03 * x + noise}, tiers=[["x", "z"], ["y"]])
    line = found.curves["x", "y"]
    assert line["statistic"] == "mean"
    truth = 7 - 0.003 * np.array(line["values"])
    np.testing.assert_allclose(line["lines"]["mean"], truth, atol=0.02)


def test_a_saved_result_has_the_curves_and_the_knowledge_but_no_cell():
    y = X**2 + NOISE
    found = search(X, y)
    opened = Discovery.from_json(found.to_json())
    assert (opened.curves, len(opened.curves)) == (found.curves, found.adjacency.sum())
    assert opened.knowledge == {"required": [["x", "y"], ["z", "y"]]}
    numbers = []
    json.loads(found.to_json(), parse_float=lambda text: numbers.append(float(text)))
    assert 200 < len(numbers) < 300
    assert not set(np.round(numbers, 7)) & set(np.round([X, Z, y], 7).ravel())
