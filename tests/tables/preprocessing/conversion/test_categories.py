import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from qpejax.tables.preprocessing.pipeline import preprocess

GRADES = ["low", "mid", "high"]


def spelled(prepared, name):
    codes = prepared.data[:, prepared.names.index(name)]
    return [None if np.isnan(code) else prepared.labels[name][int(code)] for code in codes]


def in_arrow(table):
    grade = pd.Categorical(table.grade, GRADES, ordered=True)
    return pa.Table.from_pandas(table.assign(grade=grade))


def test_spellings_are_one_level_under_the_commonest(clean):
    cells = ["North", "north ", "NORTH", "North", "east", "n/a", None, "none", "east", "East."] * 30
    prepared = preprocess(clean.assign(site=cells))
    assert spelled(prepared, "site")[:10] == ["North"] * 4 + [
        "east",
        None,
        None,
        "none",
        "east",
        "east",
    ]
    assert prepared.categorical.tolist() == [False, False, False, True]


@pytest.mark.parametrize(
    "make",
    [
        lambda t: t.assign(grade=pd.Categorical(t.grade, GRADES, ordered=True)),
        lambda t: pl.DataFrame(t.to_dict("list")).cast({"grade": pl.Enum(GRADES)}),
        lambda t: {**t, "grade": pl.Series(t.grade.tolist(), dtype=pl.Enum(GRADES))},
        in_arrow,
        lambda t: in_arrow(t).combine_chunks().to_batches()[0],
        lambda t: pa.concat_tables([in_arrow(t[:100]), in_arrow(t[100:])]),
        lambda t: {**t, "grade": in_arrow(t)["grade"]},
        lambda t: {**t, "grade": in_arrow(t)["grade"].chunk(0)},
        lambda t: in_arrow(t).to_pandas(types_mapper=pd.ArrowDtype),
    ],
)
def test_an_order_is_kept(make, clean, rng):
    ranks = rng.integers(3, size=300)
    prepared = preprocess(make(clean.assign(grade=np.array(GRADES)[ranks])))
    np.testing.assert_array_equal(prepared.data[:, 3], ranks)
    assert not prepared.categorical.any()


@pytest.mark.parametrize("words", [(False, True), ("No", "yes"), ("FALSE", "TRUE")])
def test_truths_are_zero_and_one_with_no_note(words, clean):
    prepared = preprocess(clean.assign(other=[words[int(value > 0)] for value in clean.other]))
    np.testing.assert_array_equal(prepared.data[:, 2], clean.other > 0)
    assert (prepared.labels["other"], prepared.notes) == (tuple(map(str, words)), [])


def test_a_third_answer_beside_yes_and_no_is_a_level(clean, rng):
    cells = rng.choice(["yes", "no", "maybe"], 300, p=[0.45, 0.45, 0.1]).tolist()
    assert spelled(preprocess(clean.assign(vote=cells)), "vote") == cells


def test_rare_levels_are_pooled_aloud(clean, rng):
    cells = rng.permutation(["a"] * 130 + ["b"] * 130 + [f"r{index // 2}" for index in range(40)])
    prepared = preprocess(clean.assign(site=cells))
    assert spelled(prepared, "site") == [cell if cell in "ab" else "(other)" for cell in cells]
    [note] = prepared.notes
    assert str(note) == "pooled the rare levels of 'site': 'r0', 'r1', 'r10' and 17 more"


def test_numbers_are_labels_on_request(clean, rng):
    table = clean.assign(zip=rng.choice([10115, 20095, 99], 300))
    prepared = preprocess(table, categorical=["zip"])
    assert spelled(prepared, "zip") == table.zip.astype(str).tolist()
    with pytest.raises(ValueError, match="`categorical` names 'dose', which has 300 levels"):
        preprocess(table, categorical=["dose"])


@pytest.mark.parametrize("drop_first", [False, True])
def test_one_hot_columns_are_one_variable_unless_one_is_named(drop_first, clean, rng):
    sites = rng.choice(["east", "far_north", "far_south", "west"], 300)
    table = pd.get_dummies(clean.assign(site=sites), drop_first=drop_first)
    prepared = preprocess(table)
    assert prepared.names == (*clean, "site")
    assert spelled(prepared, "site") == [
        "(other)" if drop_first and s == "east" else s for s in sites
    ]
    assert preprocess(table, keep=["site_west"]).names == tuple(table)


def test_one_hot_columns_with_no_common_name_are_named_in_a_note(clean, rng):
    prepared = preprocess(clean.join(pd.get_dummies(rng.choice(["east", "north", "west"], 300))))
    assert prepared.identities == (("east", "north", "west"),)


def test_indicators_that_overlap_stay_apart(clean, rng):
    flags = pd.DataFrame(rng.random((300, 3)) < 0.3).add_prefix("has_")
    assert preprocess(clean.join(flags)).notes == []
