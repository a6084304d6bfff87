from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from qpejax.core.blocks import map_blocks, reduce_blocks


@pytest.mark.parametrize("rows", [5, 6, 20, 21, 23])
def test_blocks_cover_each_row_once(rows):
    values = np.arange(1.0, rows + 1, dtype=np.float32)
    total, squares = partial(reduce_blocks, jnp.sum), partial(map_blocks, jnp.square)
    assert total(values, block_rows=5) == values.sum()
    np.testing.assert_array_equal(squares(values, block_rows=5), values**2)
    slopes = jax.grad(lambda v: total(squares(v, block_rows=5), block_rows=5))(values)
    np.testing.assert_array_equal(slopes, 2 * values)


def test_blocks_along_the_last_axis():
    terms, weights = np.arange(69.0, dtype=np.float32).reshape(3, 23), np.arange(23, dtype="f4")
    sums = reduce_blocks(lambda t, w: (t * w[None]).sum(1), terms, weights, block_rows=5, axis=-1)
    np.testing.assert_array_equal(sums, terms @ weights)
    flipped, totals = map_blocks(lambda t: (t[::-1], t.sum(0)), terms, block_rows=5, axis=-1)
    np.testing.assert_array_equal(flipped, terms[::-1])
    np.testing.assert_array_equal(totals, terms.sum(0))
