"""`check_graph` as a user calls it."""

import json

import numpy as np
import pytest

from qpejax.tables import TableWarning
from qpejax.tables.checking import check_graph

AGE, A, B, C, D = np.random.default_rng(0).normal(size=(5, 1000))
DOSE = AGE + A
TABLE = {"age": AGE, "dose": DOSE, "relief": DOSE + 2 * AGE + B, "rash": DOSE**2 + C, "height": D}
CHAIN = [("age", "dose"), ("dose", "relief")]


def test_each_kind_of_fault_is_listed():
    table = TABLE | {"itch": D**2 + C[::-1]}
    check = check_graph(table, [*CHAIN, ("dose", "rash"), ("age", "rash"), ("itch", "height")])
    assert not check.consistent
    assert check.missing == (("age", "relief"),)
    assert check.unsupported == (("age", "rash"),)
    assert check.doubted == (("itch", "height"),)
    # Given the dose, relief = 2·age + noise, and age has a variance of 1/2.
    assert check.evidence["age", "relief"].strength == pytest.approx((2 / 3) ** 0.5, abs=0.03)
    assert (check.tested, check.rows, check.notes) == (10, 1000, ())
    assert str(check).startswith("The data contradict the graph: it lacks 1 link (10 pairs")
    assert "age — relief   strength 0.8" in str(check)
    assert check.to_pandas().finding.tolist() == ["missing", "doubted", "unsupported"]
    saved = json.loads(check.to_json())
    assert (saved["consistent"], saved["findings"][0]["given"]) == (False, ["dose"])


def test_a_slight_link_and_the_columns_left_out_get_a_note():
    table = TABLE | {"relief": DOSE + 0.35 * AGE + B, "ward": np.ones(1000)}
    with pytest.warns(TableWarning):
        check = check_graph(table, [*CHAIN, ("ward", "dose")], least_strength=0.5)
    assert check.consistent
    starts = ["set aside 'ward'", "left out 'rash', 'height'", "took 'ward' for hidden", "let pass"]
    assert [note[: len(start)] for note, start in zip(check.notes, starts, strict=True)] == starts


def test_a_graph_that_implies_nothing_says_so():
    table = {name: TABLE[name] for name in ("age", "dose", "relief")}
    with pytest.warns(TableWarning, match="implies no independence"):
        check = check_graph(table, [*CHAIN, ("u", "dose"), ("u", "relief")], hidden=["u"])
    assert (check.tested, check.missing, check.doubted) == (0, (), ())
    assert "unchecked" in str(check)
    assert check.to_pandas().empty


@pytest.mark.parametrize(
    ("graph", "options", "message"),
    [
        ([("age", "dosis")], {}, "names 'dosis', which is not a column; did you mean 'dose'"),
        ([*CHAIN, ("relief", "age")], {}, "cycle"),
        ([], {}, "at least two measured columns"),
        (CHAIN, {"hidden": ["u"]}, "`hidden` names 'u'"),
        (CHAIN, {"alpha": 0}, "`alpha`"),
        (CHAIN, {"least_strength": 2}, "`least_strength`"),
    ],
)
def test_bad_input_names_its_cause(graph, options, message):
    with pytest.raises(ValueError, match=message):
        check_graph(TABLE, graph, **options)
