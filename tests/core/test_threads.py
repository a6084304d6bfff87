"""Threads change when work is done, and nothing else."""

import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from qpejax import causal_graph
from qpejax.core import loops, threads
from qpejax.core.compile import compiled
from qpejax.core.threads import compile_ahead, thread_map


@pytest.fixture(autouse=True)
def _three_cores(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 3)


@pytest.fixture
def halving():
    """A new pipeline of two stages, one of them in a loop."""
    start = compiled(lambda x: (x.sum(), x.sum() > 1))
    halve = compiled(lambda state: (state[0] / 2, state[0] > 2))
    return lambda x: loops.eager_while_loop(lambda state: state[1], halve, start(x))[0]


def test_stages_compile_once_and_in_other_threads(halving, compiles):
    x = np.ones(6, np.float32)
    compile_ahead(halving, x)
    assert len(compiles) == 2
    assert threading.current_thread() not in compiles
    compile_ahead(halving, x)
    assert np.asarray(halving(x)) == 0.75
    assert len(compiles) == 2


def test_nothing_compiles_twice_under_settings_of_this_thread(halving, compiles):
    x = np.ones(6, np.float32)
    with jax.default_matmul_precision("highest"):
        compile_ahead(halving, x)
        assert np.asarray(halving(x)) == 0.75
    assert compiles == [threading.current_thread()] * 2


def test_an_error_leaves_no_dry_run_behind(halving):
    def failing(x):
        halving(x)
        raise ValueError("no good")

    with pytest.raises(ValueError, match="no good"):
        compile_ahead(failing, np.ones(6, np.float32))
    assert np.asarray(halving(np.ones(6, np.float32))) == 0.75


def test_calls_overlap_and_keep_their_order():
    all_there = threading.Barrier(3, timeout=60)

    def wait(number):
        all_there.wait()
        return -number

    assert list(thread_map(wait, range(6))) == [0, -1, -2, -3, -4, -5]


def test_a_with_block_of_jax_holds_for_every_call():
    with jax.default_device(jax.devices()[1]):
        assert {each.device for each in thread_map(jnp.zeros, [1, 2])} == {jax.devices()[1]}


@pytest.mark.slow
def test_the_graph_does_not_depend_on_the_cores(monkeypatch, compiles):
    data = np.random.default_rng(0).normal(size=(200, 7))
    for column in range(1, 7):
        data[:, column] += 2 * np.tanh(data[:, column // 2])
    several = jax.device_get(causal_graph(data))
    # Only the compiler's options are tried in this thread.
    assert compiles.count(threading.current_thread()) <= 6
    monkeypatch.setattr(threads, "cores", lambda: 1)
    assert several.adjacency.sum() == 6
    jax.tree.map(np.testing.assert_array_equal, several, causal_graph(data))


def test_nested_work_stops_when_its_caller_gives_up():
    begun, steps = threading.Event(), []

    def step(number):
        begun.set()
        threads._abandoned.get().wait(60)
        steps.append(number)

    def work(item):
        if item == "fails":
            begun.wait(60)
            raise ValueError("no good")
        return list(thread_map(step, range(5)))

    with pytest.raises(ValueError, match="no good"):
        list(thread_map(work, ["fails", "long"]))
    assert steps == [0]
