import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from benchmarks import systems
from benchmarks.awkward import judge
from benchmarks.troubles import TROUBLES
from qpejax import causal_graph, discover, sweep
from qpejax.tables import TableWarning
from qpejax.tables.discovery.knowledge import as_knowledge, prior_by_name
from qpejax.tables.preprocessing.pipeline import preprocess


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
        pa.RecordBatch.from_pandas,
        lambda t: pa.table((t * 1e15 + 2.0**60).astype(np.int64)),
        lambda t: t.set_index("response"),
        lambda t: t.to_dict("list"),
        lambda t: dict(t.items()),
        lambda t: dict(pl.from_pandas(t).to_dict()),
        lambda t: t.to_records(index=False),
    ],
)
def test_every_kind_of_table_keeps_its_names(convert, clean, assert_clean_answer):
    assert_clean_answer(preprocess(convert(clean)))


def test_polars_nulls_and_dates(clean, assert_clean_answer):
    table = pl.concat([pl.from_pandas(clean), pl.from_pandas(clean).clear(2)])
    found = preprocess(table.with_columns(day=pl.date(2024, 1, 1)))
    assert (found.dropped_rows, list(found.dropped_columns)) == (2, ["day"])
    assert_clean_answer(found)


def test_arrays_get_names_and_keep_their_masks(clean):
    hidden = np.ma.masked_greater(np.vstack([clean, [[1e6, 0, 0]]]), 1e5)
    with pytest.warns(TableWarning, match="1 of 301 rows have missing"):
        assert edges(discover(hidden)) == {("x1", "x0")}


def test_sweep_reads_nullable_frames_and_names_a_text_column(clean):
    mixed = clean.astype("Float64").assign(flag=clean.dose > 0)
    sums = sweep(lambda table: table.sum(0), [mixed, mixed])
    np.testing.assert_allclose(sums[1], mixed.sum().astype(float), rtol=1e-4)
    with pytest.raises(TypeError, match="column 'site'"):
        sweep(lambda table: table.sum(0), [mixed.assign(site="north")])


def test_priors_go_by_name_past_columns_that_are_set_aside(clean):
    clean.insert(0, "site", "north")
    with pytest.warns(TableWarning):
        results = [
            discover(clean, required=[("other", "dose")]),
            discover(clean, forbidden=[("dose", "response"), ("site", "dose")]),
            discover(clean, tiers=[["site", "response"], ["dose"]]),
        ]
    assert edges(results[0]) == {("other", "dose"), ("dose", "response")}
    assert results[0].confidence[2, 1] == 1
    assert ("dose", "response") not in edges(results[1])
    assert [index for index in results[2].order if index != 2] == [0, 1]


def test_what_the_user_knows_settles_a_straight_line(clean):
    line = pd.DataFrame({"dose": clean.dose, "response": clean.dose + clean.other})
    assert not discover(line).decided.any()
    assert discover(line, exogenous=["response"]).decided.tolist() == [[0, 0], [1, 0]]
    assert discover(line, outcomes="response").decided.tolist() == [[0, 1], [0, 0]]


def test_a_column_that_was_set_in_every_row_has_no_cause(clean):
    prepared = preprocess(clean, interventions={"dose": np.ones(300, bool)})
    assert prior_by_name(prepared, as_knowledge(*[()] * 5)).forbidden.all(0).tolist() == [0, 1, 0]


