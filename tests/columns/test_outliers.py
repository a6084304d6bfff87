import jax
import numpy as np
import pytest
from scipy import stats

from qpejax.columns.outliers import without_outliers

NORMAL = np.random.default_rng(0).normal(size=1000)
EVERY = np.ones(1000, bool)
traced = jax.jit(without_outliers)


def outliers(values):
    """By their rows. NumPy and a padded, compiled call must agree."""
    kept = without_outliers(values, EVERY)
    padded = np.append(values, [np.nan, 1e30] * 100).astype(np.float32)
    np.testing.assert_array_equal(traced(padded, np.arange(1200) < 1000)[:1000], kept)
    np.testing.assert_array_equal(without_outliers(values, kept), kept)
    return np.flatnonzero(~kept).tolist()


@pytest.mark.parametrize("wild", [[12], [-9999], [1e12, 40], [50, -60, 55], [300] * 10])
@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (-0.3048, 17.3)])
def test_values_beyond_a_gap_are_found_in_any_units(wild, scale, offset):
    values = np.concatenate([wild, NORMAL[len(wild) :]])
    assert outliers(scale * values + offset) == list(range(len(wild)))


@pytest.mark.parametrize(
    "values",
    [
        np.append(NORMAL[1:], 7),
        np.append(NORMAL[50:], 100 + NORMAL[:50]),
        np.append(np.zeros(994), [1, 30, 200, 350, 900, 1000]),
        np.append(np.zeros(997), np.ones(3)),
        np.zeros(1000),
    ],
    ids=["a far value", "a second group", "rare claims", "rare events", "a constant"],
)
def test_what_belongs_to_the_column_is_kept(values):
    assert outliers(values) == []


@pytest.mark.parametrize(
    ("law", "share"), [(stats.lognorm(1.5), 0.05), (stats.t(3), 0.05), (stats.cauchy(), 0.2)]
)
def test_a_heavy_tail_is_seldom_cut(law, share):
    columns = law.rvs((300, 1000), random_state=0)
    assert np.mean([not without_outliers(each, EVERY).all() for each in columns]) < share
