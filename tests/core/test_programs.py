"""A long session keeps a bounded number of programs."""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from qpejax import qpe_k
from qpejax.core import programs
from qpejax.core.compile import compiled

pytestmark = pytest.mark.slow


def test_nearby_lengths_share_a_program(compiles):
    x, noise = np.random.default_rng(0).normal(size=(2, 1000))
    qpe_k(x, x**2 + noise)
    compiles.clear()
    assert all(qpe_k(x[:rows], (x**2 + noise)[:rows]).score > 0 for rows in range(600, 1000, 10))
    assert len(compiles) <= 1  # The comparison itself.


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lists a process's mappings")
def test_our_programs_are_dropped_in_time_and_the_users_are_not(monkeypatch, compiles):
    kept, ours, theirs = programs.Programs(), compiled(lambda x: jnp.sin(x)), jax.jit(jnp.cos)
    theirs(np.ones(3))
    start = kept._foreign = kept._mappings()
    monkeypatch.setattr("qpejax.core.compile.PROGRAMS", kept)
    monkeypatch.setattr(programs, "_limit", lambda: start + 200)
    for length in range(1, 120):
        ours(np.ones(length))
    assert kept._mappings() < start + 200
    compiles.clear()
    theirs(np.ones(3))
    assert compiles == []
    assert ours(np.ones(1)) == pytest.approx(np.sin(1))
    assert len(compiles) == 1
