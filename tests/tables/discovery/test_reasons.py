"""The evidence on an edge's direction, and what makes it count."""

import jax
import numpy as np
import pandas as pd
import pytest

from qpejax import Discovery, direction, discover
from qpejax.graphs.orientation.confidence import WEIGHTS
from qpejax.tables.discovery.reasons import _WORDS

A, B, C, D = np.random.default_rng(0).normal(size=(4, 500))
TABLE = pd.DataFrame({"response": A**2 + 0.5 * B, "dose": A, "age": C, "pay": C + D})


def test_every_term_with_a_weight_has_words():
    assert set(_WORDS) == set(WEIGHTS.direction.model | WEIGHTS.direction.real)


def test_each_edge_has_its_reasons_and_keeps_them_when_saved():
    found = discover(TABLE)
    assert set(found.reasons) == set(found.to_networkx().edges)
    assert (
        "for: dose explains response better than the reverse" in found.reasons["dose", "response"]
    )
    [gaussian] = [found.reasons[edge] for edge in found.reasons if "age" in edge]
    assert gaussian == ("nothing tells the two directions apart",)
    assert Discovery.from_json(found.to_json()).reasons == found.reasons


def test_an_edge_that_prior_knowledge_orients_says_so():
    reasons = discover(TABLE, exogenous=["pay"]).reasons
    assert reasons["pay", "age"] == ("for: prior knowledge rules out the reverse",)


def test_rounding_to_three_digits_changes_little():
    exact, rounded = discover(TABLE), discover(TABLE.map(lambda value: float(f"{value:.3g}")))
    np.testing.assert_array_equal(rounded.decided, exact.decided)
    links = (each.confidence + each.confidence.T for each in (rounded, exact))
    np.testing.assert_allclose(*links, atol=0.03)


@pytest.mark.parametrize("effect", [A**2 + 0.5 * B, A + B], ids=["curved", "Gaussian"])
def test_a_table_of_two_columns_gets_the_answer_of_direction(effect):
    found = discover({"y": effect, "x": A})
    forward = float(direction(jax.random.key(0), A, effect).probability)
    assert found.adjacency[1, 0] == (forward > 0.5)
    direction_alone = found.confidence.max() / found.link_confidence.max()
    assert direction_alone == pytest.approx(max(forward, 1 - forward), abs=5e-3)
