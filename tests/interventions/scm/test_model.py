"""What a fitted system answers, against the system that made its data."""

import chex
import jax
import numpy as np
import pytest
from scipy.stats import norm

pytestmark = pytest.mark.slow

KEY = jax.random.key(1)
AGE, DOSE, BLOOD, RELIEF, SITE, CURED, VISITS, COST = range(8)
ROWS = 20_000


@pytest.mark.parametrize("dose", [-1.0, 1.0])
def test_interventions_match_the_truth(model, clinic, dose):
    drawn, truth = model.sample(KEY, ROWS, do={DOSE: dose}), clinic.rows(200_000, dose)
    spread = truth.std(0) + 1e-6
    assert (np.abs(np.mean(drawn, 0) - truth.mean(0)) < 0.1 * spread).all()
    for column in (AGE, BLOOD, RELIEF, COST):
        found, wanted = (np.quantile(rows[:, column], [0.1, 0.9]) for rows in (drawn, truth))
        np.testing.assert_allclose(found, wanted, atol=0.15 * spread[column])


def test_samples_are_values_that_can_occur(model, data):
    drawn = np.asarray(model.sample(KEY, ROWS, do={DOSE: 0.0}))
    chex.assert_shape(drawn, (ROWS, 8))
    assert set(drawn[:, CURED]) == {0, 1}
    np.testing.assert_allclose(
        np.bincount(drawn[:, SITE].astype(int)) / ROWS,
        np.bincount(data[:, SITE].astype(int)) / len(data),
        atol=0.02,
    )
    np.testing.assert_array_equal(drawn[:, VISITS], np.abs(drawn[:, VISITS].round()))
    assert drawn[:, COST].min() == 0
    assert np.mean(drawn[drawn[:, CURED] == 0, COST] == 0) == pytest.approx(norm.cdf(0.5), abs=0.03)


def test_a_category_is_set_by_its_code(model):
    cured = [np.mean(model.sample(KEY, ROWS, do={SITE: code})[:, CURED]) for code in range(3)]
    np.testing.assert_allclose(cured, [0.5, 0.764, 0.315], atol=0.04)  # E expit(dose + effect).
    assert np.isnan(model.sample(KEY, ROWS, do={SITE: 3})).all()


def test_the_mean_has_a_gradient_even_through_discrete_columns(model, clinic):
    slopes = jax.jacfwd(lambda dose: model.mean(KEY, ROWS, do={DOSE: dose}))(0.0)
    above, below = (clinic.rows(400_000, dose).mean(0) for dose in (0.1, -0.1))
    np.testing.assert_allclose(slopes, (above - below) / 0.2, rtol=0.2)


def test_counterfactuals_match_the_true_ones(model, clinic, data):
    found, truth = (
        np.asarray(model.counterfactual(data, do={DOSE: 0.5})),
        clinic.rows(len(data), 0.5),
    )
    for column in (BLOOD, RELIEF):
        error, shift = (np.abs(rows - truth)[:, column].mean() for rows in (found, data))
        assert error < 0.08 * shift
    # A higher dose cures whoever a lower one did, and the reverse.
    raised = data[:, DOSE] < 0.5
    assert (np.where(raised, 1, -1) * (found - data)[:, CURED] >= 0).all()
    np.testing.assert_array_equal(found[:, [AGE, SITE]], np.float32(data[:, [AGE, SITE]]))


def test_a_key_spreads_counterfactual_levels_as_they_should_be(model, clinic, data):
    found = np.asarray(model.counterfactual(data, do={AGE: 1.5}, key=KEY))
    shares = np.exp([0, 1.5, -1.5]) / np.exp([0, 1.5, -1.5]).sum()
    np.testing.assert_allclose(
        np.bincount(found[:, SITE].astype(int)) / len(data), shares, atol=0.04
    )


def test_setting_a_cause_to_its_own_value_returns_the_row(model, data):
    def moved(by):
        return model.counterfactual(data, do={DOSE: np.float32(data[:, DOSE]) + by})

    rows, slopes = jax.jvp(moved, (0.0,), (1.0,))
    np.testing.assert_array_equal(rows, np.float32(data))
    np.testing.assert_allclose(slopes[:, BLOOD], model.qpe(data, DOSE, BLOOD), atol=1e-3)


def test_a_gap_spreads_only_to_what_depends_on_it(model, data):
    rows = data.copy()
    rows[0, AGE], rows[1, DOSE], rows[2, VISITS] = np.nan, np.nan, np.nan
    gaps = [
        np.flatnonzero(np.isnan(row)).tolist()
        for row in model.counterfactual(rows, do={DOSE: 0.5})[:4]
    ]
    assert gaps == [[AGE, RELIEF], [BLOOD, RELIEF, CURED, VISITS, COST], [VISITS], []]


def test_the_qpe_is_the_slope_of_each_quantile(model, data):
    dose, inner = data[:, DOSE], np.abs(data[:, DOSE]) < 1.5
    for level in (0.1, 0.9):
        truth = np.cos(dose) + 0.12 * np.exp(0.3 * dose) * norm.ppf(level)
        assert np.abs(model.qpe(data, DOSE, BLOOD, level=level) - truth)[inner].mean() < 0.08
    np.testing.assert_allclose(model.qpe(data, AGE, RELIEF), -1.5, atol=0.15)
    assert not np.any(model.qpe(data, DOSE, RELIEF))
    assert np.isnan(model.qpe(data, DOSE, CURED)).all()


@pytest.mark.parametrize(
    ("do", "error", "message"),
    [
        ({8: 0.0}, ValueError, "`do` names column 8"),
        ({"dose": 0.0}, TypeError, "by its index"),
        ({1: np.zeros(3)}, ValueError, r"`do\[1\]` must have shape"),
        ([1, 0.0], TypeError, "`do` must be a dict"),
    ],
)
def test_a_bad_setting_is_named(model, do, error, message):
    with pytest.raises(error, match=message):
        model.sample(KEY, 10, do=do)
