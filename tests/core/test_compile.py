from concurrent.futures import ThreadPoolExecutor
from functools import partial

import chex
import jax
import numpy as np
import pytest

from qpejax.core.compile import STORE, compiled, compiler_options, hot_stage, quickly_compiled


def test_floats_inside_a_partial_are_traced_and_integers_are_not():
    @chex.assert_max_traces(n=2)
    def strategy(x, *, gain, power):
        return gain * x**power

    apply = compiled(lambda function, x: function(x))
    settings = [(1.0, 2), (3.0, 2), (3.0, 3)]
    assert [apply(partial(strategy, gain=g, power=p), 2.0) for g, p in settings] == [4, 12, 24]
    with pytest.raises(AssertionError, match="traced > 2 times"):
        apply(partial(strategy, gain=3.0, power=4), 2.0)


def sum_of_products(x):
    return (x[:, None] * x[None]).sum()


def test_lower_effort_gives_way_inside_transformations():
    x = np.ones(3, np.float32)
    with quickly_compiled(1):
        assert jax.jit(lambda: compiled(sum_of_products)(x))() == 9
        assert jax.grad(lambda x: compiled(sum_of_products)(x))(x).tolist() == [6, 6, 6]


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="the options are the CPU compiler's")
def test_effort_grows_with_the_data_and_reaches_nothing_outside_its_block():
    def level(cells, hot):
        stage, seen = (hot_stage if hot else compiled)(sum_of_products), []
        token = STORE.set(lambda call, options: seen.append(dict(options)))
        try:
            with quickly_compiled(cells):
                assert ThreadPoolExecutor().submit(compiler_options, 0).result() == ()
                assert stage(np.ones(3, np.float32)) == 9
        finally:
            STORE.reset(token)
        return seen[0]["xla_backend_optimization_level"]

    assert [level(10**power, False) for power in (3, 5, 6)] == [0, 0, 1]
    assert [level(10**power, True) for power in (3, 5, 6)] == [0, 1, 1]
    assert compiler_options(0) == ()
