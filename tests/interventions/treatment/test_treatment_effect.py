"""`treatment_effect` against closed forms. Nearly all calls share one compiled program."""

from functools import partial

import jax
import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import expit

from qpejax import Status, treatment_effect
from qpejax.conditionals import glm
from qpejax.core import blocks
from qpejax.core.compile import quickly_compiled
from qpejax.interventions.treatment.errors import critical_value

pytestmark = pytest.mark.slow

ROWS, WIDTH = 1000, 8
RANDOM = np.random.default_rng(0)
Z, W, A, B = RANDOM.normal(size=(4, ROWS))
TREATED = 1.0 * (RANDOM.random(ROWS) < expit(Z))
DOSE = 0.6 * Z + 0.8 * A
SITE = np.arange(ROWS) % 100


def padded(columns, dtype=float):
    table = np.zeros((ROWS, WIDTH), dtype)
    for place, column in enumerate(columns):
        table[:, place] = column
    return table


def effect(cause, outcome, *covariates, values=(0, 1), **options):
    with quickly_compiled(0):
        found = treatment_effect(cause, outcome, padded(covariates), values=values, **options)
    return jax.device_get(found)


def assert_covers(found, truth, most_error):
    assert found.standard_error < most_error
    assert abs(found.change - truth) < 3 * found.standard_error


def test_without_covariates_it_compares_two_samples():
    outcome = TREATED + np.exp(B)
    found, arms = effect(TREATED, outcome), [outcome[arm == TREATED] for arm in (0, 1)]
    np.testing.assert_allclose(found.mean, [arm.mean() for arm in arms], rtol=1e-4)
    welch = np.sqrt(sum(arm.var(ddof=1) / len(arm) for arm in arms))
    residuals = np.concatenate([arm - arm.mean() for arm in arms])
    event = (residuals**4).sum() / (residuals**2).sum()  # The square of one more, in each arm.
    unseen = sum(event / (len(arm) + 2) ** 2 for arm in arms)
    assert found.standard_error == pytest.approx(np.sqrt(welch**2 + unseen), rel=0.01)
    samples = [np.quantile(arm, [0.1, 0.5, 0.9], method="inverted_cdf") for arm in arms]
    np.testing.assert_allclose(found.quantiles, samples, atol=0.03)


def test_a_curved_confounder_and_an_effect_that_differs_by_quantile():
    found = effect(TREATED, np.abs(Z) * 2 + TREATED * (1 + B) + B, Z, W)
    assert_covers(found, 1, 0.13)
    z, b = np.random.default_rng(1).normal(size=(2, 10**6))
    low, high = (np.quantile(2 * abs(z) + t * (1 + b) + b, [0.1, 0.5, 0.9]) for t in (0, 1))
    assert (np.abs(found.quantile_changes - (high - low)) < 3 * found.quantile_errors).all()
    assert found.quantile_intervals[0, 1] < found.quantile_intervals[2, 0]


def test_a_continuous_cause_with_an_interaction():
    found = effect(DOSE, DOSE**2 + DOSE * (1 + 2 * Z) - 3 * Z + 0.5 * B, Z, values=(0, 1))
    assert_covers(found, 2, 0.12)


def test_a_category_is_set_by_level():
    arm = np.digitize(DOSE, [-0.5, 0.5])
    outcome = np.array([0, 5, 1])[arm] + 2 * Z + B
    assert_covers(effect(arm, outcome, Z, values=(2, 1), categorical_cause=True), 4, 0.15)
    unseen = effect(arm, outcome, Z, values=(0, 1.5), categorical_cause=True)
    assert unseen.status == Status.UNSEEN_VALUE


def test_a_binary_outcome():
    found = effect(DOSE, stats.norm.cdf(B) < expit(DOSE - 2 * Z), Z, values=(-1, 1))
    assert_covers(found, (expit(1 - 2 * Z) - expit(-1 - 2 * Z)).mean(), 0.05)
    assert set(found.quantiles.ravel()) == {0, 1}


def test_a_quantile_in_a_spike_is_that_value():
    found = effect(TREATED, np.maximum(Z + TREATED + B, 0), Z)
    assert found.quantiles[:, 0].tolist() == [0, 0]


