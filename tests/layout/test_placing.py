import itertools

import numpy as np
import pytest

from qpejax.layout.placing import NODE_HEIGHT, lay_out


def unweighted(edges, widths):
    return lay_out(edges, np.asarray(widths, float), np.full(len(edges), np.nan))


@pytest.mark.parametrize("count", [1, 14, 40])
def test_edges_run_down_and_past_the_nodes(count):
    rng = np.random.default_rng(0)
    shuffle, widths = rng.permutation(count), rng.uniform(0.4, 1.5, count)
    edges = shuffle[np.argwhere(np.triu(rng.random((count, count)) < 4 / count, 1))].tolist()
    centres, routes, faint, *_ = unweighted(edges, widths)
    assert not faint.any()
    for ends, route in zip(edges, routes, strict=True):
        offsets = route[[0, -1]] - centres[ends]
        np.testing.assert_allclose(offsets[:, 1], [-NODE_HEIGHT / 2, NODE_HEIGHT / 2])
        assert (np.abs(offsets[:, 0]) < widths[ends] / 2).all()
        assert (np.diff(route[:, 1]) < 0).all()
        for x, y in route[1:-1]:
            assert (np.abs(centres[:, 0] - x) > widths / 2)[centres[:, 1] == y].all()
    for i, j in itertools.combinations(range(count), 2):
        across, down = np.abs(centres[i] - centres[j])
        assert down > 0 or across > (widths[i] + widths[j]) / 2


def test_a_tree_has_no_crossing():
    shuffle = np.random.default_rng(0).permutation(15).tolist()
    edges = [(shuffle[(child - 1) // 2], shuffle[child]) for child in range(1, 15)]
    for first, second in itertools.combinations(unweighted(edges, np.ones(15)).routes, 2):
        if first[0, 1] == second[0, 1]:
            assert np.prod(first[:, 0] - second[:, 0]) > 0


def test_a_root_lies_just_above_its_child():
    centres = unweighted([(0, 1), (1, 2), (2, 3), (4, 3)], np.ones(5)).centres
    assert centres[4, 1] == centres[2, 1]


@pytest.mark.parametrize("edges", [[], [(0, child) for child in range(1, 30)]])
def test_thirty_nodes_of_one_generation_fit_a_page(edges):
    assert unweighted(edges, np.full(30, 1.2)).width < 16


def test_the_weak_edges_of_a_crowd_are_faint_but_no_node_is_left_without_a_clear_one():
    edges = [*itertools.combinations(range(12), 2), (0, 12)]
    faint = lay_out(edges, np.ones(13), np.linspace(1, 0, len(edges))).faint
    assert np.flatnonzero(~faint).tolist() == [*range(29), len(edges) - 1]
