"""`what_if` doubts a drawn graph only where a missing link bears on the answer."""

import numpy as np
import pytest

from qpejax import what_if
from qpejax.tables import TableWarning

pytestmark = pytest.mark.slow

Z, W, A, B, C = np.random.default_rng(0).normal(size=(5, 1000))


def ask(table, edges, **options):
    graph = [tuple(edge) for edge in edges.split()]
    return what_if(table, "x", "y", graph=graph, values=[0, 1], **options)


def test_a_column_that_the_graph_does_not_name_may_confound():
    with pytest.warns(TableWarning, match=r"link 'z'.* the change is about (0\.9|1)"):
        ask({"z": Z, "w": W, "x": Z + A, "y": A - Z + B}, "xy")


def test_a_missing_link_that_leaves_the_answer_alone_gets_no_note():
    assert ask({"z": Z, "w": W, "x": Z + A, "y": Z + A + 2 * W + B}, "zx xy").notes == ()


def test_an_effect_through_a_missing_first_step_is_seen():
    with pytest.warns(TableWarning) as caught:
        ask({"x": A, "m": A + B / 4, "y": 2 * (A + B / 4) + C / 2, "z": Z}, "zx my")
    assert float(str(caught[-1].message).split()[-1]) == pytest.approx(2, abs=0.25)
