from functools import partial

import chex
import pytest

from qpejax.core.compile import compiled


def test_floats_inside_a_partial_are_traced_and_integers_are_not():
    @chex.assert_max_traces(n=2)
    def strategy(x, *, gain, power):
        return gain * x**power

    apply = compiled(lambda function, x: function(x))
    settings = [(1.0, 2), (3.0, 2), (3.0, 3)]
    assert [apply(partial(strategy, gain=g, power=p), 2.0) for g, p in settings] == [4, 12, 24]
    with pytest.raises(AssertionError, match="traced > 2 times"):
        apply(partial(strategy, gain=3.0, power=4), 2.0)
