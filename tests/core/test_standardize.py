import jax
import numpy as np
import pytest

from qpejax import Status
from qpejax.core.standardize import standardize

RANDOM = np.random.default_rng(0)


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e30, 0), (1e-30, 0), (1, 1e4)])
def test_standardize_equals_numpy_in_float64(scale, offset):
    data = (RANDOM.normal(size=(200, 3)) * scale + offset).astype(np.float32)
    mask = RANDOM.random(200) < 0.7
    found, kept = jax.jit(standardize)(data, mask), data[mask].astype(float)
    assert found.status == Status.OK
    np.testing.assert_allclose(found.values[mask], (kept - kept.mean(0)) / kept.std(0), atol=1e-5)
    assert not found.values[~mask].any()


def test_strong_dependence_is_not_a_copy():
    x, noise = RANDOM.normal(size=(2, 200))
    data = np.stack([x, x + 1e-3 * noise], axis=1)
    assert jax.jit(standardize)(data, np.ones(200, bool)).status == Status.OK


def test_standardize_streams_long_tables():
    data, mask = RANDOM.normal(3, 2, (300_001, 4)).astype(np.float32), np.ones(300_001, bool)
    data[-1], mask[-1] = np.nan, False
    program = jax.jit(standardize).lower(data, mask).compile()
    # jax 0.7 keeps one copy, and later releases none. Without streaming there are two or more.
    assert program.memory_analysis().temp_size_in_bytes < 1.5 * data.nbytes
    found, wide = program(data, mask), data[mask].astype(float)
    np.testing.assert_allclose(found.values[:-1], (wide - wide.mean(0)) / wide.std(0), atol=1e-5)
    assert found.status == Status.OK
    assert program(data, np.ones_like(mask)).status == Status.NON_FINITE
    data[:, 0] = -2 * data[:, 3]
    assert program(data, mask).status == Status.DUPLICATE_COLUMNS
