import jax
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from qpejax import causal_graph, fico

pytestmark = pytest.mark.slow


def blas_threads():
    return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")


@pytest.mark.parametrize("function", [fico, causal_graph])
def test_a_lone_call_runs_on_one_blas_thread_and_restores_the_setting(function):
    seen = []

    def estimator(data, **_):
        jax.debug.callback(lambda: seen.append(blas_threads()))
        return -data

    with threadpool_limits(2, user_api="blas"):
        before = blas_threads()
        function(np.random.default_rng(0).normal(size=(20, 2)), estimator=estimator)
        assert (seen, blas_threads()) == ([1], before)
