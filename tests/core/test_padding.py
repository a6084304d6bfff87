from functools import partial

import jax
import numpy as np
import pytest

from qpejax import causal_graph, direction, qpe_f, refine
from qpejax.core import padding
from qpejax.core.padding import on_host, padded_rows, with_spare_rows

pytestmark = pytest.mark.slow

CAUSE, NOISE = np.random.default_rng(0).normal(size=(2, 500))
DATA = np.float32([CAUSE**2 + NOISE, CAUSE]).T
KEY = jax.random.key(0)
ESTIMATORS = {
    "causal_graph": causal_graph,
    "refine": partial(refine, order=[0, 1]),
    "direction": partial(direction, KEY),
    "qpe_f": partial(qpe_f, KEY),
}


def test_sizes_are_few_and_waste_little_on_a_large_table():
    assert len({padded_rows(rows) for rows in range(10, 10**6, 7)}) < 40
    assert all(size <= padded_rows(size) <= 1.25 * size for size in range(4000, 10**6, 997))


@pytest.mark.parametrize(("rows", "size"), [(200, 256), (290, 300), (300, 300), (301, 512)])
def test_padding_crosses_no_limit(rows, size):
    values, mask = with_spare_rows(DATA[:rows], np.ones(rows, bool), limit=300)
    assert values.shape == (size, 2)
    np.testing.assert_array_equal(values[mask], DATA[:rows])


def test_traced_and_placed_arrays_are_left_alone():
    placed = jax.device_put(DATA, jax.devices()[-1])
    assert with_spare_rows(*on_host(placed))[0] is placed
    assert jax.eval_shape(lambda: with_spare_rows(*on_host(DATA)))[0].shape == DATA.shape


@pytest.mark.parametrize("name", ESTIMATORS)
def test_nearby_rows_compile_nothing_and_give_the_unpadded_result(name, compiles, monkeypatch):
    def estimate(rows, convert=np.asarray):
        arrays = DATA[:rows].T if name in ("direction", "qpe_f") else [DATA[:rows]]
        return ESTIMATORS[name](*map(convert, arrays), mask=convert(np.arange(rows) != 7))

    estimate(500)
    compiles.clear()
    padded = estimate(450), estimate(450, jax.device_put)
    assert not compiles
    monkeypatch.setattr(padding, "_ROW_SIZES", (450,))
    plain = estimate(450).check()
    assert compiles
    for found in padded:
        jax.tree.map(partial(np.testing.assert_allclose, rtol=1e-3, atol=1e-3), found, plain)
