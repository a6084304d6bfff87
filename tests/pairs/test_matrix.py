import itertools

import jax
import numpy as np
import pytest

from qpejax import Status, StatusError, qpe_k, qpe_k_matrix
from qpejax.span import polynomial_basis

pytestmark = pytest.mark.slow

ROWS = 300


def chain(columns, rows=ROWS):
    data = np.random.default_rng(0).normal(size=(rows, columns))
    for column in range(1, columns):
        data[:, column] = np.sin(2 * data[:, column - 1]) + 0.5 * data[:, column]
    return data


def assert_equals_pairs(found, data, pairs, **options):
    for i, j in pairs:
        alone = qpe_k(data[:, i], data[:, j], **options)
        for field in "score", "forward", "backward", "status":
            wanted = getattr(alone, field)
            np.testing.assert_allclose(getattr(found[i, j], field), wanted, rtol=1e-3, atol=1e-4)


def test_each_entry_is_that_of_its_pair_across_tiles(platform):
    data = chain(29)
    found = qpe_k_matrix(data, grid_points=100).check()  # Neither platform has just one tile.
    pairs = itertools.permutations([0, 1, 14, 15, 27, 28], 2)
    assert_equals_pairs(found, data, pairs, grid_points=100)
    np.testing.assert_array_equal(found.score, -found.score.T)
    np.testing.assert_array_equal(found.dependence, found.dependence.T)


def test_options_units_and_a_mask_act_as_on_a_pair_of_a_long_table():
    data, mask = chain(3, 5000) * [1e-9, 60, 1] + [0, 1.7e9, 0], np.arange(5000) % 3 > 0
    data[~mask] = np.nan
    options = {"mask": mask, "bandwidth": 0.4, "basis": polynomial_basis(1)}
    found = qpe_k_matrix(data, **options).check()
    assert_equals_pairs(found, data, itertools.permutations(range(3), 2), **options)


def test_a_bad_column_spoils_its_own_row_and_column_only():
    clean = chain(6)
    data = clean.copy()
    data[5, 1], data[:, 3], data[:, 5] = np.nan, 2.0, 1 - 3 * data[:, 0]
    found = qpe_k_matrix(data)
    assert_equals_pairs(found, data, itertools.permutations(range(6), 2))
    assert found.status[0].tolist() == [0, Status.NON_FINITE, 0, Status.CONSTANT_COLUMN, 0, 4]
    np.testing.assert_array_equal(np.isnan(found.dependence), found.status != 0)
    good = np.ix_([0, 2, 4], [0, 2, 4])
    np.testing.assert_allclose(found.score[good], qpe_k_matrix(clean).score[good], atol=1e-5)
    with pytest.raises(StatusError, match="NON_FINITE"):
        found.check()


def test_dependence_follows_the_correlation_and_sees_a_bend():
    x, noise = np.random.default_rng(0).normal(size=(2, 5000))
    columns = [x, noise, 0.3 * x + 0.954 * noise, 0.6 * x + 0.8 * noise, x**2 + noise]
    found = qpe_k_matrix(np.stack(columns, axis=1))
    np.testing.assert_allclose(found.dependence[0, 1:4], [0, 0.3, 0.6], atol=0.06)
    assert found.dependence[0, 4] > 0.5
    assert found.p_values[0, 4] < 1e-10


def test_independent_columns_keep_the_level_with_and_without_ties():
    data = np.random.default_rng(1).standard_t(4, size=(ROWS, 60))
    data[:, 30:] = data[:, 30:].clip(-1, 1).round()
    p_values = np.asarray(qpe_k_matrix(data).p_values)
    for block in p_values[:30, :30], p_values[30:, 30:], p_values[:30, 30:]:
        assert 0.025 < (block[np.triu_indices(30, 1)] < 0.05).mean() < 0.075


def test_memory_is_bounded_and_too_many_columns_are_refused():
    wide = jax.ShapeDtypeStruct((1000, 2000), np.float32)
    use = jax.jit(qpe_k_matrix).lower(wide).compile().memory_analysis()
    assert use.temp_size_in_bytes < 5e8  # All the grids at once would take 6.4 GB.
    with pytest.raises(ValueError, match="limit is 10,000"):
        qpe_k_matrix(np.zeros((20, 10_001), np.float32))


def test_two_values_ties_and_wild_cells_are_met_as_in_a_pair(platform):
    data = chain(6)
    data[:, 0], data[:, 2], data[7, 4] = data[:, 0] > 0, data[:, 2].round(), 999
    found = qpe_k_matrix(data)
    assert_equals_pairs(found, data, itertools.permutations(range(6), 2))
    assert found.status[5].tolist() == [Status.TOO_FEW_VALUES, 0, 0, 0, 0, 0]
    assert found.tied[5].tolist() == [True, False, True, False, False, False]


def test_independent_counts_pass_no_strict_screen_and_dependent_ones_do():
    counts = np.random.default_rng(0).poisson(np.resize([0.3, 1, 2], 60), (1000, 60))
    counts[:, 1] += counts[:, 0]
    p_values = np.asarray(qpe_k_matrix(counts).check().p_values)
    assert np.argwhere(np.triu(p_values < 0.05 / 1770, 1)).tolist() == [[0, 1]]
