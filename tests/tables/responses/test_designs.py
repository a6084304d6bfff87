"""`what_if` in trials and panels whose effect is known."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from scipy.special import expit
from statsmodels.formula.api import ols

from qpejax import read_table, what_if

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::qpejax.tables.TableWarning")]

ROWS = 1000
RANDOM = np.random.default_rng(0)
Z, A, B = RANDOM.normal(size=(3, ROWS))
ARM = RANDOM.integers(2, size=ROWS)
FIRM, STEP = np.divmod(np.arange(ROWS), 10)


def ask(table, adjust=(), **options):
    return what_if(table, "x", "y", adjust=adjust, **{"values": [0, 1]} | options)


def difference(table):
    return table.y[table.x == 1].mean() - table.y[table.x == 0].mean()


def said(response, words):
    return any(words in note for note in response.notes)


def panel(starts, drift=0.0):
    """The effect grows with the years since a firm's start."""
    since = STEP - np.resize(starts, 100)[FIRM]
    untreated = Z[FIRM] + 2 * B[STEP] + drift * STEP * (since > -20) + A
    y = untreated + np.where(since >= 0, 1 + since, 0)
    return pd.DataFrame({"firm": FIRM, "year": 2000 + STEP, "x": 1 * (since >= 0), "y": y})


@pytest.mark.parametrize("period", [{"time": "year"}, {"adjust": ["year"]}])
@pytest.mark.parametrize("starts", [[5, 99], [2, 5, 8, 99], [6] + [99] * 99])
def test_a_panel_gets_the_effect_that_least_squares_imputes(starts, period):
    table = panel(starts)
    fit, treated = ols("y ~ C(firm) + C(year)", table.query("x == 0")).fit(), table.query("x == 1")
    found = ask(table, group="firm", **period)
    assert (found.method, found.population) == ("differences in differences", "treated")
    assert found.change == pytest.approx((treated.y - fit.predict(treated)).mean(), abs=2e-3)
    assert "parallel trends" in str(found)
    assert not said(found, "contradicts")


def test_a_drift_before_the_treatment_is_noted():
    assert said(ask(panel([6, 99], drift=0.4), group="firm", time="year"), "contradicts parallel")


def test_a_shock_that_all_firms_share_is_no_effect():
    table = pd.DataFrame({"firm": FIRM, "year": STEP, "x": 2 * B[STEP] + Z, "y": 2 * B[STEP] + A})
    assert abs(ask(table, group="firm", time="year").change) < 0.3
    assert ask(table, group="firm").change > 0.5


def test_equal_rows_count_unless_the_user_says_otherwise():
    spent = (expit(A) < 0.4 + 0.1 * ARM) * np.exp(3 + B / 3).round(2)
    table = pd.DataFrame({"x": ARM, "y": spent})
    assert ask(table).change == pytest.approx(difference(table), rel=1e-3)
    twice = pd.DataFrame({"x": ARM, "y": ARM + A, "z": Z})[:500].loc[lambda t: t.index.repeat(2)]
    kept, dropped = ask(twice), ask(twice, drop_duplicates=True)
    assert (kept.rows, dropped.rows) == (1000, 500)
    assert said(kept, f"without them the change would be {dropped.change:.3g}")


def test_rare_large_outcomes_count_unless_the_user_says_otherwise():
    table = pd.DataFrame({"x": ARM, "y": 500 + 50 * A})
    table.loc[np.flatnonzero(ARM == 0)[:5], "y"] = [21_000, 25_000, 30_000, 33_000, 38_000]
    kept = ask(table)
    assert kept.change == pytest.approx(difference(table), rel=1e-3)
    assert said(kept, "drop_outliers=True")
    assert abs(ask(table, drop_outliers=True).change) < 10


def test_a_column_that_predicts_dropping_out_is_adjusted_for():
    left = np.random.default_rng(1).random(ROWS) < expit(-1 + 2 * Z * (2 * ARM - 1))
    table = pd.DataFrame({"z": Z, "x": ARM, "y": np.where(left, np.nan, ARM + 2 * Z + A)})
    found = ask(table)
    assert difference(table) < 0
    assert (found.adjusted_for, found.change) == (("z",), pytest.approx(1, abs=0.3))
    assert said(found, f"{left[ARM == 1].sum()} of {ARM.sum()} rows where 'x' is 1")


