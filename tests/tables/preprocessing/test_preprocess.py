import re

import numpy as np
import pandas as pd
import pytest

from qpejax import discover
from qpejax.tables.notes import worded
from qpejax.tables.preprocessing.pipeline import preprocess

pytestmark = pytest.mark.filterwarnings("error")


def test_incomplete_rows_are_kept_and_empty_ones_counted(clean):
    holes = pd.DataFrame([[np.nan, 1, 2], [3, np.inf, 1], [np.nan] * 3], columns=clean.columns)
    table = pd.concat([holes, clean])
    before, prepared = table.copy(), preprocess(table)
    assert (prepared.rows, prepared.dropped_rows) == (302, 1)
    assert np.argwhere(~prepared.observed).tolist() == [[0, 0], [1, 1]]
    assert "2 of 302 rows have missing" in str(prepared.notes[-1])
    pd.testing.assert_frame_equal(table, before)


def test_many_columns_with_gaps_keep_every_row_and_get_one_note(rng):
    table = np.where(rng.random((500, 30)) < 0.1, np.nan, rng.integers(5, size=(500, 30)))
    prepared = preprocess(table)
    assert (prepared.data.shape, len(prepared.notes)) == ((500, 30), 1)


def test_columns_that_never_meet_are_named(clean):
    prepared = preprocess(clean.assign(dose=clean.dose[:152], other=clean.other[148:]))
    assert "'dose' and 'other', are hardly ever measured together" in str(prepared.notes[-1])


def test_many_columns_of_one_fault_share_a_note(clean):
    [note] = worded(preprocess(clean.assign(**dict.fromkeys("abcdef", 1))).notes)
    assert note == "set aside 'a': it is constant; likewise 'b', 'c', 'd', 'e', 'f'"


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda t: t.other.abs().where(t.index < 40), "mostly empty, with values in 40 of 300"),
        (lambda t: None, "empty"),
        (lambda t: 7.5, "constant"),
        (lambda t: (t.dose + 0.3) - t.dose, "constant"),
        (lambda t: [f"remark {row}" for row in t.index], "text, such as 'remark 0'"),
        (lambda t: pd.Categorical([f"n{row % 20}" for row in t.index]), "text.*20 levels"),
        (lambda t: [[1, row] for row in t.index], "text"),
        (lambda t: t.dose * 1j, "complex"),
        (lambda t: pd.date_range("2024-01-01", periods=300, tz="UTC"), "dates"),
        (lambda t: pd.date_range("2024-01-01", periods=300).strftime("%d.%m.%Y"), "dates"),
        (lambda t: np.arange(1, 301), "numbers the rows"),
        (lambda t: np.delete(np.arange(303), [5, 50, 99]), "numbers the rows"),
        (lambda t: t.dose, "copy of 'dose'"),
        (lambda t: (32 - 18 * t.dose).round(1), "copy of 'dose'"),
        (lambda t: t.dose.where(t.index > 20), "copy of 'dose'"),
        (lambda t: np.exp(-t.dose), "copy of 'dose' on another scale"),
        (lambda t: np.log(t.dose + 5).round(2), "copy of 'dose' on another scale"),
        (lambda t: t.dose.rank(), "copy of 'dose' on another scale"),
    ],
)
def test_useless_columns_are_set_aside(make, reason, clean, assert_clean_answer):
    found = preprocess(clean.assign(extra=make(clean)))
    assert re.match(f"set aside 'extra': .*{reason}", str(found.notes[0]))
    assert list(found.dropped_columns) == ["extra"]
    assert found.dropped_rows == 0
    assert_clean_answer(found)


def test_shuffled_integers_are_an_identifier_only_by_name(clean):
    shuffled = np.random.default_rng(0).permutation(300)
    table = clean.assign(patient_id=shuffled, acid=shuffled[::-1])
    assert list(preprocess(table).dropped_columns) == ["patient_id"]


def test_a_shared_outlier_does_not_make_a_copy(clean):
    clean.loc[0] = 1e4
    assert preprocess(clean).dropped_columns == {}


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
    assert_clean_answer(preprocess(disguise(clean)))


