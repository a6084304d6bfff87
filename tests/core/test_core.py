import dataclasses
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pytest

from qpejax import Direction, Status, StatusError, prune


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


def test_every_status_has_its_own_message():
    assert len({status.message for status in Status}) == len(Status)


def test_too_many_columns_are_refused():
    with pytest.raises(ValueError, match="1,001 columns.*transpose"):
        prune(np.zeros((10, 1001)), np.arange(1001))
