import jax
import numpy as np
import pytest

from qpejax import discover
from qpejax.tables import programs
from qpejax.tracing.compile import compiled

ran = []


@compiled
def outer(x):
    jax.debug.callback(lambda: ran.append(True))
    return x[:, None] * x[None]


@compiled
def total(x):
    return x.sum()


def stages():
    return total(outer(np.arange(4, dtype=np.float32)))


@pytest.fixture
def fresh(monkeypatch):
    monkeypatch.setattr(programs, "_programs", {})
    ran.clear()


def test_stages_are_compiled_ahead_without_running(fresh, monkeypatch):
    programs.compile_ahead(stages, 1)
    assert not ran
    monkeypatch.setattr(programs, "_lower", None)
    with programs.quickly_compiled(1):
        assert stages() == 36
    jax.effects_barrier()
    assert ran


def test_a_stage_that_fails_to_compile_raises_when_it_is_run(fresh, monkeypatch):
    monkeypatch.setattr(programs, "_options", lambda _: {"no_such_option": 1})
    programs.compile_ahead(stages, 1)
    with programs.quickly_compiled(1), pytest.raises(RuntimeError, match="no_such_option"):
        stages()


def test_discover_compiles_ahead_just_what_it_runs(monkeypatch):
    key_of, keys = programs._key, {True: set(), False: set()}

    def recorded(call, cells):
        ahead = isinstance(jax.numpy.zeros(1) + 1, jax.core.Tracer)
        keys[ahead].add(key_of(call, cells))
        return key_of(call, cells)

    monkeypatch.setattr(programs, "_key", recorded)
    x, noise = np.random.default_rng(0).normal(size=(2, 300))
    discover({"x": x, "y": x**2 + noise})
    assert keys[True] == keys[False] != set()
