import chex
import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy.stats import norm

from qpejax import Status
from qpejax.flows import Affine, Cosine, Smooth, fit_gauss_newton
from qpejax.flows.cosine import at_rows
from qpejax.flows.gauss_newton import linearize_all_rows, linearize_each_row
from qpejax.flows.stages import fit_stages

KEY = jax.random.key(0)
RANDOM = np.random.default_rng(0)
X, U = np.sort(RANDOM.normal(size=1000)).astype(np.float32), RANDOM.normal(size=1000)
EVERY_ROW = np.ones(1000, bool)


def fitted(y):
    return jax.device_get(jax.jit(fit_stages)(X, np.float32((y - y.mean()) / y.std()), EVERY_ROW))


def test_both_linearizations_match_finite_differences():
    x, y = X[::100, None], np.float32(U[:10])
    constants = jax.jit(Cosine().init)(KEY, x, y)
    flat, unflatten = ravel_pytree(constants.pop("params"))
    at, step = np.float32(RANDOM.normal(0, [[0.2], [0.002]], (2, len(flat))))

    def flow(params, x, y):
        return Cosine().apply({"params": params, **constants}, x, y)

    @jax.jit
    def both(flat):
        layers, params = at_rows(constants, x), unflatten(flat)
        return (
            linearize_each_row(flow, x, y, params),
            linearize_all_rows(lambda params: layers(params, y), len(y), params),
        )

    (each, whole), (above, _), (below, _) = (both(at + side * step) for side in (0, 1, -1))
    chex.assert_trees_all_close(each, whole, rtol=1e-3, atol=1e-4)
    changes = (np.array(above[:2]) - np.array(below[:2])) / 2
    np.testing.assert_allclose(step @ np.array(whole[2:]), changes, atol=2e-5)


@pytest.mark.parametrize("transform", [Cosine(), Smooth(hidden=(8,))], ids=["Cosine", "Smooth"])
def test_any_small_transform_learns_the_qpe_of_a_vector_cause(transform):
    x, noise = np.split(np.random.default_rng(1).normal(size=(1000, 3)), [2], axis=1)
    y = np.sin(x[:, 0]) + x[:, 1] + 0.3 * np.exp(x[:, 0] / 3) * noise[:, 0]
    truth = np.stack([np.cos(x[:, 0]) + 0.1 * np.exp(x[:, 0] / 3) * noise[:, 0], np.ones(1000)], 1)
    flow = fit_gauss_newton(KEY, x, y, transform=transform).check()
    assert np.abs(flow.qpe(x, y) - truth).mean() < 0.15
    true_log_prob = norm.logpdf(noise[:, 0]) - np.log(0.3) - x[:, 0] / 3
    assert flow.log_prob(x, y).mean() > true_log_prob.mean()  # As a maximum must be.


def test_steps_are_counted_and_bad_rows_void_the_fit():
    y = np.append(U[1:20], np.nan)
    flow = fit_gauss_newton(KEY, X[:20], y, transform=Affine(()), steps=3)
    assert (flow.losses.shape, flow.status) == ((3,), Status.NON_FINITE)


def test_a_large_transform_is_refused():
    with pytest.raises(ValueError, match=r"`transform` has [\d,]+ parameters"):
        fit_gauss_newton(KEY, X, U, transform=Affine())


def test_recovers_a_location_scale_model():
    y = np.sin(X) + 0.3 * np.exp(X / 3) * U
    flow, inner = fitted(y).location_scale, np.abs(X) < 1.5
    assert np.corrcoef(flow.z, U)[0, 1] > 0.98
    assert np.abs(flow.log_scale_slope - 1 / 3)[inner].mean() < 0.1
    # The QPE is rough from row to row, so compare its mean.
    assert flow.effect[inner].mean() * y.std() == pytest.approx(np.cos(X[inner]).mean(), abs=0.05)
    true_loss = -norm.logpdf(U).mean() + np.log(0.3 / y.std()) + X.mean() / 3
    assert flow.loss == pytest.approx(true_loss, abs=0.02)
    assert flow.code_length > true_loss


def test_only_the_supple_stage_follows_mass_from_peak_to_peak():
    stages = fitted(4 * (RANDOM.logistic(size=1000) < X) + U)
    assert np.abs(stages.location_scale.shape_effect).max() < 1e-3
    assert stages.supple.loss < stages.stiff.loss - 0.02
