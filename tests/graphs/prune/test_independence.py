import numpy as np
import pytest

from qpejax.graphs import kernel_test, spline_test

pytestmark = pytest.mark.slow

both_tests = pytest.mark.parametrize("test", [spline_test, kernel_test])
FORWARD = ~np.tri(5, dtype=bool)


def siblings(seed, noise):
    """Column 0 causes each of the others, so the six tests among those are true nulls."""
    draws = np.random.default_rng(seed)
    x = draws.normal(size=(300, 1))
    means = np.hstack([x, np.sin(2 * x), x**2 / 2, np.tanh(2 * x)])
    errors = {
        "gaussian": draws.normal(size=(300, 4)),
        "heteroscedastic": np.exp(0.7 * x) * draws.normal(size=(300, 4)),
        "heavy": draws.standard_t(3, size=(300, 4)),
    }[noise]
    return np.hstack([x, means + 0.5 * errors])


@both_tests
@pytest.mark.parametrize("noise", ["gaussian", "heteroscedastic", "heavy"])
def test_holds_its_level_and_finds_real_edges(test, noise):
    p_values = np.array([test(siblings(seed, noise), FORWARD) for seed in range(100)])
    null = p_values[:, 1:, 1:][:, FORWARD[1:, 1:]]
    # The upper bounds are three binomial standard deviations above the level, for 600 tests.
    assert 0.005 < (null < 0.05).mean() < 0.077
    assert (null < 0.01).mean() < 0.023
    assert (p_values[:, 0, 1:] < 0.001).mean() > 0.8


@pytest.mark.parametrize("effect", ["interaction", "spread"])
def test_only_the_kernel_test_sees_more_than_additive_means(effect):
    data = np.random.default_rng(0).uniform(-2, 2, size=(300, 5))
    a, b, _, _, noise = data.T
    data[:, 4] = a * b + noise / 3 if effect == "interaction" else np.exp((a + b) / 2) * noise
    assert (kernel_test(data, FORWARD)[:4, 4] < 0.001).tolist() == [True, True, False, False]
    assert spline_test(data, FORWARD)[:4, 4].min() > 0.001


@both_tests
def test_boolean_columns_keep_the_level(test):
    def p_values(seed):
        data = np.random.default_rng(seed).random((300, 5)) < 0.3
        data[:, 4] |= data[:, 0]
        return np.asarray(test(data, FORWARD))

    found = np.array([p_values(seed) for seed in range(50)])
    assert (found[:, 0, 4] < 0.001).all()
    assert (found[:, :4, :4][:, FORWARD[:4, :4]] < 0.05).mean() < 0.088


@both_tests
def test_streamed_blocks_and_masked_rows_change_nothing(test):
    data, mask = siblings(0, "gaussian"), np.arange(4500) % 15 == 0
    padded = np.full((4500, 5), np.nan)
    padded[mask] = data
    found, expected = test(padded, FORWARD, mask=mask), test(data, FORWARD)
    np.testing.assert_allclose(found, expected, rtol=0.02, atol=1e-9)


@both_tests
def test_features_may_outnumber_the_rows(test):
    data = np.random.default_rng(0).normal(size=(500, 100))
    data[:, 50:] += 2 * np.sin(2 * data[:, :50])
    candidates, truth = ~np.tri(100, dtype=bool), np.eye(100, k=50, dtype=bool)
    p_values = np.asarray(test(data, candidates))
    assert (p_values[truth] < 0.001).all()
    assert (p_values[candidates & ~truth] < 0.01).mean() < 0.015


@both_tests
def test_bad_values_give_nan(test, spoiled):
    assert np.isnan(test(spoiled[0], FORWARD, mask=spoiled[1])).all()


@both_tests
def test_bad_candidates_are_refused(test, system):
    with pytest.raises(ValueError, match="`candidates`"):
        test(system[0], FORWARD[:4])