def test_a_stray_word_among_numbers_is_reported(clean):
    table = clean.astype(str)
    table.loc[[3, 4], "dose"] = ["about 2", "n/a"]
    prepared = preprocess(table)
    assert np.argwhere(~prepared.observed).tolist() == [[3, 1], [4, 1]]
    assert "1 of the cells in 'dose'" in str(prepared.notes[0])
    assert "'about 2'" in str(prepared.notes[0])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.head(9), "too few rows: the table has 9"),
        (lambda t: t.where(t.dose > 2.2), "too few rows: . hold a value"),
        (lambda t: t[["dose"]], "too few usable columns.*only 'dose' is left"),
        (lambda t: t.assign(dose=1, other="a"), "too few usable.*'dose': it is constant.*'other'"),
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
    prepared = preprocess(table)
    np.testing.assert_array_equal(prepared.data, table)


def test_a_heavy_tail_is_left_alone(clean):
    assert preprocess(np.exp(2 * clean[["dose", "other"]])).notes == []


def test_a_bound_counts_as_its_limit(clean):
    cells = clean.dose.map(lambda dose: "<-1" if dose < -1 else f"{dose:.4f}")
    np.testing.assert_allclose(
        preprocess(clean.assign(dose=cells)).data[:, 1], clean.dose.clip(-1), atol=1e-4
    )


CODED = {
    "wild": (lambda rng: rng.normal(size=300), [-9999]),
    "zero": (lambda rng: rng.normal(120, 15, 300).round(), [0]),
    "rating": (lambda rng: rng.integers(1, 6, 300), [9]),
    "two codes": (lambda rng: rng.integers(1, 8, 300), [98, 99]),
    "age": (lambda rng: rng.integers(18, 81, 300), [99]),
    "negative": (lambda rng: rng.exponential(10, 300), [-1]),
    "yes or no": (lambda rng: rng.integers(2, size=300), [9]),
}


@pytest.mark.parametrize("kind", CODED)
def test_a_code_for_not_measured_is_a_gap(kind, clean, rng):
    draw, codes = CODED[kind]
    coded = rng.random(300) < 0.1
    prepared = preprocess(clean.assign(other=np.where(coded, rng.choice(codes, 300), draw(rng))))
    np.testing.assert_array_equal(~prepared.observed[:, 2], coded)
    assert "in 'other' as missing" in str(prepared.notes[0])


@pytest.mark.parametrize("fill", [pd.Series.mean, lambda c: round(c.mean(), 2), pd.Series.median])
def test_a_gap_that_was_filled_is_a_gap_again(fill, clean):
    gappy = (5 + clean.response).mask(clean.index % 5 == 0)
    gappy = gappy.round(2) if fill is not pd.Series.median else gappy
    prepared = preprocess(clean.assign(response=gappy.fillna(fill(gappy))))
    assert not prepared.observed[::5, 0].any()
    assert prepared.observed.sum() > 3 * 300 - 65


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.poisson(9, 300) * (rng.random(300) < 0.6),
        lambda rng: rng.lognormal(3, 0.6, 300) * (rng.random(300) < 0.7),
        lambda rng: rng.normal(size=300).clip(-1),
        lambda rng: rng.normal(85, 12, 300).round().clip(0, 99),
        lambda rng: rng.normal(size=300).round(2) * (rng.random(300) < 0.7),
        lambda rng: rng.choice([1, 3, 9], 300),
        lambda rng: rng.integers(10, size=300),
        lambda rng: rng.poisson(2.5, 300),
        lambda rng: np.where(rng.random(300) < 0.5, 40, rng.integers(15, 66, 300)),
    ],
)
def test_true_zeros_limits_and_common_values_are_data(draw, clean, rng):
    assert all(preprocess(clean.assign(other=draw(rng))).observed.all() for _ in range(10))


@pytest.mark.parametrize("setting", [0, 999])
def test_what_an_experiment_set_is_data_but_a_code_elsewhere_is_not(setting, clean, rng):
    was_set = rng.random(300) < 0.25
    dose = np.where(was_set, setting, 10 + clean.dose)
    coded = [np.flatnonzero(was_set)[0], *np.flatnonzero(~was_set)[:2]]
    dose[coded] = -9999
    prepared = preprocess(clean.assign(dose=dose), interventions={"dose": was_set})
    assert np.flatnonzero(~prepared.observed[:, 1]).tolist() == sorted(coded)


def test_of_two_linear_copies_the_named_one_stays(clean):
    prepared = preprocess(clean.assign(fahrenheit=1.8 * clean.dose + 32), keep=["fahrenheit"])
    assert prepared.names == ("response", "other", "fahrenheit")


def test_a_minus_beside_a_plus_is_a_level(clean, rng):
    prepared = preprocess(clean.assign(swab=rng.choice(["+", "-"], 300)))
    assert prepared.labels["swab"] == ("+", "-")
    assert prepared.observed.all()
