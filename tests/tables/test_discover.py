import numpy as np
import polars as pl
import pyarrow as pa
import pytest

from qpejax import discover
from qpejax.tables import TableWarning


def edges(found):
    return set(found.to_networkx().edges)


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        lambda t: pl.from_pandas(t).lazy(),
        lambda t: pl.from_pandas(t).cast(pl.String),
        lambda t: pl.from_pandas(t).cast(pl.Decimal(20, 8)),
        pa.Table.from_pandas,
        lambda t: t.to_dict("list"),
        lambda t: dict(t.items()),
        lambda t: dict(pl.from_pandas(t).to_dict()),
        lambda t: t.to_records(index=False),
    ],
)
def test_every_kind_of_table_keeps_its_names(convert, clean, assert_clean_answer):
    assert_clean_answer(discover(convert(clean)))


def test_polars_nulls_and_dates(clean, assert_clean_answer):
    table = pl.concat([pl.from_pandas(clean), pl.from_pandas(clean).clear(2)])
    with pytest.warns(TableWarning):
        found = discover(table.with_columns(day=pl.date(2024, 1, 1)))
    assert (found.dropped_rows, found.dropped_columns) == (2, {"day": "it holds dates or times"})
    assert_clean_answer(found)


def test_arrays_get_names_and_keep_their_masks(clean):
    hidden = np.ma.masked_greater(np.vstack([clean, [[1e6, 0, 0]]]), 1e5)
    with pytest.warns(TableWarning, match="dropped 1 of 301"):
        assert edges(discover(hidden)) == {("x1", "x0")}


def test_priors_go_by_name_past_columns_that_are_set_aside(clean):
    clean.insert(0, "site", "north")
    with pytest.warns(TableWarning):
        results = [
            discover(clean, required=[("other", "dose")]),
            discover(clean, forbidden=[("dose", "response"), ("site", "dose")]),
            discover(clean, tiers=[["site", "response"], ["dose"]]),
        ]
    assert edges(results[0]) == {("other", "dose"), ("dose", "response")}
    assert ("dose", "response") not in edges(results[1])
    assert [index for index in results[2].order if index != 2] == [0, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"required": [("dos", "other")]}, "'dos', which is not a column; did you mean 'dose'"),
        ({"forbidden": [("dose", "z")]}, "`forbidden` names 'z'.*the columns are 'response'"),
        ({"tiers": [["age"]]}, "`tiers` names 'age'"),
        ({"tiers": ["dose", "other"]}, "list of groups"),
        ({"required": [("site", "dose")]}, "'site', which was set aside: it holds text"),
        ({"required": [("dose", "other"), ("other", "dose")]}, "circle: 'dose' → 'other'"),
        ({"alpha": 5}, "`alpha`"),
        ({"resamples": -1}, "`resamples`"),
        ({"seed": -1}, "`seed`"),
    ],
)
def test_bad_options_are_named(options, message, clean):
    with pytest.raises((ValueError, TypeError), match=message):
        discover(clean.assign(site="north"), **options)


def test_stability_tells_a_true_edge_from_none(clean):
    found = discover(clean, resamples=16)
    assert found.stability[1, 0] > 0.8
    assert found.stability[2].max() < 0.2
    assert "% of resamples" in str(found)


def test_resamples_that_fail_are_counted(clean):
    clean["other"] = np.arange(300) == 0
    with pytest.warns(TableWarning) as caught:
        found = discover(clean, resamples=16)
    assert "of 16 resamples: a column is constant" in str(caught[-1].message)
    assert np.isfinite(found.stability).all()