def test_a_later_reading_of_the_outcome_is_not_adjusted_for():
    y = 0.2 * ARM + A
    table = pd.DataFrame({"x": ARM, "y": np.where(y + Z > 1, np.nan, y), "later": y + 0.2 * B})
    found = ask(table)
    assert found.change == pytest.approx(difference(table), abs=1e-3)
    assert said(found, "'later' predicts where 'y' is missing, and was not adjusted for")


def test_a_year_that_never_changes_within_a_firm_is_no_period():
    table = panel([2, 5, 99]).assign(founding_year=1950 + FIRM % 7)
    assert ask(table, ["founding_year", "year"], group="firm").method.startswith("differences")


def test_eight_treated_rows_without_an_event_prove_nothing():
    treated = np.arange(ROWS) % 125 == 0
    low, high = ask({"x": 1 * treated, "y": 1 * ((A > 1.6) & ~treated)}).interval
    assert low < 0 < high


@pytest.mark.parametrize("values", [[-1, 1], [0, 0.3]])
def test_the_sensitivity_is_that_of_cinelli_and_hazlett(values):
    table = pd.DataFrame({"z": Z, "x": 0.6 * Z + A}).assign(y=lambda t: 0.4 * t.x + 0.7 * Z + B)
    outcome, cause = ols("y ~ x + z", table).fit(), ols("x ~ z", table).fit()

    def share_for(ratio):
        return (np.sqrt(ratio**4 + 4 * ratio**2) - ratio**2) / 2

    of_cause, of_outcome = (fit.tvalues.z**2 / fit.df_resid for fit in (cause, outcome))
    of_outcome *= (1 + of_cause) / (1 - of_cause)
    found = ask(table, ["z"], values=values)
    assert found.robustness == pytest.approx(share_for(outcome.tvalues.x / ROWS**0.5), abs=0.01)
    bias = np.sqrt(of_outcome * of_cause / (1 - of_cause))
    assert found.strongest == ("z", pytest.approx(share_for(bias), abs=0.01))


@pytest.mark.parametrize("scale", [1, 1000])
def test_a_frequency_table_has_the_error_of_two_proportions(scale):
    counts = scale * np.array([400, 100, 300, 200])
    table = pd.DataFrame({"x": [0, 0, 1, 1], "y": [0, 1, 0, 1], "n": counts})
    found = ask(table, counts="n")
    assert (found.change, found.rows) == (pytest.approx(0.2, abs=1e-4), 1000 * scale)
    assert found.standard_error == pytest.approx(np.sqrt((0.16 + 0.24) / 500 / scale), rel=0.01)
    if scale == 1:
        expanded = ask(table.loc[table.index.repeat(counts), ["x", "y"]].reset_index(drop=True))
        assert expanded.standard_error == pytest.approx(found.standard_error, rel=1e-3)


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_labelled_doses_keep_their_codes_and_their_order(write, tmp_path):
    dose, labels = np.resize([0, 10, 50], ROWS)[np.argsort(Z)], {0: "none", 10: "low", 50: "high"}
    table = pd.DataFrame({"x": dose, "y": dose / 10 + A})
    write(table, str(tmp_path / "trial"), variable_value_labels={"x": labels})
    for values in (None, [0, 50], ["none", "high"]):
        assert ask(read_table(tmp_path / "trial"), values=values).change == pytest.approx(
            5, abs=0.3
        )


def test_a_question_that_the_data_reverse_says_so_first():
    table = {"y": Z, "x": Z**2 + Z + A / 2, "other": B}
    assert str(what_if(table, "x", "y")).startswith("The data point the other way")
    assert not what_if(table, "y", "x").contradicted


def test_many_weak_instruments_get_an_interval_that_covers():
    graph = [*((f"z{k}", "x") for k in range(6)), ("x", "y"), ("u", "x"), ("u", "y")]
    covered = []
    for seed in range(20):
        *instruments, u, a, b = np.random.default_rng(seed).normal(size=(9, ROWS))
        x = 0.02 * sum(instruments) + u + a / 3
        table = {f"z{k}": z for k, z in enumerate(instruments)} | {"x": x, "y": x + u + b / 3}
        low, high = what_if(table, "x", "y", graph=graph, hidden=["u"], values=[0, 1]).interval
        covered.append(low <= 1 <= high)
    assert sum(covered) >= 15  # At 90%, fewer has a chance of 1%.


def test_too_many_subgroups_are_refused():
    with pytest.raises(ValueError, match="has 250 levels, and the limit is 200"):
        ask({"x": ARM, "y": A, "site": [f"s{k % 250}" for k in range(ROWS)]}, by="site")
