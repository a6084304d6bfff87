import csv
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from qpejax import Status, StatusError, fico, graphs, make_prior
from qpejax.datasets import GRAPH_SETS, load_graphs
from qpejax.metrics import order_divergence, order_divergence_rate
from qpejax.scores import denoising_scores, nystrom_scores

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def published(data_folder):
    return {
        name: [(graph, fico(graph.data).order) for graph in load_graphs(name)[:10]]
        for name in GRAPH_SETS
    }


def mean_odr(pairs):
    return np.mean([order_divergence_rate(order, graph.adjacency) for graph, order in pairs])


def test_gives_the_reference_orders(published, reference_folder):
    with (reference_folder / "fico.csv").open() as file:
        rows = list(csv.DictReader(file))
    found = [published[row["set"]][int(row["graph"]) - 1][1].tolist() for row in rows]
    expected = [[int(column) for column in row["order"].split()] for row in rows]
    assert len(rows) == 61
    assert sum(a == b for a, b in zip(found, expected, strict=True)) >= 59


def test_an_accelerators_branches_give_the_same_orders(published, as_accelerator):
    for name in "syntren_p20", "p10_e40_GP":
        for graph, order in published[name]:
            assert fico(graph.data).order.tolist() == order.tolist()


@pytest.mark.parametrize(("name", "odr"), [("sachs", 0.71), ("syntren_p20", 0.33)])
def test_gives_the_papers_odr(published, name, odr):
    assert mean_odr(published[name]) == pytest.approx(odr, abs=0.005)


def test_nystrom_orders_as_well_as_the_exact_estimator(published):
    exact = [pair for name in GRAPH_SETS if name.startswith("p") for pair in published[name]]
    approximate = [(graph, fico(graph.data, estimator=nystrom_scores)) for graph, _ in exact]
    assert abs(mean_odr(approximate) - mean_odr(exact)) <= 0.03


@pytest.mark.parametrize(
    "options",
    [
        {"criterion": graphs.fisher_criterion},
        {"criterion": graphs.caps_criterion},
        {"criterion": graphs.score_criterion},
        {"criterion": graphs.skew_criterion},
        {"criterion": graphs.nogam_criterion},
        {"estimator": partial(denoising_scores, key=jax.random.key(0))},
    ],
    ids=["fisher", "caps", "score", "skew", "nogam", "denoising"],
)
def test_finds_the_effect_in_an_additive_gaussian_model(options):
    # An even mechanism would give the cause a symmetric score too, which blinds SKEW.
    slope = 2 if options.get("criterion") is graphs.skew_criterion else 0
    for seed in range(4):
        x, noise = np.random.default_rng(seed).normal(size=(2, 300))
        data = np.roll(np.stack([x, x**2 + slope * x + noise], axis=1), seed, axis=1)
        assert fico(data, **options).order[0] == seed % 2


def test_a_plain_function_can_estimate_the_score(system):
    def gaussian_score(data, *, mask, columns):
        covariance = jnp.where(columns[:, None] & columns[None], jnp.cov(data.T), jnp.eye(5))
        return -jnp.linalg.solve(covariance, data.T).T

    left, leaves = list(range(5)), []
    while len(left) > 2:
        precision = np.linalg.inv(np.corrcoef(system[0][:, left].T))
        leaves.append(left.pop(np.diag(precision).argmin()))
    assert fico(system[0], estimator=gaussian_score).order[:1:-1].tolist() == leaves


def test_column_order_row_order_and_units_do_not_matter(system):
    data, columns = system[0], np.array([2, 4, 0, 3, 1])
    changed = (data * [1e-6, 1, -3, 1e4, 60] + [0, 5, 0, 0, 1.7e9])[::-1, columns]
    np.testing.assert_array_equal(columns[fico(changed).order], fico(data).check().order)


def test_masked_rows_are_ignored(system):
    data = system[0]
    padded = np.insert(data, [0, 50, 50, 300], np.nan, axis=0)
    masked, alone = fico(padded, mask=~np.isnan(padded[:, 0])), fico(data)
    np.testing.assert_array_equal(masked.order, alone.order)
    np.testing.assert_allclose(masked.statistics, alone.statistics, rtol=0.01)


def test_statistics_show_why_each_leaf_was_chosen(system):
    result = fico(system[0])
    np.testing.assert_array_equal(np.nanargmin(result.statistics, 1), result.order[:0:-1])
    np.testing.assert_array_equal(np.isnan(result.statistics).sum(1), range(4))


def test_the_prior_overrules_the_data(system):
    prior = make_prior(5, required=[(4, 0)], tiers=[[2], [3]])
    demanded = prior.required | prior.precedes
    assert order_divergence(fico(system[0]), demanded) > 0
    assert order_divergence(fico(system[0], prior=prior), demanded) == 0


def test_bad_values_give_no_order(spoiled):
    data, mask, status = spoiled
    result = fico(data, mask=mask)
    assert result.status == status
    assert (result.order == -1).all()
    assert np.isnan(result.statistics).all()
    with pytest.raises(StatusError, match=status.name):
        result.check()


def test_integers_booleans_and_repeated_rows_are_accepted(system):
    data = system[0]
    for table in (np.round(3 * data).astype(int), data > 0.3, np.tile(data[:150], (2, 1))):
        result = fico(table)
        assert result.status == Status.OK
        assert sorted(result.order.tolist()) == list(range(5))


@pytest.mark.parametrize(
    ("options", "error", "name"),
    [
        ({"data": np.ones((300, 1))}, ValueError, "data"),
        ({"data": np.ones(300)}, ValueError, "data"),
        ({"data": np.full((300, 2), "a")}, TypeError, "data"),
        ({"mask": np.ones(299, bool)}, ValueError, "mask"),
        ({"criterion": "caps"}, TypeError, "criterion"),
        ({"criterion": lambda current: current.score}, ValueError, "criterion"),
        ({"prior": make_prior(4)}, ValueError, "prior"),
    ],
)
def test_bad_arguments_are_named(system, options, error, name):
    with pytest.raises(error, match=f"`{name}`"):
        fico(**{"data": system[0], **options})


def test_a_row_with_a_wild_cell_is_left_out_and_heavy_ties_are_marked():
    x, u, v = np.random.default_rng(0).normal(size=(3, 300))
    data = np.stack([x**2 + u, x, v > 0], axis=1)
    wanted = fico(data, mask=np.arange(300) != 7)
    data[7, 0] = 999
    np.testing.assert_allclose(fico(data).statistics, wanted.statistics, rtol=5e-3)
    assert wanted.tied.tolist() == [False, False, True]
