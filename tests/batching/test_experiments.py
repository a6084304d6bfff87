import itertools

import jax
import numpy as np
import pytest

from qpejax import Ordering, sweep
from qpejax.batching import grid, to_pandas


def test_a_grid_is_the_product_of_its_axes():
    found = grid(rate=[0.1, 0.2], name=["a", "b", "c"], size=range(2))
    expected = itertools.product([0.1, 0.2], "abc", range(2))
    assert list(zip(*found.values(), strict=True)) == list(expected)


@pytest.mark.parametrize("form", [list, lambda keys: keys])
def test_a_grid_of_keys_and_arrays_is_one_batch(form):
    keys, scales = jax.random.split(jax.random.key(0), 3), np.float32([[1, 2], [3, 4]])
    settings = grid(key=form(keys), scale=scales)
    found = sweep(lambda at: at["scale"] * jax.random.normal(at["key"]), settings)
    expected = [scale * jax.random.normal(key) for key in keys for scale in scales]
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    table = to_pandas(found, **settings)
    assert table.columns.tolist() == ["key", "scale", "result"]
    np.testing.assert_array_equal(table.key[2], jax.random.key_data(keys[1]))


@pytest.mark.parametrize("axis", [0.1, [], "abc"])
def test_an_axis_must_list_values(axis):
    with pytest.raises(ValueError, match="`rate` must list"):
        grid(rate=axis)


def test_a_table_has_labels_named_statuses_and_nested_fields():
    orders = Ordering(np.array([[1, 0], [-1, -1]]), np.ones((2, 1, 2)), np.array([0, 2]))
    table = to_pandas({"fico": orders, "loss": np.array([0.5, 1.5])}, set="toy", results=[7, 8])
    assert table.drop(columns=["fico.order", "fico.statistics"]).to_dict("list") == {
        "set": ["toy", "toy"],
        "results": [7, 8],
        "fico.status": ["OK", "CONSTANT_COLUMN"],
        "loss": [0.5, 1.5],
    }
    assert table["fico.order"][0].tolist() == [1, 0]


@pytest.mark.parametrize(
    ("results", "labels", "cause"),
    [
        ({"a": np.zeros(())}, {}, "stacked"),
        ({"a": np.zeros(2), "b": np.zeros(3)}, {}, "stacked"),
        ({"a": np.zeros(2)}, {"b": [1, 2, 3]}, "`b` has 3 entries"),
        ({"a": np.zeros(2)}, {"a": [1, 2]}, "`a` is also a field"),
    ],
)
def test_what_makes_no_table_is_refused(results, labels, cause):
    with pytest.raises(ValueError, match=cause):
        to_pandas(results, **labels)
