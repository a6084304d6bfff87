import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import kstest, norm

from qpejax import Status
from qpejax.effects import fit_flow
from qpejax.flows import Affine

pytestmark = pytest.mark.slow

KEY = jax.random.key(0)
RANDOM = np.random.default_rng(0)


def mean(x):
    return 100 + 10 * np.sin(x / 2)


def scale(x):
    return 2 * np.exp(x / 6)


X = 2 * RANDOM.normal(size=6000)  # Enough rows to need minibatches.
Y = mean(X) + scale(X) * RANDOM.normal(size=6000)
AT_X, AT_U = np.meshgrid(np.linspace(-2, 2, 5), [-1.0, 0.0, 1.0])
AT_Y = mean(AT_X) + scale(AT_X) * AT_U


@pytest.fixture(scope="module")
def flow():
    return fit_flow(KEY, X, Y).check()


def test_distribution_matches_the_truth(flow):
    np.testing.assert_allclose(flow.cdf(AT_X, AT_Y), norm.cdf(AT_U), atol=0.05)
    np.testing.assert_allclose(
        flow.log_prob(AT_X, AT_Y), norm.logpdf(AT_U) - np.log(scale(AT_X)), atol=0.15
    )
    np.testing.assert_allclose(flow.quantile(AT_X, norm.cdf(AT_U)), AT_Y, atol=0.35)


def test_qpe_matches_the_truth(flow):
    truth = 5 * np.cos(AT_X / 2) + scale(AT_X) / 6 * AT_U
    np.testing.assert_allclose(flow.qpe(AT_X, AT_Y), truth, atol=0.45)
    np.testing.assert_allclose(flow.qpe_at_level(AT_X, norm.cdf(AT_U)), truth, atol=0.45)


def test_the_qpe_is_the_gradient_of_the_quantile(flow):
    slope = jax.grad(lambda x: flow.quantile(x, 0.8))(0.7)
    assert slope == pytest.approx(float(flow.qpe_at_level(0.7, 0.8)), rel=1e-3)


def test_a_counterfactual_keeps_the_noise(flow):
    truth = mean(AT_X + 1) + scale(AT_X + 1) * AT_U
    np.testing.assert_allclose(flow.counterfactual(AT_X, AT_Y, AT_X + 1), truth, atol=0.4)


def test_samples_follow_the_cdf(flow):
    draws = flow.sample(KEY, np.ones(2000))
    assert kstest(np.asarray(flow.cdf(1.0, draws)), "uniform").pvalue > 0.01


def test_levels_at_and_beyond_the_ends(flow):
    found = flow.quantile(0.0, np.array([0, 1, 1.5, np.nan]))
    np.testing.assert_array_equal(found, [-np.inf, np.inf, np.nan, np.nan])


def test_vector_cause():
    x = RANDOM.normal(size=(1000, 2)) * [[1.0, 10.0]]
    y = x[:, 0] * x[:, 1] + RANDOM.normal(size=1000)
    effect = fit_flow(KEY, x, y).qpe_at_level(np.array([1.0, -5.0]), 0.5)
    np.testing.assert_allclose(effect, [-5, 1], rtol=0.25)


@pytest.fixture(scope="module")
def by_rate():
    def fit(rate):
        model = fit_flow(
            KEY, X[:200], Y[:200], transform=Affine((8,)), steps=60, learning_rate=rate
        )
        return model, -model.log_prob(X[:200], Y[:200]).mean() - np.log(Y[:200].std())

    return jax.jit(jax.vmap(fit))(jnp.array([0.02, 0.8, 1e6, -1.0]))


def test_one_fit_diverges_and_the_rest_of_the_batch_is_unharmed(by_rate):
    models, loss = by_rate
    assert models.status.tolist() == [0, 0, Status.DIVERGED, Status.INVALID_SETTING]
    assert np.isnan(loss).tolist() == [False, False, True, True]


def test_the_best_step_is_kept(by_rate):
    models, loss = by_rate
    chex.assert_shape(models.losses, (4, 60))
    np.testing.assert_allclose(loss[:2], models.losses[:2].min(1), atol=1e-4)


def test_a_transform_must_be_a_module():
    with pytest.raises(TypeError, match="`transform`"):
        fit_flow(KEY, X, Y, transform=Affine)


def test_padding_and_row_order_leave_the_training_alone():
    mask = RANDOM.permutation(1500) < 200  # More rows than a batch, of which few count.
    x, y = np.full((2, 1500), np.nan)
    x[mask], y[mask] = X[:200][::-1], Y[:200][::-1]
    padded, plain = (
        fit_flow(KEY, x, y, mask=mask, steps=10),
        fit_flow(KEY, X[:200], Y[:200], steps=10),
    )
    np.testing.assert_allclose(padded.losses, plain.losses, atol=1e-4)
