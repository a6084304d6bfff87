"""Backward elimination and faint edges, on graphs that are given and not searched for."""

import numpy as np
import pytest

from qpejax.core.data import as_data
from qpejax.graphs import column_model
from qpejax.graphs.search import elimination
from qpejax.graphs.search.canonical import canonical_form
from qpejax.graphs.search.elimination import measure_edges, untested
from qpejax.graphs.search.faint import add_faint_edges

NONE, COMPLETE = np.zeros((5, 5), bool), ~np.tri(5, dtype=bool)
LINEAR = np.ones(5, bool)


def graph(*edges):
    matrix = NONE.copy()
    matrix[tuple(zip(*edges, strict=True))] = True
    return matrix


def eliminate(problem, edges, alpha=1e-3, proxy_share=0.0):
    start = untested(edges, LINEAR, problem.rules.costs)
    return elimination.eliminate(problem, start, column_model, alpha, proxy_share)


def gaussian(edges, rows=300, slopes=1.0):
    noise = np.random.default_rng(0).normal(size=(rows, 5))
    return noise @ np.linalg.inv(np.eye(5) - edges * slopes)


def least_squares(data, target, parents):
    """Standardized slopes, and the log-likelihood up to a constant."""
    z = (data - data.mean(0)) / data.std(0)
    slopes = np.linalg.lstsq(z[:, parents], z[:, target])[0]
    return slopes, -len(z) / 2 * np.log(np.var(z[:, target] - z[:, parents] @ slopes))


def test_a_complete_dag_is_cut_down_to_the_true_one(problem_of):
    truth = graph((0, 1), (1, 3), (2, 3), (3, 4))
    result = eliminate(problem_of(gaussian(truth)), COMPLETE)
    np.testing.assert_array_equal(result.edges, truth)
    assert not result.proxies.any()
    assert np.isnan(result.linear_slopes).all()


def test_of_two_parents_that_mask_each_other_one_stays(problem_of):
    data = gaussian(graph((0, 2)))
    data[:, 1] = data[:, 0] + 0.05 * data[:, 1]
    problem, both = problem_of(data), graph((0, 2), (1, 2))
    assert (measure_edges(problem, both, column_model).p_value[both] > 1e-3).all()
    assert eliminate(problem, both).edges.sum() == 1


def test_a_required_edge_stays_although_it_fails(problem_of):
    problem = problem_of(gaussian(NONE), required=[(1, 4)])
    np.testing.assert_array_equal(eliminate(problem, COMPLETE).edges, graph((1, 4)))


def test_a_proxy_is_dropped_although_it_passes(problem_of):
    signal, *errors = gaussian(NONE).T
    data = gaussian(NONE)
    data[:, :3] = signal[:, None] + np.stack(errors[:3], 1) * [0.1, 0.2, 0.05]
    problem, both = problem_of(data), graph((0, 2), (1, 2))
    np.testing.assert_array_equal(eliminate(problem, both).edges, both)
    result = eliminate(problem, both, proxy_share=0.15)
    np.testing.assert_array_equal(result.edges, graph((0, 2)))
    np.testing.assert_array_equal(result.proxies, graph((1, 2)))


def test_every_edge_of_any_dag_is_measured_by_its_likelihood_ratio(problem_of):
    data = gaussian(graph((0, 1), (1, 3), (2, 3)))
    edges = graph((3, 1), (0, 1), (2, 1), (2, 3), (4, 0))  # Some are reversed, and one is false.
    evidence, expected = measure_edges(problem_of(data), edges, column_model), np.zeros((5, 5))
    for i, j in np.argwhere(edges):
        parents = np.flatnonzero(edges[:, j])
        fits = least_squares(data, j, parents), least_squares(data, j, parents[parents != i])
        expected[i, j] = fits[0][1] - fits[1][1]
    np.testing.assert_array_equal(evidence.rows, 300 * edges)
    # The search's models pay a nat or so for each coefficient, which least squares does not.
    np.testing.assert_allclose(evidence.nats, expected, atol=4)


def test_only_a_nonlinear_edge_fits_worse_in_reverse(problem_of):
    data, edges = gaussian(graph((0, 1))), graph((0, 1), (2, 3))
    data[:, 3] = np.sin(2 * data[:, 2]) + 0.3 * data[:, 3]
    problem = problem_of(data)
    start = untested(edges, ~LINEAR, problem.rules.costs)
    evidence = elimination.eliminate(problem, start, column_model, 1e-3, 0.0).evidence
    lead = evidence.lead
    assert abs(lead[0, 1]) < 3
    assert lead[2, 3] > 3 * evidence.error[2, 3]


@pytest.mark.parametrize("strong", [NONE, graph((0, 1), (0, 2), (1, 3))], ids=["empty", "not"])
def test_a_faint_edge_has_the_slope_and_likelihood_of_least_squares(problem_of, strong):
    faint = graph((3, 4)) if not strong.any() else graph((2, 3))
    data = gaussian(strong | faint, 20_000, np.where(faint, 0.06, 1))
    whole, rules = canonical_form(as_data(data), 300).whole, problem_of(data[:300]).rules
    order, start = np.arange(5, dtype=np.int32), untested(strong, LINEAR, rules.costs)
    result = add_faint_edges(whole, order, rules, start, 1e-3)
    np.testing.assert_array_equal(result.edges, strong | faint)
    np.testing.assert_array_equal(np.isnan(result.linear_slopes), ~faint)

    ((i, j),), values = np.argwhere(faint), np.asarray(whole.values, float).T
    others = np.flatnonzero(strong[:, j])
    slopes, likelihood = least_squares(values, j, [i, *others])
    assert result.linear_slopes[i, j] == pytest.approx(slopes[0], abs=1e-5)
    expected = likelihood - least_squares(values, j, others)[1]
    assert result.evidence.nats[i, j] == pytest.approx(expected, abs=0.01)
