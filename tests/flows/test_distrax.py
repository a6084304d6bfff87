"""distrax bijectors as transforms, and fitted flows as distrax distributions."""

from functools import partial

import distrax
import jax
import numpy as np
import pytest
from scipy.stats import kstest, norm

from qpejax.flows import Bijector, fit_flow

KEY = jax.random.key(0)
X, NOISE = np.random.default_rng(0).normal(size=(2, 1000))
EPOCH = 1.7e9  # The cause is a timestamp, which float32 cannot hold.
AT = np.array([-1.0, 0.0, 1.0])
MEAN, SCALE = 100 + 10 * np.tanh(AT), 2 * np.exp(AT / 3)


def affine(parameters):
    return distrax.ScalarAffine(parameters[:, 0], log_scale=parameters[:, 1])


@pytest.fixture(scope="module")
def flow():
    y = 100 + 10 * np.tanh(X) + 2 * np.exp(X / 3) * NOISE
    return fit_flow(KEY, EPOCH + X, y, transform=Bijector(affine, 2, hidden=(8,))).check()


def test_a_bijector_learns_the_true_conditional(flow):
    y = MEAN + SCALE * AT[:, None]
    found = flow.distribution(EPOCH + AT)
    np.testing.assert_allclose(found.cdf(y), norm.cdf(y, MEAN, SCALE), atol=0.08)
    np.testing.assert_allclose(found.log_prob(y), norm.logpdf(y, MEAN, SCALE), atol=0.3)


def test_the_distribution_is_the_flows_own(flow):
    x, y = EPOCH + AT, MEAN + SCALE * AT[:, None]
    found = flow.distribution(x)
    assert isinstance(found, distrax.Distribution)
    assert (found.batch_shape, found.event_shape) == ((3,), ())
    np.testing.assert_array_equal(found.log_prob(y), flow.log_prob(x, y))
    np.testing.assert_array_equal(found.cdf(y), flow.cdf(x, y))
    np.testing.assert_allclose(flow.cdf(x, found.median()), 0.5, atol=1e-4)

    far = MEAN + 7 * SCALE * AT[:, None]
    u = np.float64(flow.latent(x, far))
    np.testing.assert_allclose(found.log_cdf(far), norm.logcdf(u), rtol=1e-3)
    np.testing.assert_allclose(found.log_survival_function(far), norm.logsf(u), rtol=1e-3)
    np.testing.assert_allclose(found.survival_function(far), norm.sf(u), rtol=1e-3)


def test_samples_follow_the_flow_at_each_point(flow):
    draws = flow.distribution(EPOCH + AT).sample(seed=KEY, sample_shape=500)
    np.testing.assert_array_equal(draws, flow.sample(KEY, np.tile(EPOCH + AT, (500, 1))))
    assert kstest(np.asarray(flow.cdf(EPOCH + AT, draws)), "uniform").pvalue.min() > 0.001


def test_a_vector_cause_is_not_part_of_the_batch():
    def draw(x, y):
        found = fit_flow(KEY, x, y, steps=2).distribution(x[:5])
        assert found.batch_shape == (5,)
        return jax.jit(lambda given: given.sample(seed=0, sample_shape=(4, 3)))(found)

    assert jax.eval_shape(draw, np.stack([X, X**2], 1), NOISE).shape == (4, 3, 5)


@pytest.mark.parametrize(
    ("transform", "error", "message"),
    [
        (distrax.Tanh(), TypeError, "`qpejax.flows.Bijector` makes one"),
        (Bijector(distrax.Tanh()), ValueError, "no parameters"),
        (Bijector(affine), TypeError, "`parameters`"),
        (Bijector(distrax.Tanh(), 2), TypeError, "`parameters`"),
        (Bijector(lambda p: distrax.Block(affine(p), 1), 2), ValueError, "must return"),
    ],
)
def test_a_misused_bijector_is_explained(transform, error, message):
    with pytest.raises(error, match=message):
        jax.eval_shape(partial(fit_flow, transform=transform), KEY, X, NOISE)
