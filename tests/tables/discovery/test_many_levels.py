"""Categories with more levels than a column's model has contrasts for."""

import numpy as np
import pytest

from qpejax import discover
from qpejax.tables.preprocessing.pipeline import preprocess

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::qpejax.tables.TableWarning")]


def schools(rng, count):
    """school → reading → essay, and school → sums."""
    school, noise = rng.integers(count, size=1000), rng.normal(size=(4, 1000))
    quality = 1.5 * rng.normal(size=count)[school]
    return {
        "school": np.char.add("s", school.astype(str)),
        "reading": quality + noise[0],
        "sums": quality + noise[1],
        "essay": quality + noise[0] + noise[2],
        "height": noise[3],
    }


@pytest.mark.parametrize("count", [25, 200])
@pytest.mark.parametrize("in_blocks", [False, True])
def test_a_school_is_a_common_cause(count, in_blocks, rng):
    table = schools(rng, count)
    rows = np.argsort(table["school"], kind="stable") if in_blocks else np.arange(1000)
    found = discover({name: column[rows] for name, column in table.items()})
    edges = {("school", "reading"), ("school", "sums"), ("reading", "essay")}
    assert set(found.to_networkx().edges) == edges
    assert found.kinds["school"] == "categorical"


def test_its_other_effects_do_not_stand_in_for_it(rng):
    school = rng.integers(200, size=1000)
    scores = rng.normal(size=200)[school] + rng.normal(size=(5, 1000))
    table = dict(zip("abcde", scores, strict=True)) | {"school": school}
    found = discover(table, categorical=["school"])
    assert set(found.to_networkx().edges) == {("school", name) for name in "abcde"}


def test_unrelated_levels_gain_no_edge(rng):
    table = schools(rng, 200)
    table["height"] = table["height"] > 0
    found = discover(table | {"school": rng.permutation(table["school"])})
    assert found.to_networkx().degree["school"] == 0


def test_it_cannot_be_required_as_an_effect(rng):
    with pytest.raises(ValueError, match="can only be a cause"):
        discover(schools(rng, 25), required=[("sums", "school")])


def test_identifiers_stay_set_aside(clean):
    table = clean.assign(
        ticket=[f"t{row % 190}" for row in range(300)],
        patient=[f"p{row % 30}" for row in range(300)],
    )
    assert set(preprocess(table, most_levels=200).set_aside) == {"ticket", "patient"}
