import jax
import numpy as np
import pytest
from jax.sharding import Mesh


@pytest.fixture
def one_device():
    return Mesh(np.array(jax.devices()[:1]), ("only",))


@pytest.fixture
def pairs():
    x, noise = np.random.default_rng(0).normal(size=(2, 19, 128))
    return x, x**2 + noise
