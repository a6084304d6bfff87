import jax
import networkx as nx
import numpy as np
import pytest

from qpejax import Prior, Status, make_prior
from qpejax.graphs.prior import must_precede


def test_names_become_indices():
    prior = make_prior(
        list("abcd"), required=[("a", "c")], forbidden=[("d", "b")], tiers=[["b"], ["a", "c"]]
    )
    assert np.argwhere(prior.required).tolist() == [[0, 2]]
    assert np.argwhere(prior.forbidden).tolist() == [[3, 1]]
    assert np.argwhere(prior.precedes).tolist() == [[1, 0], [1, 2]]


@pytest.mark.parametrize(
    ("knowledge", "error", "message"),
    [
        ({"required": [("a", "b")], "forbidden": [("a", "b")]}, ValueError, "'a' → 'b' is both"),
        ({"required": [("a", "b"), ("b", "c"), ("c", "a")]}, ValueError, "circle.*'c' → 'a'"),
        ({"required": [("b", "b")]}, ValueError, "circle: 'b' → 'b'"),
        ({"required": [("b", "a")], "tiers": [["a"], ["b"]]}, ValueError, "earlier tier than 'b'"),
        ({"tiers": [["a"], ["a", "b"]]}, ValueError, "'a' in more than one tier"),
        ({"forbidden": [("a", "z")]}, ValueError, "`forbidden` names 'z'"),
        ({"required": ("a", "b")}, TypeError, "`required`"),
        ({"tiers": ["a", "b"]}, TypeError, "`tiers`"),
    ],
)
def test_mistakes_are_named(knowledge, error, message):
    with pytest.raises(error, match=message):
        make_prior(list("abc"), **knowledge)


def test_implied_order_is_the_transitive_closure():
    path = np.random.default_rng(0).permutation(9).tolist()
    edges = list(zip(path, path[1:], strict=False))
    reach, status = jax.jit(must_precede)(make_prior(9, required=edges))
    closure = nx.transitive_closure(nx.DiGraph(edges))
    np.testing.assert_array_equal(reach, nx.to_numpy_array(closure, range(9)) > 0)
    assert status == Status.OK


def test_a_traced_circle_sets_a_status():
    circle, none = np.roll(np.eye(9, dtype=bool), 1, axis=1), np.zeros((9, 9), bool)
    assert jax.jit(must_precede)(Prior(circle, none, none))[1] == Status.CONFLICTING_PRIOR
