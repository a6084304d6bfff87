import numpy as np
import pandas as pd
import pytest

from qpejax.tables.notes import NoteKind
from qpejax.tables.preprocessing.pipeline import preprocess


@pytest.fixture
def units(rng):
    return pd.DataFrame({name: rng.integers(3, size=900) for name in ("deck", "age", "fare")})


@pytest.fixture
def tallied(units):
    return units.groupby(list(units)).size().reset_index(name="people")


def hinted(table):
    notes = preprocess(table).notes
    return [note.columns[0] for note in notes if note.kind is NoteKind.FREQUENCY_TABLE]


@pytest.mark.parametrize("written", [int, float, str])
def test_counts_give_the_rows_that_were_counted(written, units, tallied):
    empty = pd.DataFrame({"deck": [9], "age": [9], "fare": [9], "people": [0]})
    table = pd.concat([tallied, empty]).astype({"people": written})
    prepared = preprocess(table, counts="people")
    assert prepared.names == tuple(units)
    assert sorted(prepared.data.tolist()) == sorted(units.to_numpy().tolist())
    assert (prepared.inflation == 1).all()
    assert not prepared.notes


def test_equal_counts_are_no_repeats_and_row_numbers_no_variable(clean):
    prepared = preprocess(clean.assign(n=3, line=np.arange(300)), counts="n")
    assert prepared.data.shape == (900, 3)
    assert (prepared.inflation == 1).all()


def test_an_experiment_follows_its_rows(tallied):
    prepared = preprocess(tallied, counts="people", interventions={"age": tallied.deck == 1})
    np.testing.assert_array_equal(prepared.intervened[:, 1], prepared.data[:, 0] == 1)


@pytest.mark.parametrize(
    ("count", "cause"),
    [(-1, "negative"), (0.5, "whole"), (np.inf, "whole"), (np.nan, "missing"), (1e15, "limit")],
)
def test_a_bad_count_names_its_cause(count, cause, tallied):
    with pytest.raises(ValueError, match=f"`counts` names 'people'.*{cause}"):
        preprocess(tallied.assign(people=[count, *tallied.people[1:]]), counts="people")


def test_a_frequency_table_is_recognized(units, tallied, clean):
    assert hinted(tallied) == hinted(tallied.iloc[2:, ::-1]) == ["people"]
    assert hinted(units) == hinted(clean.assign(n=units.age)) == []
    with pytest.raises(ValueError, match=r"too few rows.*counts='people'"):
        preprocess(tallied[tallied.deck == 0])
