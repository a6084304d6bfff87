from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform

from qpejax import Status
from qpejax.scores import denoising_scores, nystrom_scores, stein_scores

ESTIMATORS = {
    "stein": stein_scores,
    "nystrom": nystrom_scores,
    "denoising": partial(denoising_scores, key=jax.random.key(0)),
}
every_estimator = pytest.mark.parametrize("estimator", ESTIMATORS.values(), ids=ESTIMATORS)
kernel_estimators = pytest.mark.parametrize("estimator", [stein_scores, nystrom_scores])
COVARIANCE = np.array([[4.0, 0.6, 0.0], [0.6, 0.25, 0.1], [0.0, 0.1, 1.0]])


def gaussian(rows=1000):
    return np.random.default_rng(0).multivariate_normal([5, -3, 0], COVARIANCE, rows)


def relative_error(found, truth):
    found, truth = np.asarray(found), np.asarray(truth)
    return np.median(np.abs(found - truth), axis=0) / np.median(np.abs(truth), axis=0)


# The published ridge leaves noise of a third of the score, which would hide a mistake.
@pytest.mark.parametrize(
    "estimator",
    [partial(stein_scores, ridge=0.1), partial(nystrom_scores, ridge=0.1), ESTIMATORS["denoising"]],
    ids=ESTIMATORS,
)
def test_finds_the_derivatives_of_a_gaussian(estimator):
    data, precision = gaussian(), np.linalg.inv(COVARIANCE)
    estimate = estimator(data).check()
    assert (relative_error(estimate.score, (data.mean(0) - data) @ precision) < 0.3).all()
    np.testing.assert_allclose(np.median(estimate.curvature, 0), -np.diag(precision), rtol=0.25)
    np.testing.assert_allclose(estimate.fisher_information, np.diag(precision), rtol=0.3)


@every_estimator
def test_finds_a_score_that_is_not_linear(estimator):
    x, noise, other = np.random.default_rng(1).normal(size=(3, 1000))
    score = estimator(np.stack([x, x**2 + noise, other], axis=1)).score
    assert np.corrcoef(score[:, 0], 2 * x * noise - x)[0, 1] > 0.8
    assert np.corrcoef(score[:, 1], -noise)[0, 1] > 0.8


@every_estimator
def test_columns_select_a_marginal_density(estimator):
    data = gaussian()
    score = np.asarray(estimator(data, columns=np.array([True, False, True])).score)
    assert not score[:, 1].any()
    assert relative_error(score[:, 0], (data[:, 0].mean() - data[:, 0]) / 4) < 0.3


@every_estimator
def test_masked_rows_are_ignored(estimator):
    data, mask = gaussian(), np.arange(1000) % 10 == 3
    masked = estimator(np.where(mask[:, None], data, np.nan), mask=mask).check()
    alone = estimator(data[mask])
    assert (relative_error(masked.score[mask], np.asarray(alone.score)) < 0.01).all()
    assert not masked.score[~mask].any()


@every_estimator
def test_bad_values_void_the_estimate(estimator):
    data = gaussian()
    data[3, 1] = np.inf
    estimate = estimator(data)
    assert estimate.status == Status.NON_FINITE
    assert np.isnan(estimate.score).all()


@pytest.mark.parametrize(
    ("name", "setting", "status"),
    [
        ("stein", {"ridge": -1e-5}, Status.INVALID_SETTING),
        ("stein", {"bandwidth": 0}, Status.INVALID_SETTING),
        ("nystrom", {"ridge": -1e-5}, Status.INVALID_SETTING),
        ("denoising", {"noise": 0}, Status.INVALID_SETTING),
        ("denoising", {"learning_rate": 100}, Status.DIVERGED),
    ],
)
def test_bad_settings_set_a_status(name, setting, status):
    assert ESTIMATORS[name](gaussian(), **setting).status == status


def test_stein_follows_its_formula():
    data = gaussian(100)
    x = (data - data.mean(0)) / data.std(0)
    s = np.median(pdist(x))
    kernel = np.exp(-squareform(pdist(x, "sqeuclidean")) / (2 * s**2)) / s
    gaps, inverse = x[None] - x[:, None], np.linalg.inv(kernel + 1e-3 * np.eye(100))
    score = inverse @ np.einsum("ij,ijk->ik", kernel, gaps) / s**2
    curvature = inverse @ np.einsum("ij,ijk->ik", kernel, gaps**2 / s**4 - 1 / s**2) - score**2
    estimate = stein_scores(data)
    assert (relative_error(np.asarray(estimate.score) * data.std(0), score) < 0.01).all()
    assert (relative_error(np.asarray(estimate.curvature) * data.var(0), curvature) < 0.02).all()


@kernel_estimators
def test_gradients_match_finite_differences(estimator, float64):
    data, step = jnp.asarray(gaussian(30)), 1e-6
    direction = jnp.asarray(np.random.default_rng(2).normal(size=data.shape))

    @jax.jit
    @jax.value_and_grad
    def information(t):
        return estimator(data + t * direction, ridge=0.01 + t).fisher_information.sum()

    slope = (information(step)[0] - information(-step)[0]) / (2 * step)
    np.testing.assert_allclose(information(0.0)[1], slope, rtol=1e-4)


def test_nystrom_converges_in_float32_over_many_blocks():
    data = gaussian(100_000)
    truth = (data.mean(0) - data) @ np.linalg.inv(COVARIANCE)
    assert (relative_error(nystrom_scores(data).score, truth) < 0.05).all()


def test_stein_refuses_a_size_that_cannot_fit():
    with pytest.raises(ValueError, match="nystrom_scores"):
        stein_scores(np.zeros((100_000, 2), np.float32))


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="`columns`"):
        nystrom_scores(gaussian(), columns=[0, 1])
    with pytest.raises(TypeError, match="`landmarks`"):
        nystrom_scores(gaussian(), landmarks=12.5)
    with pytest.raises(TypeError, match="`key`"):
        denoising_scores(gaussian(), key=0)
