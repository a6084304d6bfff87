"""The order of the steps, rhythms and the hint at lags. No search runs here."""

import numpy as np
import pandas as pd
import pytest

from qpejax.tables.notes import NoteKind, worded
from qpejax.tables.preprocessing.pipeline import preprocess

ROWS = 800
U = np.random.default_rng(0).normal(size=(3, ROWS))
DAYS = pd.date_range("2021-01-01", periods=ROWS)


def table_at(times, **more):
    return pd.DataFrame({"date": times, "a": U[0, : len(times)], "b": U[1, : len(times)], **more})


def previous(table, **options):
    """Column `a` one step earlier, for each row."""
    prepared = preprocess(table, lagged=True, **options)
    return prepared.timing.timeline.shifted(prepared.data, -1)[:, prepared.names.index("a")]


def notes_of(kind, table, **options):
    return [note for note in preprocess(table, **options).notes if note.kind is kind]


@pytest.mark.parametrize("frequency", ["h", "D", "B", "W", "MS", "QS"])
def test_shuffled_rows_are_put_in_the_order_of_any_calendar(frequency):
    table = table_at(pd.date_range("1980-01-01", periods=200, freq=frequency))
    shuffled = table.sample(frac=1, random_state=0)
    np.testing.assert_array_equal(previous(shuffled), table.a.shift()[shuffled.index])


def test_no_lag_reaches_across_a_hole_or_a_group():
    table = table_at(np.tile(DAYS[:100], 3), store=np.repeat(list("xyz"), 100))
    holed = table.drop(index=[50, 51, 130])
    wanted = holed.a.reindex(table.index).groupby(table.store).shift()[holed.index]
    np.testing.assert_array_equal(previous(holed, group="store"), wanted)
    [note] = notes_of(NoteKind.HOLES, holed, lagged=True, group="store")
    assert "2" in worded([note])[0]


def test_a_named_time_or_the_index_orders_the_rows():
    table = table_at(DAYS[:100]).drop(columns="date")
    for given, time in [
        (table.assign(k=5 * table.index), "k"),
        (table.set_index(DAYS[:100]), None),
    ]:
        np.testing.assert_array_equal(previous(given[::-1], time=time), table.a.shift()[::-1])


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (table_at(DAYS), {"time": "day"}, "`time` names 'day'"),
        (table_at(DAYS, k=np.where(U[2] > 0, "u", "v")), {"time": "k"}, "holds labels"),
        (table_at(DAYS[:50].repeat(2)), {}, "times repeat.*2021-01-01.*`group`"),
        (table_at(DAYS[:50].repeat(2), k=np.arange(100) // 50), {"group": "k"}, "within a group"),
        (table_at(np.exp(U[2]).cumsum()), {"time": "date"}, "uneven"),
        (table_at(DAYS, n=1), {"counts": "n"}, "`counts` or `lags`"),
    ],
)
def test_rows_that_are_no_steps_are_refused(table, options, message):
    with pytest.raises(ValueError, match=message):
        preprocess(table, lagged=True, **options)


@pytest.mark.parametrize("lagged", [False, True])
@pytest.mark.parametrize(
    ("cycle", "frequency", "pattern"),
    [
        ("weekday", "D", lambda times: times.day_of_week >= 5),
        ("season", "D", lambda times: np.cos(2 * np.pi * times.day_of_year / 365)),
        ("hour", "h", lambda times: (times.hour > 8) & (times.hour < 18)),
    ],
)
def test_a_rhythm_is_named_with_the_columns_that_follow_it(cycle, frequency, pattern, lagged):
    times = pd.date_range("2021-01-01", periods=ROWS, freq=frequency)
    table = table_at(times, c=U[2] + 2 * np.asarray(pattern(times)))
    [note] = notes_of(NoteKind.RHYTHM, table, lagged=lagged)
    assert note.columns == ("c",)
    assert cycle in worded([note])[0]


def test_a_cycle_shows_without_dates_too():
    table = pd.DataFrame({"a": U[0] + np.sin(2 * np.pi * np.arange(ROWS) / 12), "b": U[1]})
    assert "cycle of 12 steps" in preprocess(table, lagged=True).timing.context


def test_noise_and_random_walks_have_no_rhythm_and_get_no_hint():
    for table in (table_at(DAYS), table_at(DAYS).assign(a=U[0].cumsum(), b=U[1].cumsum())):
        assert not preprocess(table).timing.context
        assert not notes_of(NoteKind.FOLLOWS_EARLIER, table)


def test_a_column_that_follows_earlier_values_of_another_gets_a_hint():
    [note] = notes_of(NoteKind.FOLLOWS_EARLIER, table_at(DAYS, c=np.roll(U[0], 2) + U[2]))
    assert note.columns == ("c", "a")
    assert "lags=2" in worded([note])[0]
