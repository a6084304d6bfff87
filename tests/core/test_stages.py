import threading
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

from qpejax.core import compile as compiling
from qpejax.core.compile import compiled
from qpejax.core.effort import compiler_options, quickly_compiled
from qpejax.core.stages import run_stages

traces = []


@compiled
def outer(x):
    traces.append(x.shape)
    return x[:, None] * x[None]


@compiled
def total(x):
    return x.sum()


def stages(x):
    jax.eval_shape(total, x[:0])
    return total(outer(x))


def test_each_stage_is_traced_once_and_compiled_once_on_another_thread(compiles):
    with quickly_compiled(1):
        compiler_options(hot=False), compiles.clear(), traces.clear()
        found = [run_stages(stages, np.arange(4, dtype=np.float32)) for _ in range(2)]
    assert len(compiles) == 3
    assert threading.current_thread() not in compiles
    with compiling.on_this_machine():
        jax.eval_shape(outer, np.zeros(4, np.float32))
    assert (np.array(found).tolist(), traces) == ([36, 36], [(4,)])


def test_a_stage_that_fails_to_compile_raises_when_it_is_run(monkeypatch):
    monkeypatch.setattr(compiling, "compiler_options", lambda _: (("no_such_option", 1),))
    with pytest.raises(RuntimeError, match="no_such_option"):
        run_stages(stages, np.ones(5, np.float32))


def test_lower_effort_gives_way_inside_transformations():
    x = np.ones(3, np.float32)
    with quickly_compiled(1):
        assert jax.jit(lambda: run_stages(stages, x))() == 9
        assert jax.grad(lambda x: run_stages(stages, x))(x).tolist() == [6, 6, 6]


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="the options are the CPU compiler's")
def test_effort_grows_with_the_data_and_reaches_nothing_outside_its_block():
    def level(cells, hot):
        with quickly_compiled(cells):
            assert ThreadPoolExecutor().submit(compiler_options, hot).result() == ()
            return dict(compiler_options(hot))["xla_backend_optimization_level"]

    assert [level(10**power, False) for power in (3, 5, 6)] == [0, 0, 1]
    assert [level(10**power, True) for power in (3, 5, 6)] == [0, 1, 1]
    assert compiler_options(hot=True) == ()
