"""Gaps, experiments, units, bad data and composition. Most cases share one compiled program."""

from functools import partial

import jax
import numpy as np
import pytest

from qpejax import Status, fit_model, sweep

pytestmark = pytest.mark.slow

KEY = jax.random.key(1)
AGE, DOSE, BLOOD, RELIEF, SITE, CURED, VISITS, COST = range(8)
EDGE = np.array([[0, 1], [0, 0]])


def relief_slope(model, data):
    return np.median(model.check().qpe(data, BLOOD, RELIEF))


def test_what_does_not_count_may_hold_anything(clinic, data):
    random = np.random.default_rng(1)
    mask, observed = random.random(len(data)) < 0.9, random.random(data.shape) < 0.9
    counts = mask[:, None] & observed
    first, second = (
        clinic.fit(np.where(counts, data, filler), mask=mask, observed=observed)
        for filler in (np.nan, 1e30)
    )
    np.testing.assert_array_equal(first.qpe(data, BLOOD, RELIEF), second.qpe(data, BLOOD, RELIEF))
    assert relief_slope(first, data) == pytest.approx(2, abs=0.05)


def test_a_cell_that_was_set_is_no_effect(clinic, data):
    intervened, changed = np.zeros(data.shape, bool), data.copy()
    intervened[::2, RELIEF], changed[::2, RELIEF] = True, 7.0
    assert relief_slope(clinic.fit(changed, intervened=intervened), data) == pytest.approx(
        2, abs=0.05
    )


def test_units_and_the_order_of_rows_change_nothing(clinic, data, model):
    scale, offset = np.ones(8), np.zeros(8)
    scale[[BLOOD, RELIEF]], offset[BLOOD] = (1e3, 1e-20), 1.7e12
    other = clinic.fit((data * scale + offset)[::-1])
    slopes = other.qpe(data * scale + offset, DOSE, BLOOD) / 1e3
    assert np.abs(slopes - model.qpe(data, DOSE, BLOOD)).mean() < 0.01
    assert relief_slope(other, data * scale + offset) * 1e23 == pytest.approx(2, abs=0.05)


def test_an_outlier_is_a_missing_value(clinic, data):
    wild, observed = data.copy(), np.ones(data.shape, bool)
    wild[0, BLOOD], wild[1, RELIEF] = 1e9, -1e9
    observed[0, BLOOD] = observed[1, RELIEF] = False
    model, masked = clinic.fit(wild), clinic.fit(data, observed=observed)
    np.testing.assert_array_equal(model.qpe(data, BLOOD, RELIEF), masked.qpe(data, BLOOD, RELIEF))
    assert relief_slope(model, data) == pytest.approx(2, abs=0.05)


def test_a_rare_code_or_a_distant_experiment_is_no_outlier(clinic, data):
    changed, intervened = data.copy(), np.zeros(data.shape, bool)
    changed[0, SITE] = 99
    # Only these rows show what so high a dose does, and it is not what the others suggest.
    changed[1:21, DOSE], intervened[1:21, DOSE] = 40, True
    changed[1:21, BLOOD] = np.linspace(-1.5, -0.5, 20)
    model = clinic.fit(changed, intervened=intervened).check()
    blood = model.counterfactual(data, do={DOSE: 40.0})[:, BLOOD]
    assert np.median(blood) == pytest.approx(-1, abs=0.5)
    assert np.isfinite(model.counterfactual(data, do={SITE: 99.0})).all()


@pytest.mark.parametrize(
    ("column", "values", "masks", "status"),
    [
        (AGE, np.inf, {}, Status.NON_FINITE),
        (AGE, 3.0, {}, Status.CONSTANT_COLUMN),
        (SITE, np.arange(40) % 2 + 0.5, {}, Status.INVALID_CODES),
        (SITE, np.arange(40) % 17, {}, Status.TOO_MANY_CATEGORIES),
        (AGE, np.nan, {"observed": np.arange(8) != AGE}, Status.EMPTY_COLUMN),
        (AGE, np.arange(40), {"intervened": np.arange(8) == AGE}, Status.ALWAYS_SET),
    ],
)
def test_bad_values_set_a_status(clinic, data, column, values, masks, status):
    bad = data[:40].copy()
    bad[:, column] = values
    model = clinic.fit(
        bad, steps=20, **{name: np.tile(row, (40, 1)) for name, row in masks.items()}
    )
    assert model.status == status
    assert np.isnan(model.qpe(data, BLOOD, RELIEF)).all()


def test_a_bad_graph_is_named(data):
    with pytest.raises(ValueError, match="cycle: (0 → 1 → 0|1 → 0 → 1)"):
        fit_model(KEY, data[:, :2], EDGE + EDGE.T)
    with pytest.raises(ValueError, match=r"`adjacency` must have shape \(8, 8\)"):
        fit_model(KEY, data, EDGE)


def test_a_sweep_fits_each_table_and_spares_the_rest():
    x, noise = np.random.default_rng(0).normal(size=(2, 120))
    tables = [
        np.c_[x, slope * x + 0.1 * noise][:rows] for slope, rows in ((1, 120), (-2, 90), (1, 120))
    ]
    graphs = [EDGE, EDGE, EDGE + EDGE.T]
    models = sweep(partial(fit_model, steps=50), jax.random.split(KEY, 3), tables, graphs)
    assert models.status.tolist() == [Status.OK, Status.OK, Status.CYCLIC_GRAPH]
    slopes = jax.vmap(lambda model: model.qpe(np.zeros((1, 2)), 0, 1, level=0.5))(models)
    np.testing.assert_allclose(slopes[:, 0], [1, -2, np.nan], atol=0.05)
    with pytest.raises(ValueError, match="batch of models"):
        models.sample(KEY, 5)
