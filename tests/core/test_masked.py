from functools import partial

import jax
import numpy as np
import pytest
from scipy.stats import rankdata

from qpejax.core.masked import masked_ranks, spread_rows

RANDOM = np.random.default_rng(0)


def test_ranks_equal_scipys_with_ties():
    values, mask = RANDOM.integers(5, size=50).astype(np.float32), RANDOM.random(50) < 0.8
    wanted = (rankdata(values[mask]) - 0.5) / mask.sum()
    np.testing.assert_allclose(jax.jit(masked_ranks)(values, mask)[mask], wanted, rtol=1e-6)


@pytest.mark.parametrize("available", [5, 70])
def test_spread_rows_are_distinct_and_ignore_row_order(available):
    data, mask, shuffle = (
        RANDOM.normal(size=(100, 3)),
        np.arange(100) < available,
        RANDOM.permutation(100),
    )
    pick = jax.jit(partial(spread_rows, count=10))
    rows, real = pick(data, mask)
    again, _ = pick(data[shuffle], mask[shuffle])
    assert len(set(rows[real].tolist())) == min(available, 10)
    assert mask[rows[real]].all()
    np.testing.assert_array_equal(shuffle[again[real]], rows[real])
