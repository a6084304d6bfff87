import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from qpejax import Direction, Graph, prune, qpe_k
from qpejax.batching import bootstrap, direction_frequency, edge_frequency, order_frequency, sweep

KEY = jax.random.key(0)


def both(x, y):
    return x, y


def test_draws_half_the_rows_without_repeats_and_keeps_them_together():
    rows = np.arange(40)
    x, y = bootstrap(KEY, both, rows, -rows, resamples=400)
    assert x.shape == (400, 20)
    np.testing.assert_array_equal(x, -y)
    assert all(len(set(draw)) == 20 for draw in x.tolist())
    np.testing.assert_allclose(np.bincount(x.ravel()) / 400, 0.5, atol=0.1)


def test_the_key_alone_decides_the_draws(one_device):
    draw = functools.partial(bootstrap, resamples=5)
    first = draw(KEY, jnp.sort, np.arange(40))
    np.testing.assert_array_equal(first, draw(KEY, jnp.sort, np.arange(40), mesh=one_device))
    assert (first != draw(jax.random.key(1), jnp.sort, np.arange(40))).any()


@pytest.mark.parametrize("replace", [False, True])
def test_spread_of_a_mean_is_its_standard_error(replace):
    values = np.random.default_rng(0).normal(size=400)
    means = bootstrap(KEY, jnp.mean, values, resamples=600, replace=replace)
    assert means.std() == pytest.approx(values.std() / 20, rel=0.1)


def test_masked_rows_are_never_drawn():
    rows = np.arange(80)
    drawn = bootstrap(KEY, jnp.sort, rows, mask=rows % 2 == 0, resamples=30)
    assert set(drawn.ravel().tolist()) == set(range(0, 80, 2))


def test_a_keyed_function_gets_a_key_for_each_resample():
    bits = bootstrap(KEY, lambda key, x: jax.random.bits(key), np.ones(4), resamples=9)
    assert len(set(bits.tolist())) == 9


def test_a_clear_direction_is_stable_even_in_timestamps():
    x, noise = np.random.default_rng(0).normal(size=(2, 2000))
    plain = bootstrap(KEY, qpe_k, x, x**2 + noise, resamples=16)
    stamped = bootstrap(KEY, qpe_k, x + 1.7e9, x**2 + noise, resamples=16)
    assert direction_frequency(plain) == 1
    np.testing.assert_allclose(stamped.score, plain.score, atol=1e-3)


def test_frequencies_leave_failures_out():
    status = jnp.array([0, 0, 2])
    adjacency = jnp.zeros((3, 3, 3), bool).at[:2, 2, 0].set(True).at[0, 0, 1].set(True)
    graphs = Graph(adjacency, jnp.array([[2, 0, 1], [1, 2, 0], [-1, -1, -1]]), None, status)
    assert edge_frequency(graphs).tolist() == [[0, 0.5, 0], [0, 0, 0], [1, 0, 0]]
    assert order_frequency(graphs).tolist() == [[0, 0.5, 0], [0.5, 0, 0.5], [1, 0.5, 0]]
    scores = jnp.array([1.0, -1.0, jnp.nan])
    assert direction_frequency(Direction(scores, None, None, status)) == 0.5
    assert jnp.isnan(direction_frequency(Direction(scores, None, None, status + 1)))
    with pytest.raises(TypeError, match="`score`"):
        direction_frequency(graphs)


@pytest.mark.parametrize(
    ("arrays", "options", "message"),
    [
        ((), {}, "at least one array"),
        ((np.ones(4), np.ones(5)), {}, "same number of rows"),
        ((np.ones(4),), {"fraction": 0}, "above 0"),
        ((np.ones(4),), {"fraction": 1}, "all rows"),
        ((np.ones(4),), {"resamples": 0}, "at least 1"),
        ((np.ones(4),), {"mask": np.zeros(4, bool)}, "none of the 0 rows"),
    ],
)
def test_bad_arguments_are_named(arrays, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        bootstrap(KEY, both, *arrays, **options)


def test_bound_data_are_refused():
    with pytest.raises(ValueError, match="bound rows are not resampled"):
        bootstrap(KEY, functools.partial(qpe_k, np.ones(40)), np.ones(40), replace=True)


def test_mostly_failed_resamples_are_reported(pairs):
    x, y = (each[0] for each in pairs)
    x[:5] = np.nan
    with pytest.warns(RuntimeWarning, match=r"\d+ of 20 resamples failed: the data hold NaN"):
        bootstrap(KEY, qpe_k, x, y, resamples=20)


def test_repeated_rows_make_false_edges_and_the_default_does_not():
    independent = np.random.default_rng(0).normal(size=(400, 6))
    halves = bootstrap(KEY, jnp.asarray, independent)
    repeats = bootstrap(KEY, jnp.asarray, independent[:200], replace=True)
    fn = functools.partial(prune, order=np.arange(6))
    assert sweep(fn, halves).adjacency.sum() / (100 * 15) < 0.005
    assert sweep(fn, repeats).adjacency.sum() / (100 * 15) > 0.01  # Ten times `alpha`.
