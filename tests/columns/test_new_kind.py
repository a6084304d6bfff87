"""The manual's example of a new kind, added as the manual says."""

import doctest
from pathlib import Path

import jax
import numpy as np
import pytest

from qpejax import causal_graph, fit_model, make_prior
from qpejax.columns.kinds import KINDS
from qpejax.columns.types import column_type

pytestmark = pytest.mark.slow

MANUAL = Path(__file__).parents[2] / "docs" / "extending.md"
ROWS = 613  # No other test has this size, so no compiled program is shared with them.
ROUND_NUMBERS = [-2, -1, 0, 1, 2]


@pytest.fixture
def heaped_kind():
    section, names = MANUAL.read_text("utf-8").split("## A kind of column")[1], {}
    for example in doctest.DocTestParser().get_examples(section):
        exec(example.source, names)
    KINDS.insert(3, names["heaped"])
    yield
    KINDS.remove(names["heaped"])


def heaped_table():
    """The first column decides whether the second is rounded, and does nothing else to it."""
    hurry, answer, noise = np.random.default_rng(0).normal(size=(3, ROWS))
    rounded = np.clip(np.round(answer + np.sign(answer) * 0.04), -2, 2)
    return np.column_stack([hurry, np.where(hurry + 0.3 * noise > 0, rounded, answer)])


def test_without_that_kind_the_column_has_no_atoms():
    values = heaped_table()[1:, 1].astype(np.float32)
    found = jax.jit(column_type)(values, np.ones(ROWS - 1, bool), False)
    assert KINDS[found.kind].name == "continuous"


@pytest.mark.usefixtures("heaped_kind")
def test_a_new_kind_reaches_the_search_and_the_flows():
    data = heaped_table()
    prior = make_prior(2, tiers=[[0], [1]])
    graph = causal_graph(data, prior=prior).check()
    # Being at a heap tells about half a nat a row, which no model of a smooth body could gain.
    assert graph.p_values[0, 1] < 1e-30

    model = fit_model(jax.random.key(0), data, graph.adjacency).check()
    drawn = np.asarray(model.sample(jax.random.key(1), ROWS))[:, 1]
    # Half of the data lie on the heaps. A flow without these atoms would draw none there.
    assert np.isin(drawn, ROUND_NUMBERS).mean() > 0.3
