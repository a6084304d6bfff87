"""Masks, permutations and changes of units, on generated cases."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qpejax import fico, prune, qpe_k

pytestmark = pytest.mark.slow

ROWS, PADDED, COLUMNS = 120, 150, 4
seeded = settings(derandomize=True, deadline=None, max_examples=25, database=None)
seeds = st.integers(0, 2**32 - 1)
scales = st.floats(-12, 12).map(lambda power: 10**power)
units = st.lists(st.tuples(scales, st.floats(-1e9, 1e9)), min_size=COLUMNS, max_size=COLUMNS)


def table(seed):
    data = np.random.default_rng(seed).normal(size=(ROWS, COLUMNS))
    for column in range(1, COLUMNS):
        data[:, column] = np.sin(2 * data[:, column - 1]) + 0.4 * data[:, column]
    return data


def answers(data, mask=None, columns=tuple(range(COLUMNS))):
    """Continuous outputs of the three methods, for a table that holds `columns` in that order."""
    place = np.argsort(columns)
    p_values = np.asarray(prune(data, place, mask=mask).check().p_values)
    return (
        qpe_k(data[:, place[0]], data[:, place[1]], mask=mask).check().score,
        np.asarray(fico(data, mask=mask).check().statistics)[0, place],
        np.log(p_values[np.ix_(place, place)] + 1e-30),
    )


def assert_same(found, wanted):
    for one, other in zip(found, wanted, strict=True):
        assert np.asarray(one) == pytest.approx(np.asarray(other), rel=5e-3, abs=5e-3)


@seeded
@given(seeds, st.floats())
def test_rows_outside_the_mask_do_not_count(seed, filler):
    mask = np.random.default_rng(seed).permutation(PADDED) < ROWS
    padded = np.full((PADDED, COLUMNS), filler)
    padded[mask] = table(seed)
    assert_same(answers(padded, mask), answers(table(seed)))


@seeded
@given(seeds, st.permutations(range(ROWS)), st.permutations(range(COLUMNS)))
def test_the_order_of_rows_and_columns_does_not_matter(seed, rows, columns):
    assert_same(answers(table(seed)[np.ix_(rows, columns)], None, columns), answers(table(seed)))


@seeded
@given(seeds, units)
def test_units_do_not_matter(seed, changes):
    scale, offset = np.transpose(changes)
    assert_same(answers((table(seed) + offset) * scale), answers(table(seed)))
