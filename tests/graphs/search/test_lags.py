import numpy as np

from qpejax.core.data import as_data
from qpejax.graphs.search.lags import stack

STEPS = np.arange(40.0)
SERIES = np.column_stack([STEPS, 100 + STEPS**2])


def test_each_row_holds_its_own_past_and_none_from_across_a_masked_row():
    cells = as_data(SERIES, STEPS != 20)
    stacked, values = stack(cells, 2, 2), np.asarray(cells.values)
    rows = np.flatnonzero(stacked.mask)
    assert rows.tolist() == [*range(2, 20), *range(23, 40)]
    wanted = np.hstack([values[rows - lag] for lag in range(3)])
    np.testing.assert_array_equal(stacked.values[rows, :6], wanted)


def test_a_gap_is_a_gap_at_every_lag_and_costs_no_row():
    observed = np.ones(SERIES.shape, bool)
    observed[10, 1] = False
    stacked = stack(as_data(SERIES, None, observed), 2, 2)
    assert (np.argwhere(~stacked.observed[2:, :6]) + [2, 0]).tolist() == [[10, 1], [11, 3], [12, 5]]
    assert stacked.mask[2:].all()


def test_the_moving_average_sees_only_earlier_steps():
    cells = as_data(SERIES, None)
    values, weights = np.asarray(cells.values), 0.95 ** np.arange(15)[::-1]
    wanted = np.average(values[:15], 0, weights) - values.mean(0)
    np.testing.assert_allclose(stack(cells, 2, 2).values[15, 6:], wanted, rtol=1e-4)
