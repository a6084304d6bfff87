import jax
import numpy as np
import pytest

from qpejax import DirectionTest, Status, StatusError, qpe_test
from qpejax.span import polynomial_basis, score_test

pytestmark = pytest.mark.slow

ROWS, PAIRS = 1000, 20
RANDOM = np.random.default_rng(0)
X, U, V = RANDOM.normal(size=(3, PAIRS, ROWS))
ANGLE = RANDOM.uniform(0, 2 * np.pi, X.shape)


def location_scale(noise):
    return X, np.sin(2 * X) + X + 0.3 * np.exp(X / 3) * noise


def verdicts(xs, ys, **options):
    return np.array([qpe_test(x, y, **options).verdict() for x, y in zip(xs, ys, strict=True)])


@pytest.mark.parametrize(
    ("pairs", "verdict"),
    [
        (location_scale(U), "x->y"),
        (location_scale(U)[::-1], "y->x"),
        (location_scale(RANDOM.standard_t(3, X.shape)), "x->y"),
        (location_scale(RANDOM.exponential(size=X.shape)), "x->y"),
        (location_scale(np.sign(U) + 0.3 * V), "x->y"),
        ((X, np.round(X**2 + 0.6 * U)), "x->y"),
        ((X, np.where(np.arange(ROWS) == 3, 1e6, X**2 + U)), "x->y"),
        ((X, X + U), "both"),
        ((np.exp(X), U**2), "both"),
        ((np.cos(ANGLE) + 0.1 * U, np.sin(ANGLE) + 0.1 * V), "neither"),
        ((X, np.where(V > 0, 2, -0.5) * X + 0.3 * U), "neither"),
    ],
    ids=[
        "normal",
        "reversed",
        "t",
        "skewed",
        "bimodal",
        "rounded",
        "wild",
        "linear",
        "independent",
        "ring",
        "lines",
    ],
)
def test_the_verdict_is_right_on_most_samples(pairs, verdict):
    assert np.mean(verdicts(*pairs) == verdict) >= 0.8


def test_the_additive_span_rejects_a_changing_scale():
    additive = polynomial_basis(0)
    assert np.mean(verdicts(X, X**2 + U, basis=additive) == "x->y") >= 0.8
    assert np.mean(verdicts(*location_scale(U), basis=additive) == "neither") >= 0.8


@pytest.mark.parametrize("digits", [9, 0], ids=["continuous", "tied"])
def test_order_padding_units_and_a_swap_change_nothing(digits):
    x, y = np.round(3 * X[0], digits), np.round(3 * (X[0] + U[0]), digits)
    wanted, places = qpe_test(x, y).p_values, RANDOM.permutation(1024)[:ROWS]
    padded, mask = np.full((2, 1024), np.nan), np.isin(np.arange(1024), places)
    padded[:, places] = 60 * x + 1.7e9, 1e-9 * y
    assert min(wanted) > 1e-3
    np.testing.assert_allclose(qpe_test(*padded, mask=mask).p_values, wanted, atol=5e-3)
    np.testing.assert_allclose(qpe_test(y, x).p_values[::-1], wanted, atol=1e-6)


def test_a_batch_on_either_platform_equals_score_test_each_way(platform):
    x, y = X[:2], X[:2] + U[:2]
    wanted = [
        [score_test(a, b).p_value, score_test(b, a).p_value] for a, b in zip(x, y, strict=True)
    ]
    np.testing.assert_allclose(jax.vmap(qpe_test)(x, y).p_values, wanted, atol=5e-3)


@pytest.mark.parametrize(
    ("x", "mask", "status"),
    [
        (X[0] > 0, None, Status.TOO_FEW_VALUES),
        (X[0].clip(-2, 2).round(), None, Status.TOO_FEW_VALUES),
        (X[0], np.arange(ROWS) < 49, Status.TOO_FEW_ROWS),
        (np.append(X[0, 1:], np.inf), None, Status.NON_FINITE),
        (0 * X[0], None, Status.CONSTANT_COLUMN),
        (1 - 2 * U[0], None, Status.DUPLICATE_COLUMNS),
    ],
)
def test_bad_values_give_no_verdict(x, mask, status):
    found = qpe_test(x, U[0], mask=mask)
    assert found.status == status
    assert np.isnan(found.p_values).all()
    with pytest.raises(StatusError, match=status.name):
        found.verdict()


def test_a_batch_of_verdicts_follows_alpha():
    p_values = np.array([[0.5, 0.02], [0.02, 0.5], [0.5, 0.5], [0.02, 0], [np.nan, np.nan]])
    batch = DirectionTest(p_values, np.array([0, 0, 0, 0, 1]))
    assert batch.verdict().tolist() == ["x->y", "y->x", "both", "neither", ""]
    assert batch.verdict(alpha=0.01).tolist() == ["both", "both", "both", "x->y", ""]
    with pytest.raises(ValueError, match="`alpha`"):
        batch.verdict(5)