def test_the_treated_and_weights_change_the_population():
    rich = Z > 0
    outcome, weights = TREATED * 4 * rich + 0.3 * B, np.where(rich, 3.0, 1.0)
    on_treated = effect(TREATED, outcome, rich, population="treated")
    assert on_treated.change == pytest.approx(4 * rich[TREATED == 1].mean(), abs=0.06)
    weighted = effect(TREATED, outcome, rich, weights=weights)
    assert weighted.change == pytest.approx(4 * np.average(rich, weights=weights), abs=0.06)
    scaled = effect(TREATED, outcome, rich, weights=1e6 * weights)
    assert scaled.standard_error == pytest.approx(weighted.standard_error, rel=1e-3)


def test_groups_and_many_levels_are_compared_within():
    cause, outcome = TREATED * (W[SITE] > 0) + (A > 1) * (W[SITE] <= 0), 3 * W[SITE] + B
    dummies = np.column_stack([cause, np.eye(100)[SITE]])
    fixed = sm.OLS(outcome, dummies).fit(cov_type="HC2")
    by_group = effect(cause, outcome, groups=SITE)
    by_level = effect(cause, outcome, 7 * SITE + 1000, categorical=np.arange(WIDTH) == 0)
    assert by_group.within_groups
    for found in (by_group, by_level):
        assert found.change == pytest.approx(fixed.params[0], abs=0.5 * fixed.bse[0])
        assert found.standard_error == pytest.approx(fixed.bse[0], rel=0.25)


def test_a_cause_that_is_constant_in_its_group_gets_clustered_errors():
    cause, outcome = TREATED[SITE], W[SITE] + 0.3 * B
    fit = sm.OLS(outcome, sm.add_constant(cause)).fit(cov_type="cluster", cov_kwds={"groups": SITE})
    found = effect(cause, outcome, groups=SITE)
    assert not found.within_groups
    assert found.standard_error == pytest.approx(fit.bse[1], rel=0.03)


def test_rows_that_lack_a_confounder_are_dropped_and_others_kept():
    known = padded([A < 0.5, np.roll(A, 1) < 0.5], bool)
    z, w = (np.where(known[:, at], column, np.nan) for at, column in enumerate((Z, W)))
    found = effect(TREATED, 3 * Z + W + B, z, w, observed=known)
    assert found.rows == known[:, 0].sum()
    assert_covers(found, 0, 0.12)


def test_robustness_is_that_of_cinelli_and_hazlett():
    cause = 1.0 * (0.3 * Z + A > 0)
    outcome = 0.5 * cause + Z + B
    fit = sm.OLS(outcome, sm.add_constant(np.column_stack([cause, Z, W]))).fit()
    f = fit.tvalues[1] / fit.df_resid**0.5
    found = effect(cause, outcome, Z, W)
    assert found.robustness == pytest.approx((np.sqrt(f**4 + 4 * f**2) - f**2) / 2, rel=0.05)
    assert found.strengths[0] > 0.05 > 0.01 > found.strengths[1]


def test_units_signs_order_and_masked_rows_change_nothing():
    outcome, kept = np.sin(DOSE) + Z * W + B, np.arange(ROWS) < 800
    plain = effect(DOSE, outcome, Z, W, mask=kept)
    order = np.random.default_rng(2).permutation(ROWS)
    changed = (1.7e9 + 60 * DOSE, 5 - 1e3 * outcome, -W, 1e-3 * Z + 9)
    columns = (np.where(kept, column, np.nan)[order] for column in changed)
    other = effect(*columns, values=(1.7e9, 1.7e9 + 60), mask=kept[order])
    np.testing.assert_allclose(other.interval[::-1], -1e3 * plain.interval, rtol=2e-3)
    np.testing.assert_allclose(other.quantile_changes[::-1], -1e3 * plain.quantile_changes, atol=20)


