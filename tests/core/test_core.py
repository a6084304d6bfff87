import dataclasses
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from qpejax import Direction, Ordering, Status, StatusError, prune
from qpejax.core.inputs import as_table


def test_importing_the_package_is_light():
    heavy = "distrax flax optax tqdm threadpoolctl pandas matplotlib qpejax.tables qpejax.plot"
    used = "import sys, qpejax.graphs, qpejax.scores; qpejax.sweep"
    code = f"{used}; print(sorted({set(heavy.split())} & set(sys.modules)))"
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


def orderings(*shape):
    numbers = np.arange(np.prod(shape) * 6).reshape(*shape, 2, 3)
    return Ordering(*map(jnp.asarray, (numbers[..., 0, :], numbers / 2, numbers[..., 0, 0] % 5)))


@pytest.mark.parametrize(
    "index",
    [3, -1, slice(1, None, 2), [2, 0], [], (1, 0), (..., 1), jnp.arange(4) > 1, jnp.eye(4, 2) > 0],
    ids=str,
)
def test_an_index_selects_from_the_batch_axes_alone(index):
    batch = orderings(4, 2)
    part = batch[index]
    assert type(part) is Ordering
    np.testing.assert_array_equal(part.status, np.asarray(batch.status)[index])
    for row, column in np.ndindex(2, 3):
        wanted = np.asarray(batch.statistics)[..., row, column][index]
        np.testing.assert_array_equal(part.statistics[..., row, column], wanted)


def test_an_index_may_be_traced():
    batch = jax.device_get(orderings(4))
    assert jax.jit(lambda at: batch[at])(2).order.tolist() == [12, 13, 14]


def test_a_bad_index_is_refused():
    for index in (4, -5, jnp.int32(4), (0, 0), np.ones(3, bool)):
        with pytest.raises(IndexError):
            orderings(4)[index]
    with pytest.raises(TypeError, match="Ordering is a single result"):
        orderings(4)[0][0]


def test_a_result_is_still_no_sequence():
    for result in (orderings(4), orderings(4)[0], orderings(4)[:0]):
        assert result
        assert not np.iterable(result)
        assert np.array([result, result]).shape == (2,)


def test_every_status_has_its_own_message():
    assert len({status.message for status in Status}) == len(Status)


def test_too_many_columns_are_refused():
    with pytest.raises(ValueError, match="1,001 columns.*transpose"):
        prune(np.zeros((10, 1001)), np.arange(1001))


@pytest.mark.parametrize(("dtype", "start"), [("int32", 1_700_000_000), ("uint32", 4_000_000_000)])
def test_traced_integers_keep_their_last_digits_and_codes_stay_as_they_are(dtype, start):
    steps, mask = np.arange(40), np.arange(40) > 0
    table = np.stack([start + steps, steps % 3], axis=1).astype(dtype)
    table[0], table[5, 1] = 0, 999_999_999
    found = np.asarray(jax.jit(lambda table: as_table(table, mask)[0])(table))
    assert np.diff(found[1:, 0]).tolist() == [1] * 38
    assert found[6:, 1].tolist() == (steps[6:] % 3).tolist()
