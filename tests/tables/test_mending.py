import numpy as np
import pandas as pd
import pytest

from qpejax import discover
from qpejax.tables import TableWarning
from qpejax.tables.columns import as_columns
from qpejax.tables.mending.mend import mend

pytestmark = pytest.mark.filterwarnings("error::qpejax.tables.TableWarning")


def test_incomplete_rows_are_dropped_and_counted(clean, assert_clean_answer):
    holes = pd.DataFrame([[np.nan, 1, 2], [3, np.inf, 4], [5, -np.inf, 6]], columns=clean.columns)
    table = pd.concat([holes, clean])
    before = table.copy()
    with pytest.warns(TableWarning, match="dropped 3 of 303 rows .*2 in 'dose', 1 in 'response'"):
        found = discover(table)
    assert (found.rows, found.dropped_rows) == (300, 3)
    assert_clean_answer(found)
    pd.testing.assert_frame_equal(table, before)


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda t: t.other.abs().where(t.index < 40), "mostly empty, with values in 40 of 300"),
        (lambda t: None, "empty"),
        (lambda t: 7.5, "constant"),
        (lambda t: (t.dose + 0.3) - t.dose, "constant"),
        (lambda t: ["north", "south", "12"] * 100, "text, such as 'north'"),
        (lambda t: pd.Categorical(["a", "b"] * 150), "text"),
        (lambda t: [[1, 2]] * 300, "text"),
        (lambda t: t.dose * 1j, "complex"),
        (lambda t: pd.date_range("2024-01-01", periods=300, tz="UTC"), "dates"),
        (lambda t: pd.date_range("2024-01-01", periods=300).strftime("%d.%m.%Y"), "dates"),
        (lambda t: np.arange(1, 301), "numbers the rows"),
        (lambda t: np.delete(np.arange(303), [5, 50, 99]), "numbers the rows"),
        (lambda t: t.dose, "copy of 'dose'"),
        (lambda t: (32 - 18 * t.dose).round(1), "copy of 'dose'"),
        (lambda t: t.dose.where(t.index > 20), "copy of 'dose'"),
    ],
)
def test_useless_columns_are_set_aside(make, reason, clean, assert_clean_answer):
    with pytest.warns(TableWarning, match=f"set aside 'extra': .*{reason}"):
        found = discover(clean.assign(extra=make(clean)))
    assert list(found.dropped_columns) == ["extra"]
    assert found.dropped_rows == 0
    assert_clean_answer(found)


def test_shuffled_integers_are_an_identifier_only_by_name(clean):
    shuffled = np.random.default_rng(0).permutation(300)
    table = clean.assign(patient_id=shuffled, acid=shuffled[::-1])
    assert list(mend(as_columns(table)).dropped_columns) == ["patient_id"]


def test_a_shared_outlier_does_not_make_a_copy(clean):
    clean.loc[0] = 1e4
    assert mend(as_columns(clean)).dropped_columns == {}


@pytest.mark.parametrize(
    ("make", "count"),
    [(lambda v: v > 0, 2), (lambda v: np.where(v > 0, "yes", "No"), 2), (lambda v: v.round(), 5)],
)
def test_discrete_columns_are_kept_with_a_warning(make, count, clean):
    with pytest.warns(TableWarning, match=f"'other' has only {count} .* assumes continuous"):
        found = discover(clean.assign(other=make(clean.other.clip(-2, 2))))
    assert "other" in found.names


@pytest.mark.parametrize(
    "disguise",
    [
        lambda t: t.astype("Float64"),
        lambda t: t.astype("float64[pyarrow]"),
        lambda t: (t * 1e6).round().astype("Int64"),
        lambda t: t.astype(object),
        lambda t: t.astype(str),
        lambda t: t.astype("category"),
        lambda t: t.map(lambda v: f" ${1000 * v:,.3f} "),
        lambda t: t.map(lambda v: f"{1000 * v:_.3f}".replace(".", ",").replace("_", ".")),
        lambda t: t.map(lambda v: f"{v:.5%}".replace("-", "−")),
        lambda t: t.assign(dose=pd.to_timedelta(t.dose, unit="h")),
        lambda t: t + 1e9,
        lambda t: t * 1e-9,
        lambda t: t * 1e200,
    ],
)
def test_the_same_numbers_give_the_same_answer(disguise, clean, assert_clean_answer):
    assert_clean_answer(discover(disguise(clean)))


def test_a_stray_word_among_numbers_is_reported(clean):
    table = clean.astype(str)
    table.loc[[3, 4], "dose"] = ["about 2", "n/a"]
    mended = mend(as_columns(table))
    assert mended.dropped_rows == 2
    assert "1 of the cells in 'dose'" in mended.notes[0]
    assert "'about 2'" in mended.notes[0]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.head(9), "too few rows: the table has 9"),
        (
            lambda t: t.assign(dose=t.dose[:152], other=t.other[148:]),
            "too few rows: 4 of 300 are complete.*148 in 'dose'",
        ),
        (lambda t: t[["dose"]], "too few usable columns.*only 'dose' is left"),
        (lambda t: t.assign(dose=1, other="a"), "too few usable.*'other'.*'dose': it is constant"),
        (lambda t: {}, "too few usable columns"),
        (lambda t: t.set_axis(["a", "b", "a"], axis=1), "these repeat: 'a'"),
        (lambda t: t.set_axis([1, "1", 2], axis=1), "these repeat: '1'"),
        (lambda t: t.assign(dose=["1,234", "567", "89"] * 100), "could mean 1234 or 1.234"),
        (lambda t: {"a": t.dose, "b": t.dose[:20]}, "'b' has 20 rows, but 'a' has 300"),
        (lambda t: {"a": t.dose, "b": t.other[::-1]}, "different indexes"),
        (lambda t: {"a": t.dose, "b": 3}, "'b' must have shape"),
        (lambda t: t.dose, "not a Series"),
        (lambda t: "table.csv", "not a path"),
    ],
)
def test_what_cannot_be_mended_is_named(spoil, message, clean):
    with pytest.raises((ValueError, TypeError), match=message):
        discover(spoil(clean))


@pytest.mark.parametrize(
    ("shape", "message"),
    [((1000, 501), "501 columns, and the limit is 500"), ((10**9, 2), "limit is 500,000,000")],
)
def test_tables_past_the_limits_are_refused_before_any_copy(shape, message):
    with pytest.raises(ValueError, match=message):
        discover(np.broadcast_to(0.0, shape))


def test_a_million_rows_are_mended():
    table = np.random.default_rng(0).normal(size=(1_000_000, 2))
    table[::1000, 0] = np.nan
    mended = mend(as_columns(table))
    np.testing.assert_array_equal(mended.data, np.delete(table, np.s_[::1000], axis=0))


def test_a_large_table_works():
    table = np.random.default_rng(0).normal(size=(36_000, 40))
    table[:, 0] += table[:, 1] ** 2
    found = discover(table, alpha=1e-6)
    assert found.rows == 36_000
    assert list(found.to_networkx().edges) == [("x1", "x0")]


@pytest.mark.parametrize("rows", [1, 40])
def test_a_missing_value_code_does_not_bend_the_graph(clean, assert_clean_answer, rows):
    coded = pd.concat([clean, clean[:rows].assign(dose=-9999.0)])
    with pytest.warns(TableWarning) as caught:
        found = discover(coded)
    assert f"took {rows} of the values in 'dose' as missing, such as -9999" in str(
        caught[0].message
    )
    assert_clean_answer(found)


def test_a_heavy_tail_is_left_alone(clean):
    assert mend(as_columns(np.exp(2 * clean[["dose", "other"]]))).notes == []
