import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import kstest

from qpejax import Status
from qpejax.span import polynomial_basis, published_basis, score_test, select_basis

pytestmark = pytest.mark.slow

RANDOM = np.random.default_rng(0)
A, B, U = RANDOM.normal(size=(3, 100, 1000))


def p_values(xs, ys):
    return np.array([score_test(x, y).check() for x, y in zip(xs, ys, strict=True)])


def test_p_values_are_uniform_under_the_model():
    assert kstest(p_values(A, np.sin(A) + np.exp(A / 3) * U), "uniform").pvalue > 0.01


def test_a_node_given_its_parents():
    a, flag, noise = A[:15], B[:15] > 0, np.exp(U[:15] / 2)
    parents = np.stack([a, flag], axis=2)
    assert np.mean(p_values(parents, a * flag + np.exp(a / 3) * noise) < 0.05) <= 0.2
    assert np.all(p_values(parents, a + np.where(flag, noise, -noise)) < 0.05)


def test_a_mean_that_the_fit_cannot_follow_gets_a_status_and_no_rejection():
    assert score_test(A[0], np.sin(60 * A[0]) + 0.3 * U[0]).status == Status.POOR_FIT


def test_a_sample_of_a_long_pair_depends_on_neither_order_nor_padding():
    x, y, places = A[0], A[0] ** 2 + U[0], RANDOM.permutation(1300)[:1000]
    padded = np.full((2, 1300), np.nan)
    padded[:, places] = x, y
    found = score_test(*padded, mask=np.isfinite(padded[0]), max_rows=500)
    assert float(found) == pytest.approx(float(score_test(x, y, max_rows=500)), abs=5e-3)
    assert found > 0.01
    assert score_test(y, x, max_rows=500) < 0.01


def test_only_the_span_of_a_basis_counts():
    redundant = [lambda y: 1e4 * (1 + y), lambda y: 1 - y, jnp.ones_like]
    assert float(score_test(A[0], U[0], basis=redundant)) == float(score_test(A[0], U[0]))


@pytest.mark.parametrize(
    "basis", [published_basis, polynomial_basis(2), [lambda y: y], [jnp.ones_like, jnp.tanh]]
)
def test_another_span_is_refused(basis):
    with pytest.raises(ValueError, match="`basis` must span"):
        score_test(A[0], U[0], basis=basis)


def test_a_traced_basis_and_too_many_causes_are_refused():
    def chosen(index):
        return score_test(A[0], U[0], basis=select_basis([polynomial_basis(0)], index))

    with pytest.raises(TypeError, match="cannot be traced"):
        jax.jit(chosen)(0)
    with pytest.raises(ValueError, match="1 to 10 columns"):
        score_test(A[:11].T, U[0])


def test_a_large_group_with_a_small_scale_is_still_tested():
    x, noise = A[:10], np.where(A[:10] > 0.3, 0.2 * (np.sign(U[:10]) + 0.2 * B[:10]), U[:10])
    assert np.all(p_values(x, x + noise) <= 0.05)