@pytest.mark.parametrize(
    ("arguments", "options", "status"),
    [
        ((TREATED, np.where(A > 2, np.nan, B)), {}, Status.NON_FINITE),
        ((TREATED, B, np.where(A > 2, np.inf, Z)), {}, Status.NON_FINITE),
        ((0 * TREATED, B), {}, Status.CONSTANT_COLUMN),
        ((TREATED, B), {"mask": np.arange(ROWS) < 5}, Status.TOO_FEW_ROWS),
        ((TREATED, B), {"weights": A}, Status.INVALID_WEIGHTS),
        ((TREATED, B), {"levels": (0.1, 0.5, 90)}, Status.INVALID_SETTING),
        ((TREATED, B, 2 * TREATED), {}, Status.NO_OVERLAP),
        ((DOSE, B), {"population": "treated"}, Status.UNSEEN_VALUE),
    ],
)
def test_bad_values_give_a_status(arguments, options, status):
    found = effect(*arguments, **options)
    assert found.status == status
    assert np.isnan(found.change)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": Z[:5]}, "`covariates` must have the 1000 rows"),
        ({"values": [[0, 1], [1, 1]]}, r"`values` must have shape \(v,\)"),
        ({"population": "untreated"}, "`population`"),
        ({"categorical": [True, False]}, "`categorical`"),
    ],
)
def test_bad_shapes_are_named(options, message):
    call = partial(treatment_effect, TREATED, B, covariates=Z, values=(0, 1))
    with pytest.raises(ValueError, match=message):
        call(**options)


def test_critical_values_are_students():
    freedom = np.float32([2, 5, 30, 1e4])
    found = critical_value(np.float32(0.9), freedom)
    np.testing.assert_allclose(found, stats.t.ppf(0.95, freedom), rtol=4e-3)


@pytest.mark.parametrize("seed", range(4))
def test_a_strong_confounder_is_not_mistaken_for_an_interaction(seed):
    """Such terms extrapolate, and doubled the error. An additive spline gives about 0.2."""
    day, noise = np.arange(1000) % 7, np.random.default_rng(700 + seed).normal(size=(2, 1000))
    cause, outcome = 2 * (day >= 5) + 0.6 * noise[0], 3 * (day >= 5) + noise[1]
    found = treatment_effect(cause, outcome, day[:, None], values=(0, 2), categorical=[True])
    assert abs(found.change) < 3 * found.standard_error < 0.8


def test_traced_timestamps_meet_their_values_to_the_second():
    random, start = np.random.default_rng(0), 1_700_000_000
    seconds = random.integers(0, 600, 300, np.int32)
    outcome = np.float32(seconds / 100 + 0.1 * random.normal(size=300))
    other, values = random.normal(size=(300, 1)), [start + 100, start + 150]
    run = jax.jit(lambda at: treatment_effect(at, outcome, other, values=values))
    assert run(start + seconds).check().change == pytest.approx(0.5, abs=0.05)


def test_a_code_for_a_missing_dose_does_not_bend_the_response():
    dose = np.append(-999, DOSE[1:])
    found = treatment_effect(dose, DOSE + Z + B, padded([Z]), values=(0, 1)).check()
    assert abs(found.change - 1) < 3 * found.standard_error < 0.5


def test_more_covariates_than_the_rows_can_bear_get_a_status():
    covariates = padded(np.random.default_rng(1).normal(size=(WIDTH, ROWS)))
    found = treatment_effect(TREATED, B, covariates, values=(0, 1), mask=np.arange(ROWS) < 14)
    assert found.status == Status.TOO_MANY_COVARIATES


def test_the_blocks_of_a_long_table_change_nothing(monkeypatch):
    outcome = TREATED * (1 + B) + np.abs(Z) + SITE % 3 + A
    whole = effect(TREATED, outcome, Z, W, groups=SITE)
    monkeypatch.setattr(blocks, "_BLOCK_CELLS", 7000)
    monkeypatch.setattr(glm, "_BLOCK_ROWS", 300)
    jax.clear_caches()
    in_blocks = effect(TREATED, outcome, Z, W, groups=SITE)
    jax.clear_caches()
    jax.tree.map(partial(np.testing.assert_allclose, atol=2e-3), in_blocks, whole)
