"""Simulated tables with a known graph, each with one trouble that real tables have."""

from typing import NamedTuple

import numpy as np
import pandas as pd

ROWS = 600
FARM = frozenset({("rain", "soil"), ("soil", "crop"), ("sun", "crop"), ("crop", "price")})
TROUBLES = {}


class Trouble(NamedTuple):
    table: pd.DataFrame
    edges: frozenset = FARM
    note: str = ""  # What some note must say. If it is empty, there must be no note.
    options: dict | None = None
    links_known: bool = True  # A formula leaves open which of its columns are linked.


def trouble(make):
    TROUBLES[make.__name__.replace("_", " ")] = make
    return make


def farm(rng, rows=ROWS, shift=0.0):
    rain, sun, *noise = rng.normal(size=(5, rows))
    rain = rain + shift
    soil = 2 * np.sin(0.9 * rain) + 0.5 * noise[0]
    crop = np.tanh(1.5 * soil) + np.logaddexp(0, 2 * sun) / 2 + 0.35 * noise[1]
    price = 4 * np.exp(-crop / 2) + 0.6 * noise[2]
    return pd.DataFrame({"crop": crop, "price": price, "rain": rain, "soil": soil, "sun": sun})


def unrelated(columns):
    return pd.DataFrame(columns).add_prefix("x")


def shuffled(table, rng):
    return table.sample(frac=1, random_state=rng).reset_index(drop=True)


@trouble
def none(rng):
    return Trouble(farm(rng))


@trouble
def misspelled_region(rng):
    region = rng.integers(4, size=ROWS)
    names = np.array([["coast", "Coast "], ["hill", "HILL"], ["vale", "vale"], ["moor", " moor"]])
    table = farm(rng, shift=np.array([1.0, -1, 0.4, -0.4])[region])
    spelled = names[region, (rng.random(ROWS) < 0.2).astype(int)]
    return Trouble(table.assign(region=spelled), FARM | {("region", "rain")}, "spellings")


@trouble
def one_hot_region(rng):
    region = rng.integers(3, size=ROWS)
    flags = pd.get_dummies(region, prefix="region", drop_first=True)
    return Trouble(
        farm(rng, shift=region - 1.0).join(flags), FARM | {("region", "rain")}, "one-hot"
    )


@trouble
def ordered_grade(rng):
    table = farm(rng)
    grade = pd.qcut(table.price + rng.normal(size=ROWS), 4, ["poor", "fair", "good", "fine"])
    return Trouble(table.assign(grade=grade), FARM | {("price", "grade")})


@trouble
def gaps_in_every_column(rng):
    table = farm(rng, 1000).join(unrelated(rng.normal(size=(1000, 3))))
    return Trouble(table.mask(rng.random(table.shape) < 0.25), note="missing")


@trouble
def codes_for_not_measured(rng):
    table = (40 + 8 * farm(rng)).round(1)
    codes = {"soil": 99, "price": -1}
    coded = {name: table[name].mask(rng.random(ROWS) < 0.12, code) for name, code in codes.items()}
    return Trouble(table.assign(**coded), note="'soil'")


@trouble
def gaps_filled_with_the_median(rng):
    table = farm(rng).mask(rng.random((ROWS, 5)) < 0.15)
    return Trouble(table.fillna(table.median()), note="median")


@trouble
def detection_limit(rng):
    table = farm(rng)
    return Trouble(table.assign(price=table.price.clip(table.price.quantile(0.25))))


@trouble
def walks_with_drift(rng):
    steps = rng.normal(rng.normal(0, 0.1, 6), size=(ROWS, 6))
    return Trouble(unrelated(steps.cumsum(0)), frozenset(), "not independent")


@trouble
def noisy_walks(rng):
    steps, noise = rng.normal(size=(2, ROWS, 6))
    return Trouble(unrelated(steps.cumsum(0) + 3 * noise), frozenset(), "not independent")


@trouble
def running_totals(rng):
    totals = rng.exponential(size=(ROWS, 4)).cumsum(0)
    return Trouble(unrelated(totals), frozenset(), "not independent")


@trouble
def shuffled_series_with_dates(rng):
    series = unrelated(rng.normal(size=(ROWS + 19, 5))).rolling(20).mean().dropna()
    dates = pd.date_range("2021-03-01", periods=ROWS).strftime("%d.%m.%Y")
    return Trouble(shuffled(series.assign(date=dates), rng), frozenset(), "not independent")


@trouble
def trend_by_date(rng):
    age, noise = np.linspace(0, 3, ROWS), rng.normal(size=(3, ROWS))
    table = unrelated(np.column_stack([age + noise[0], 2 * np.sqrt(age) + noise[1], noise[2]]))
    table["date"] = pd.date_range("2021-03-01", periods=ROWS)
    return Trouble(table, frozenset({("date", "x0"), ("date", "x1")}), "as time")


@trouble
def unannounced_patients(rng):
    patient = rng.integers(30, size=ROWS)
    table = unrelated(rng.normal(size=(30, 6))[patient] + 0.6 * rng.normal(size=(ROWS, 6)))
    return Trouble(table.assign(patient_id=100 + 7 * patient), frozenset(), "not independent")


@trouble
def uneven_join(rng):
    return Trouble(farm(rng, 400).iloc[rng.integers(400, size=1000)], note="repeat")


@trouble
def sorted_by_two_columns(rng):
    table = farm(rng).assign(plot=rng.choice(["a", "b", "c"], ROWS))
    return Trouble(table.sort_values(["plot", "crop"], ascending=[True, False]))


@trouble
def sorted_with_an_id(rng):
    return Trouble(farm(rng).sort_values("price").assign(id=range(ROWS)), note="numbers the rows")


@trouble
def a_percentile_too(rng):
    table = farm(rng)
    return Trouble(table.assign(percentile=table.crop.rank(pct=True)), note="copy of 'crop'")


@trouble
def rounded_total(rng):
    table = (10 * farm(rng)).assign(fee=rng.gamma(3, 4, ROWS))
    table = table.assign(bill=table.price + table.fee).round(1)
    return Trouble(table, FARM | {("price", "bill"), ("fee", "bill")}, "sum", links_known=False)


@trouble
def experiment_on_a_line(rng):
    cause, middle, effect = rng.normal(size=(3, ROWS))
    was_set = np.arange(ROWS) >= ROWS // 2
    middle = np.where(was_set, rng.uniform(-2, 3, ROWS), cause + middle)
    table = pd.DataFrame({"effect": effect - middle, "middle": middle, "cause": cause})
    edges = frozenset({("cause", "middle"), ("middle", "effect")})
    return Trouble(table, edges, options={"interventions": {"middle": was_set}})
