import dataclasses
import subprocess
import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.interpolate import BSpline
from scipy.stats import rankdata

from qpejax import Direction, Status, StatusError, prune
from qpejax.numerics.masked import masked_ranks, spread_rows
from qpejax.numerics.splines import cubic_splines
from qpejax.numerics.standardize import standardize
from qpejax.tracing.blocks import map_blocks, reduce_blocks
from qpejax.tracing.compile import compiled

RANDOM = np.random.default_rng(0)


def test_importing_the_package_is_light():
    heavy = "{'distrax', 'pandas', 'matplotlib', 'qpejax.tables', 'qpejax.plot'}"
    code = f"import sys, qpejax; qpejax.sweep; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_results_are_readable_and_frozen():
    result = Direction(jnp.float32(0.5), jnp.float32(1), jnp.float32(2), jnp.int32(0))
    assert repr(result) == "Direction(score=0.5, forward=1, backward=2, status=OK)"
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.score = 0


def test_check_points_at_the_first_failure_of_a_batch():
    result = Direction(*jnp.zeros((3, 4)), jnp.array([0, 0, 2, 1]))
    with pytest.raises(StatusError, match=r"constant.*2 of 4 failed, the first at \[2\]") as caught:
        result.check()
    assert caught.value.status is Status.CONSTANT_COLUMN


def test_every_status_has_its_own_message():
    assert len({status.message for status in Status}) == len(Status)


def test_floats_inside_a_partial_are_traced_and_integers_are_not():
    traces = []

    def strategy(x, *, gain, power):
        traces.append(power)
        return gain * x**power

    apply = compiled(lambda function, x: function(x))
    settings = [(1.0, 2), (3.0, 2), (3.0, 3)]
    assert [apply(partial(strategy, gain=g, power=p), 2.0) for g, p in settings] == [4, 12, 24]
    assert traces == [2, 3]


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


def test_ranks_equal_scipys_with_ties():
    values, mask = RANDOM.integers(5, size=50).astype(np.float32), RANDOM.random(50) < 0.8
    wanted = (rankdata(values[mask]) - 0.5) / mask.sum()
    np.testing.assert_allclose(jax.jit(masked_ranks)(values, mask)[mask], wanted, rtol=1e-6)


@pytest.mark.parametrize("available", [5, 70])
def test_spread_rows_are_distinct_and_ignore_row_order(available):
    data, mask, shuffle = (
        RANDOM.normal(size=(100, 3)),
        np.arange(100) < available,
        RANDOM.permutation(100),
    )
    pick = jax.jit(partial(spread_rows, count=10))
    rows, real = pick(data, mask)
    again, _ = pick(data[shuffle], mask[shuffle])
    assert len(set(rows[real].tolist())) == min(available, 10)
    assert mask[rows[real]].all()
    np.testing.assert_array_equal(shuffle[again[real]], rows[real])


def test_splines_equal_scipys():
    position = np.linspace(0, 1, 33)
    wanted = BSpline.design_matrix(position, np.arange(-3, 8) / 4, 3).toarray()
    found = jax.jit(cubic_splines, static_argnums=1)(position, 7)
    np.testing.assert_allclose(found, wanted, atol=1e-6)


@pytest.mark.parametrize("rows", [5, 6, 20, 21, 23])
def test_blocks_cover_each_row_once(rows):
    values = np.arange(1.0, rows + 1, dtype=np.float32)
    total, squares = partial(reduce_blocks, jnp.sum), partial(map_blocks, jnp.square)
    assert total(values, block_rows=5) == values.sum()
    np.testing.assert_array_equal(squares(values, block_rows=5), values**2)
    slopes = jax.grad(lambda v: total(squares(v, block_rows=5), block_rows=5))(values)
    np.testing.assert_array_equal(slopes, 2 * values)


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


def test_too_many_columns_are_refused():
    with pytest.raises(ValueError, match="1,001 columns.*transpose"):
        prune(np.zeros((10, 1001)), np.arange(1001))
