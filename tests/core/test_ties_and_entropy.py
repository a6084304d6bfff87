import jax
import numpy as np
import pytest
from scipy import stats

from qpejax.core.entropy import spacing_entropy
from qpejax.core.ties import spread_ties

RANDOM = np.random.default_rng(0)
NORMAL, OTHER = RANDOM.normal(size=(2, 4000)).astype(np.float32)
CODES = RANDOM.integers(5, size=4000).astype(np.float32)
MASK = np.arange(4000) < 3000


@jax.jit
def spread(column, mask, other):
    ties = spread_ties(column, mask, other)
    return ties.by_row(ties.spread), ties.by_row(ties.level)


def test_entropy_of_a_gaussian():
    found = jax.jit(spacing_entropy)(np.where(MASK, 2 * NORMAL, np.nan), MASK)
    assert found == pytest.approx(stats.norm.entropy(scale=2), abs=0.04)


def test_distinct_values_stay_put_and_get_their_ranks():
    values, levels = spread(NORMAL, MASK, OTHER)
    np.testing.assert_array_equal(values[:3000], NORMAL[:3000])
    np.testing.assert_allclose(levels[:3000], (stats.rankdata(NORMAL[:3000]) - 0.5) / 3000, 1e-5)


def test_ties_fill_their_cell_evenly_and_follow_no_other_column():
    moves = (np.asarray(spread(CODES, MASK, OTHER)[0]) - CODES)[MASK]
    assert stats.kstest(moves, "uniform", (-0.5, 1)).statistic < 0.003  # Chance gives 0.016.
    assert abs(np.corrcoef(moves, OTHER[MASK])[0, 1]) < 0.01


def test_the_order_of_rows_does_not_matter():
    order = RANDOM.permutation(4000)
    shuffled = spread(CODES[order], MASK[order], OTHER[order])
    np.testing.assert_array_equal(shuffled, np.array(spread(CODES, MASK, OTHER))[:, order])