def test_flags_follow_their_rows_through_a_shuffle(clean):
    prepared = preprocess(
        clean.sample(frac=1, random_state=0), interventions={"dose": clean.dose > 0}
    )
    np.testing.assert_array_equal(prepared.intervened[:, 1], prepared.data[:, 1] > 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"required": [("dos", "other")]}, "'dos', which is not a column; did you mean 'dose'"),
        ({"forbidden": [("dose", "z")]}, "`forbidden` names 'z'.*the columns are 'response'"),
        ({"tiers": [["age"]]}, "`tiers` names 'age'"),
        ({"tiers": ["dose", "other"]}, "list of groups"),
        ({"required": [("site", "dose")]}, "'site', which was set aside: it is constant"),
        ({"required": [("dose", "other"), ("other", "dose")]}, "circle: 'dose' → 'other'"),
        ({"required": [("dose", "other")], "outcomes": ["dose"]}, "'dose' is an outcome"),
        ({"exogenous": ["age"]}, "`exogenous` names 'age'"),
        ({"group": "site"}, "does not tell two groups apart"),
        ({"interventions": ["dose"]}, "must map"),
        ({"interventions": {"dose": [3, 4]}}, r"one flag a row, of shape \(300,\)"),
        ({"interventions": {"dose": range(300)}}, "true or false"),
        ({"alpha": 5}, "`alpha`"),
        ({"resamples": -1}, "`resamples`"),
        ({"seed": -1}, "`seed`"),
    ],
)
def test_bad_options_are_named(options, message, clean):
    with pytest.raises((ValueError, TypeError), match=message):
        discover(clean.assign(site="north"), **options)


@pytest.mark.filterwarnings("ignore::qpejax.tables.TableWarning")
@pytest.mark.parametrize(
    "name",
    [
        "misspelled region",
        "walks with drift",
        "running totals",
        "unannounced patients",
        "trend by date",
        "rounded total",
        "experiment on a line",
    ],
)
def test_a_troubled_table_gets_its_true_graph(name, rng):
    trouble = TROUBLES[name](rng)
    assert judge(discover(trouble.table, **(trouble.options or {})), trouble)["no_fault"]


def test_padding_changes_no_answer(clean):
    found, plain = discover(clean), causal_graph(clean.to_numpy())
    np.testing.assert_array_equal(found.adjacency, plain.adjacency)
    np.testing.assert_allclose(found.confidence, plain.confidence, atol=1e-3)


def test_resamples_and_a_similar_table_compile_nothing(clean, compiles):
    discover(clean)
    compiles.clear()
    found = discover(clean[:280].assign(noise=clean.other[::-1].to_numpy()[:280]), resamples=6)
    assert not compiles
    assert found.stability[1, 0] > 0.8
    assert found.stability[2].max() < 0.2
    assert "% of resamples" in str(found)


def test_resamples_that_fail_are_counted(clean):
    clean["other"] = np.arange(300) == 7
    with pytest.warns(TableWarning, match="of 6 resamples: a column is constant"):
        assert np.isfinite(discover(clean, resamples=6).stability).all()


def test_the_seed_draws_halves_that_keep_groups_whole(clean):
    prepared = preprocess(clean.assign(patient=clean.index // 10), group="patient")
    first, again, other = (np.array([*prepared.random_halves(4, seed)]) for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).any()
    assert (first.sum(1) == 150).all()
    assert set(first.reshape(4, 30, 10).sum(2).flat) == {0, 10}


def test_discover_gives_what_causal_graph_gives():
    data, _, categorical = systems.mixed(0, "plain", 8)
    table = pd.DataFrame(data).add_prefix("x")
    found = discover(table, categorical=table.columns[categorical])
    graph = causal_graph(data, categorical=categorical)
    assert found.decided.any()
    np.testing.assert_array_equal(found.adjacency, graph.adjacency)
    np.testing.assert_allclose(found.confidence, graph.confidence, atol=2e-3)


def test_a_dropped_proxy_is_named_in_a_note():
    a, u, v = np.random.default_rng(0).normal(size=(3, 1000))
    table = {"a": a, "m": a + 0.5 * u, "y": 1.5 * a + 0.25 * u + 0.6 * v}
    assert discover(table).adjacency.sum() == 3
    with pytest.warns(TableWarning, match="dropped the links '[my]' — '[my]'"):
        assert discover(table, proxy_share=0.15).adjacency.sum() == 2
