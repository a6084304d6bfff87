from functools import partial

import chex
import jax
import numpy as np
import pytest

from qpejax import Status, qpe_f, qpe_k
from qpejax.effects import fit_kernel
from qpejax.flows import Affine, Cosine, Smooth
from qpejax.span import grid_test, polynomial_basis, quantile_test, select_basis

pytestmark = pytest.mark.slow

KEY = jax.random.key(0)
X, NOISE = np.random.default_rng(0).normal(size=(2, 300))
Y = np.sin(2 * X) + 0.3 * NOISE


def test_the_kernel_estimator_with_the_grid_test_is_qpe_k():
    found, wanted = qpe_f(KEY, X, Y, fit=fit_kernel, test=grid_test), qpe_k(X, Y)
    np.testing.assert_allclose(
        [found.forward, found.backward], [wanted.forward, wanted.backward], rtol=1e-3
    )


def test_a_fit_that_diverges_voids_the_direction():
    run = partial(qpe_f, KEY, X, Y, transform=Affine([4]), test=quantile_test)
    # An affine flow fits span(1, y) either way round.
    assert run(learning_rate=0.01).status == Status.CANNOT_LEAVE_SPAN
    assert run(learning_rate=1e6).status == Status.DIVERGED
    assert np.isnan(run(learning_rate=1e6).score)


@pytest.mark.parametrize("preset", ["trained", "newton"])
def test_a_flow_that_cannot_leave_the_span_gets_a_status(preset):
    found = qpe_f(KEY, X, Y, preset=preset, transform=Affine([8]))
    assert found.status == Status.CANNOT_LEAVE_SPAN
    assert np.isnan(found.score)


def test_the_default_is_a_fit_and_a_basis_test_and_a_subclass_keeps_its_priors():
    class Renamed(Cosine):
        pass

    test = partial(quantile_test, causes=20, levels=31)
    found = qpe_f(KEY, X, Y, preset="newton", transform=Renamed(), test=test)
    chex.assert_trees_all_close(found, qpe_f(KEY, X, Y), rtol=0.01)


def test_the_trained_preset_is_not_misled_by_a_wild_cell():
    assert qpe_f(KEY, X, np.append(1e6, Y[1:]), preset="trained").check().score > 0


def test_the_published_preset_traces():
    chex.assert_shape(jax.eval_shape(partial(qpe_f, preset="published"), KEY, X, Y).score, ())


def test_the_trained_preset_finds_the_cause():
    assert qpe_f(KEY, X, Y, preset="trained").check().score > 0


def test_newton_is_the_default_and_a_test_alone_selects_trained():
    chex.assert_trees_all_equal(qpe_f(KEY, X, Y, preset="newton"), qpe_f(KEY, X, Y))
    seen = []

    def test(model, x, y, *, key, mask, basis=None):
        seen.append((type(model.transform).__name__, basis))
        return model.losses[-1]

    for options in ({}, {"preset": "newton"}, {"preset": "newton", "basis": np.sin}):
        jax.eval_shape(partial(qpe_f, test=test, **options), KEY, X, Y)
    assert seen == [("Smooth", None), ("Cosine", None), ("Cosine", np.sin)]


def test_the_gradient_is_exact_while_the_ranks_stay_fixed(float64):
    run = jax.jit(jax.value_and_grad(lambda x, y: qpe_f(KEY, x, y).score, (0, 1)))
    by_x, by_y = run(X, Y)[1]
    (dx, dy), step = np.random.default_rng(1).normal(size=(2, len(X))), 1e-7
    above, below = (run(X + h * dx, Y + h * dy)[0] for h in (step, -step))
    slope = float(above - below) / (2 * step)
    assert float(by_x @ dx + by_y @ dy) == pytest.approx(slope, rel=1e-4)


def test_a_basis_acts_on_the_default():
    def run(index):
        bases = [polynomial_basis(0), polynomial_basis(1)]
        return qpe_f(KEY, X, np.exp(X / 2) * NOISE + X, basis=select_basis(bases, index)).check()

    additive, location_scale = run(0), run(1)
    assert location_scale.forward < additive.forward / 3
    assert location_scale.score > 0


def test_newton_fits_another_transform():
    assert qpe_f(KEY, X, Y, preset="newton", transform=Smooth(hidden=(8,))).check().score > 0


def test_newton_has_no_learning_rate():
    with pytest.raises(ValueError, match="`learning_rate`"):
        qpe_f(KEY, X, Y, preset="newton", learning_rate=0.1)


def test_any_fit_may_take_a_key_or_none():
    def keyless(x, y, *, mask):
        return lambda x, y: y**2

    def keyed(seed, a, b, **options):
        return keyless(a, b, **options)

    found = [qpe_f(KEY, X, Y, fit=fit, test=grid_test).forward for fit in (keyless, keyed)]
    assert found[0] == found[1] > 1


def test_an_unknown_preset_is_named():
    with pytest.raises(ValueError, match="`preset` must be one of"):
        qpe_f(KEY, X, Y, preset="fast")
