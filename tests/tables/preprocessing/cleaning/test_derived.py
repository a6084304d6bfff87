import numpy as np
import pandas as pd
import pytest

from qpejax.tables.preprocessing.pipeline import preprocess


@pytest.fixture
def parts(rng):
    return pd.DataFrame(rng.gamma(6, 10, (400, 5)), columns=list("abcde"))


FORMULAS = {
    "sum": (lambda t: t.a + t.c + t.d, "acd"),
    "difference": (lambda t: 100 + t.a - 2 * t.b, "ab"),
    "product": (lambda t: t.b * t.c, "bc"),
    "ratio": (lambda t: 1000 * t.a / t.e**2, "ae"),
    "band": (lambda t: t.b // 30, "b"),
    "threshold": (lambda t: t.b > 50, "b"),
    "labelled band": (lambda t: pd.cut(t.b, 3).astype(str), "b"),
    "clipped": (lambda t: t.b.clip(50), "b"),
}


@pytest.mark.parametrize("formula", FORMULAS)
@pytest.mark.parametrize("mess", ["none", "rounded", "gaps"])
def test_a_formula_is_named_with_just_its_columns(formula, mess, parts, rng):
    work_out, sources = FORMULAS[formula]
    parts = parts.round(2)
    table = parts.assign(z=work_out(parts))
    if mess == "rounded":
        table = table.round({"z": 1 + ("b" in sources and len(sources) == 1)})
    if mess == "gaps":
        table = table.mask(rng.random(table.shape) < 0.1)
    prepared = preprocess(table)
    assert prepared.identities == ((*sources, "z"),)
    assert any("'z' are tied" in str(note) for note in prepared.notes)


def test_a_formula_is_found_where_hardly_a_row_is_complete(rng):
    table = pd.DataFrame(rng.normal(size=(500, 40))).add_prefix("x")
    table["z"] = table.x3 + table.x7
    assert preprocess(table.mask(rng.random(table.shape) < 0.15)).identities == (("x3", "x7", "z"),)


def test_rounded_shares_sum_to_a_whole(parts):
    shares = (100 * parts.div(parts.sum(axis=1), axis=0)).round(1)
    assert preprocess(shares).identities == (tuple("abcde"),)


def test_a_close_effect_is_no_formula(parts, rng):
    noise, treated = rng.normal(size=400), rng.random(400) < 0.5
    table = parts.assign(
        y=parts.a + parts.b + noise, treated=treated, z=300 * treated + parts.c**0.5 + noise[::-1]
    )
    assert preprocess(table).notes == []


def test_shared_zeros_make_no_copy(parts, rng):
    assert preprocess(parts[["a", "b"]].mul(rng.random(400) < 0.05, axis=0)).dropped_columns == {}


def test_a_category_under_other_labels_is_a_copy_and_a_broader_one_is_tied(parts, rng):
    town = pd.Series(rng.choice(["ely", "york", "bath", "hull"], 400))
    code = town.map({"ely": 3, "york": 1, "bath": 2, "hull": 4})
    prepared = preprocess(parts.assign(town=town, code=code, north=town.isin(["york", "hull"])))
    assert prepared.dropped_columns == {"code": "it is a copy of 'town' under other labels"}
    assert prepared.identities == (("town", "north"),)


def test_a_named_copy_stays(parts):
    table = parts.assign(log_b=np.log(parts.b))
    assert list(preprocess(table, keep=["log_b"]).dropped_columns) == ["b"]
    assert preprocess(table, keep=["b", "log_b"]).identities == (("b", "log_b"),)
