import numpy as np
import pandas as pd
import pytest

from qpejax import discover

pytestmark = pytest.mark.filterwarnings("error", "ignore::qpejax.tables.TableWarning")
X, OTHER, NOISE = np.random.default_rng(0).normal(size=(3, 4000))
Z = 0.8 * X + 0.6 * OTHER


def effect_of(x, y, **options):
    """Strength, slope and trend of x → y, beside z → y."""
    table = pd.DataFrame({"x": x, "z": Z, "y": y})
    found = discover(table, required=[("x", "y"), ("z", "y")], **options)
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
