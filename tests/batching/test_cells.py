"""Codes, gaps and data frames on their way through `sweep` and `bootstrap`."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

from qpejax import bootstrap, sweep
from qpejax.core.declarations import unit_free
from qpejax.core.inputs import as_table

RANDOM = np.random.default_rng(0)
CODES, SECONDS = RANDOM.integers(5, size=40), RANDOM.permutation(40)
OBSERVED = RANDOM.random((40, 3)) < 0.7
# Codes, timestamps, and numbers that are not whole. A gap holds what would swamp them all.
TABLE = np.where(OBSERVED, np.column_stack([CODES, 1.7e9 + SECONDS, CODES + 0.5]), 1e30)


@unit_free
def received(data, *, mask=None, observed=None, intervened=None):
    return as_table(data, mask, observed)[0], observed, intervened


@pytest.mark.parametrize(
    "run",
    [
        lambda: received(TABLE, observed=OBSERVED)[0],
        lambda: jax.jit(lambda flags: received(TABLE, observed=flags)[0])(OBSERVED),
        lambda: sweep(partial(received, observed=OBSERVED), TABLE[None])[0][0],
    ],
    ids=["alone", "traced", "swept"],
)
def test_codes_and_digits_survive_whatever_the_gaps_hold(run):
    codes, times, halves = (np.asarray(run())[OBSERVED[:, j], j] for j in range(3))
    np.testing.assert_array_equal(codes, CODES[OBSERVED[:, 0]])
    assert np.corrcoef(times, SECONDS[OBSERVED[:, 1]])[0, 1] > 1 - 1e-6
    assert np.corrcoef(halves, CODES[OBSERVED[:, 2]])[0, 1] > 1 - 1e-6


def test_one_wild_value_costs_the_others_no_digits():
    table = RANDOM.normal(size=(40, 2))
    table[0] = 1e12
    assert np.corrcoef(as_table(table, None)[0][1:, 0], table[1:, 0])[0, 1] > 1 - 1e-6


def test_bound_masks_of_cells_follow_the_resampled_rows():
    is_two = np.repeat(TABLE[:, :1] == 2, 3, axis=1)
    fn, mask = partial(received, observed=OBSERVED, intervened=is_two), np.arange(40) > 5
    data, observed, intervened = bootstrap(jax.random.key(0), fn, TABLE, mask=mask, resamples=8)
    np.testing.assert_array_equal(observed, np.abs(data) < 5)
    np.testing.assert_array_equal(intervened[..., 0], data[..., 0] == 2)
    with pytest.raises(ValueError, match=r"`observed` must have shape \(40, 3\)"):
        bootstrap(jax.random.key(0), partial(received, observed=OBSERVED[:20]), TABLE)


def test_nullable_and_mixed_frames_are_read_or_the_column_is_named():
    frame = pd.DataFrame({"a": pd.array([1, None], "Int64"), "b": [True, False], "c": [0.5, 2]})
    expected = [[[1, 1, 0.5], [np.nan, 0, 2]]] * 2
    np.testing.assert_array_equal(sweep(jnp.abs, [frame, frame]), expected)
    np.testing.assert_array_equal(sweep(jnp.abs, frame), expected[0])
    with pytest.raises(TypeError, match=r"`batches\[0\]\[1\]`.* column 'site' holds"):
        sweep(jnp.abs, [frame, frame.assign(site=["north", "south"])])
