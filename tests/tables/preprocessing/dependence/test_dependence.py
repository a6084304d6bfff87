import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from benchmarks.troubles import TROUBLES, farm
from qpejax.tables.preprocessing.pipeline import preprocess

pytestmark = pytest.mark.filterwarnings("error")


def series(rng, memory, rows=2000, columns=3):
    return pd.DataFrame(lfilter([1], [1, -memory], rng.normal(size=(rows, columns)), axis=0))


@pytest.mark.parametrize("name", TROUBLES)
def test_each_trouble_gets_its_note_or_none(name, rng):
    trouble = TROUBLES[name](rng)
    notes = preprocess(trouble.table, **(trouble.options or {})).notes
    assert any(trouble.note in str(note) for note in notes) if trouble.note else notes == []


@pytest.mark.parametrize(("memory", "rows"), [(0.6, 4000), (0.9, 10_000), (0.9, 50_000)])
def test_a_series_has_bartletts_factor(memory, rows, rng):
    factor = preprocess(series(rng, memory, rows)).inflation[0, 1]
    assert factor == pytest.approx((1 + memory**2) / (1 - memory**2), rel=0.25)


def test_fresh_noise_on_a_slow_cause_counts_in_full(rng):
    table = series(rng, 0.97, columns=2)
    inflation = preprocess(table.assign(effect=table[0] + rng.normal(size=2000))).inflation
    assert inflation[0, 2] < 3 < 15 < inflation[0, 1]


@pytest.mark.parametrize("how", ["declared", "text", "balanced", "joined"])
def test_groups_have_kishs_design_effect(how, rng):
    member = rng.permutation(np.repeat(np.arange(200), 10))
    shared = rng.normal(size=(200, 4))[member]
    table = pd.DataFrame(shared[:, :2] + rng.normal(size=(2000, 2)))
    marks = {
        "declared": {"who": shared[:, 2]},
        "text": {"who": [f"p{each}" for each in member]},
        "balanced": {"who": member},
        "joined": {"height": shared[:, 2], "income": shared[:, 3]},
    }
    prepared = preprocess(table.assign(**marks[how]), group="who" if how == "declared" else None)
    assert prepared.inflation[0, 1] == pytest.approx(1 + 9 * 0.5**2, rel=0.2)
    np.testing.assert_array_equal(prepared.groups, pd.factorize(member)[0])
    assert any("not independent" in str(note) for note in prepared.notes)


def test_a_balanced_dose_is_no_grouping(rng):
    dose = rng.permutation(np.repeat(np.arange(30), 20))
    table = pd.DataFrame(dose[:, None] / 5 + rng.normal(size=(600, 3))).assign(dose=dose)
    assert preprocess(table).notes == []


SORTS = {
    "descending": lambda t: t.sort_values("soil", ascending=False),
    "rounded": lambda t: t.round({"crop": 1}).sort_values("crop"),
    "by class": lambda t: t.sort_values(
        "kind", key=lambda kind: kind.map({"a": 2, "b": 0, "c": 1})
    ),
    "by class and value": lambda t: t.sort_values(["kind", "price"]),
    "with a few rows added": lambda t: pd.concat([t[5:].sort_values("crop"), t[:5]]),
    "with gaps last": lambda t: t.assign(crop=t.crop[60:]).sort_values("crop"),
}


@pytest.mark.parametrize("sort", SORTS)
def test_a_sort_is_no_series_and_its_counter_no_time(sort, rng):
    kind = rng.integers(3, size=600)
    table = farm(rng, shift=2.0 * kind - 2).assign(kind=np.array(list("abc"))[kind])
    prepared = preprocess(SORTS[sort](table).assign(place=range(600)))
    assert (prepared.inflation == 1).all()
    assert (list(prepared.dropped_columns), prepared.groups) == (["place"], None)


def test_a_design_that_cycles_through_its_cells_is_no_series(rng):
    heat, time = np.tile(np.indices((5, 4)).reshape(2, -1), 25)
    table = pd.DataFrame(rng.normal(size=(500, 2)) + np.column_stack([heat, heat * time / 4]))
    assert preprocess(table.assign(heat=heat, minutes=time)).notes == []


def test_a_grid_is_a_variable_that_nothing_causes_unless_it_numbers_a_sort(rng):
    x = np.linspace(-2, 2, 300)
    prepared = preprocess(
        {"x": x, "y": np.sin(4 * x) + rng.normal(0, 0.3, 300), "z": x**2 + rng.normal(size=300)}
    )
    assert (prepared.names, prepared.roots, prepared.inflation.max()) == (
        ("x", "y", "z"),
        ("x",),
        1,
    )
    numbered = farm(rng, 300).sort_values("soil")
    numbered.insert(0, "place", x)
    assert list(preprocess(numbered).dropped_columns) == ["place"]


def test_a_series_that_is_sorted_by_site_is_still_a_series(rng):
    assert (
        preprocess(series(rng, 0.9).assign(site=np.repeat(list("abcd"), 500))).inflation[0, 1] > 5
    )


def test_a_wandering_is_seldom_a_drift(rng):
    kept = [preprocess(series(rng, 1, 400).assign(day=range(400))).roots for _ in range(20)]
    assert kept.count(("day",)) <= 2


@pytest.mark.parametrize(
    "spell",
    [
        lambda d: d,
        lambda d: d.date,
        lambda d: d.strftime("%d/%m/%Y"),
        lambda d: d.strftime("%b %d, %Y"),
    ],
)
def test_dates_in_any_order_are_time_if_a_column_drifts(spell, rng):
    days = rng.permutation(400)
    dates = spell(pd.date_range("2020-01-01", periods=400)[days])
    prepared = preprocess(
        series(rng, 0, 400).assign(level=days / 150 + rng.normal(size=400), date=dates)
    )
    assert prepared.roots == ("date",)
    np.testing.assert_array_equal(prepared.data[:, -1], 18262 + days)


@pytest.mark.parametrize(
    "make",
    [
        lambda rng: rng.normal(size=(200, 4)),
        lambda rng: rng.integers(5, size=(200, 20)),
        lambda rng: np.column_stack([rng.normal(size=200), rng.integers(2, size=200)]),
    ],
)
def test_repeats_count_once(make, rng):
    original = make(rng)
    prepared = preprocess(np.repeat(original, rng.integers(1, 5, 200), axis=0))
    np.testing.assert_array_equal(prepared.data, original)
    assert prepared.rows > 400


def test_a_coarse_table_that_is_there_three_times_counts_once(rng):
    answers = rng.integers(3, size=(300, 4))
    assert len(preprocess(np.tile(answers, (3, 1))).data) == 300


@pytest.mark.parametrize(
    "make",
    [
        lambda rng: rng.integers(2, size=(2000, 3)),
        lambda rng: rng.integers(5, size=(1000, 6)),
        lambda rng: (rng.random((1000, 12)) < 0.05).cumsum(1) % 2,
        lambda rng: rng.normal(size=(2000, 2)).round(1),
        lambda rng: rng.exponential(size=(500, 3)) * (rng.random((500, 1)) < 0.7),
    ],
)
def test_rows_that_are_equal_by_chance_all_count(make, rng):
    table = make(rng)
    prepared = preprocess(table)
    assert (len(prepared.data), prepared.notes) == (len(table), [])
