import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import expon, norm

from qpejax import Discovery, discover

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("error", "ignore::qpejax.tables.TableWarning"),
]
X, OTHER, NOISE = np.random.default_rng(0).normal(size=(3, 4000))
Z = 0.8 * X + 0.6 * OTHER
LEVELS = np.array([[0.1], [0.5], [0.9]])
U = norm.ppf(LEVELS)
SKEWED = expon.ppf(norm.cdf(NOISE))


def search(x, y, **options):
    table = pd.DataFrame({"x": x, "z": Z, "y": y})
    return discover(table, required=[("x", "y"), ("z", "y")], **options)


def effect_of(x, y, **options):
    """Strength, slope and trend of x → y, beside z → y."""
    found = search(x, y, **options)
    return [each[0, 2] for each in (found.strength, found.slope, found.trend)]


def test_a_straight_line_has_its_coefficient_and_partial_correlation():
    strength, slope, trend = effect_of(1e9 + 10 * X, -X + 2 * Z + NOISE)
    assert strength == pytest.approx(0.6 / np.sqrt(0.6**2 + 1), abs=0.03)
    assert (slope, trend) == (pytest.approx(-0.1, abs=0.006), "falls")


@pytest.mark.parametrize(
    ("y", "slope", "trend"),
    [
        (np.tanh(2 * X) + 0.3 * NOISE, np.mean(2 / np.cosh(2 * X) ** 2), "rises"),
        (X**2 + NOISE, 0, "bends"),
        (np.sin(2 * X) + 0.3 * NOISE, 2 * np.exp(-2), "bends"),
        (np.exp(X / 2) * NOISE, 0, "spread only"),
        (X + np.exp(X / 2) * NOISE, 1, "rises"),
        (X + NOISE > 0, 1 / np.sqrt(4 * np.pi), "rises"),
        (NOISE, 0, "unclear"),
    ],
)
def test_slope_is_the_mean_derivative_and_trend_the_shape(y, slope, trend):
    assert effect_of(X, y)[1:] == [pytest.approx(slope, abs=0.08), trend]


def test_strength_ranks_effects_on_the_mean_and_on_the_spread_alike():
    outcomes = NOISE, np.exp(X / 5) * NOISE, np.exp(X / 2) * NOISE, 2 * X**2 + NOISE
    strengths = [effect_of(X, y)[0] for y in outcomes]
    assert strengths == sorted(strengths)
    assert strengths[0] < 0.05 < strengths[1]


def test_a_category_has_a_strength_and_no_slope():
    site = np.array(["a", "b", "c"])[np.digitize(OTHER + NOISE[::-1], [-1, 1])]
    for x, y in ((site, 2.0 * (site == "b") + NOISE), (NOISE[::-1], site)):
        strength, slope, trend = effect_of(x, y)
        assert (strength > 0.5, np.isnan(slope), trend) == (True, True, "differs")


def test_a_yes_or_no_cause_has_the_difference_as_its_slope():
    assert effect_of(X > 0, 3 * (X > 0) + Z + NOISE)[1] == pytest.approx(3, abs=0.15)


def test_gaps_and_rows_where_the_effect_was_set_are_left_out():
    was_set = np.arange(4000) % 2 == 0
    x, y = np.where(np.arange(4000) % 7, X, np.nan), np.where(was_set, NOISE, 2 * X + NOISE)
    assert effect_of(x, y, interventions={"y": was_set})[1] == pytest.approx(2, abs=0.12)


def test_the_slope_is_the_mean_derivative_under_an_interaction():
    assert effect_of(X, (X + 1) * (Z + 1) + NOISE)[1] == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("seed", range(3))
def test_a_pure_interaction_neither_rises_nor_falls(seed):
    x, noise = np.random.default_rng(seed + 1).normal(size=(2, 4000))
    assert effect_of(x, x * Z + 0.5 * noise)[2] in ("unclear", "spread only")


def test_each_column_has_its_kind_and_keeps_it_when_saved():
    random = np.random.default_rng(1)
    table = {
        "continuous": np.round(170 + 8 * X, 1),
        "binary": np.where(OTHER > 0, "f", "m"),
        "ordinal": np.digitize(NOISE, [-1, 0, 1]) + 1,
        "count": random.poisson(12, 4000),
        "categorical": random.choice(list("abc"), 4000),
        "spiked": np.maximum(random.normal(size=4000), 0),
    }
    found = discover(table)
    assert found.kinds == {name: name for name in table}
    assert type(found).from_json(found.to_json()).kinds == found.kinds


def test_an_outlier_that_the_search_leaves_out_is_noted():
    found = discover({"x": np.append(X[1:], 12), "y": X + NOISE})
    assert "took 1 of the values in 'x' as missing, such as 12" in found.notes[0]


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


def test_a_curve_stops_before_it_leaves_the_data():
    # With z held fixed, x could move y much further than it ever goes.
    x = Z + 0.1 * OTHER[::-1]
    y = 10 * (x - Z) + 0.2 * NOISE
    _, values, lines = curve(x, y)
    assert 1 < len(values) < 10
    np.testing.assert_allclose(np.diff(lines) / np.diff(values)[None], 10, rtol=0.3)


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
