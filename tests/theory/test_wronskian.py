import jax.numpy as jnp
import numpy as np
import pytest

from qpejax import theory

X, U = np.random.default_rng(0).normal(size=(2, 50))
CONSTANT, AFFINE = [jnp.ones_like], [jnp.ones_like, lambda y: y]


def anm(x, y):
    return -(x**2) / 2 - jnp.log(jnp.cosh(y - x**3 / 3))


def hnm(x, y):
    return -(x**2) / 2 - ((y - jnp.sin(x)) * jnp.exp(-x / 2)) ** 2 / 2 - x / 2


def linear_gaussian(x, y):
    return -(x**2) / 2 - (y - 0.7 * x) ** 2 / 2


@pytest.mark.parametrize(
    ("log_joint", "basis", "y", "vanishes"),
    [
        (anm, CONSTANT, X**3 / 3 + U / 2, [True, False]),
        (hnm, AFFINE, np.sin(X) + np.exp(X / 2) * U, [True, False]),
        (hnm, CONSTANT, np.sin(X) + np.exp(X / 2) * U, [False, False]),
        (hnm, CONSTANT * 2, np.sin(X) + np.exp(X / 2) * U, [False, False]),
        (linear_gaussian, CONSTANT, 0.7 * X + U, [True, True]),
        (linear_gaussian, AFFINE, 0.7 * X + U, [True, True]),
    ],
    ids=["ANM", "HNM", "HNM as ANM", "repeated basis", "linear Gaussian", "linear Gaussian as HNM"],
)
def test_which_directions_vanish(log_joint, basis, y, vanishes):
    found = theory.wronskian_test(log_joint, basis, X, y)
    for values, zero in zip([found.forward, found.backward], vanishes, strict=True):
        assert np.max(values) < 1e-4 if zero else 0.02 < np.median(values) <= 1


def test_the_value_is_the_scaled_determinant(float64):
    # For log p = x₀y³ + x₁y − y⁴ and φ = 1: s = (3y², 1) and η = 6x₀y − 12y².
    at = theory.wronskian(lambda x, y: x[0] * y**3 + x[1] * y - y**4, CONSTANT, scale=2)
    eta = np.array([6 * 0.5 - 12, 2 * (6 * 0.5 - 24)])
    expected = [
        abs(np.linalg.det([s, eta])) / np.linalg.norm(s) / np.linalg.norm(eta)
        for s in ([3, 2 * 6], [1, 0])
    ]
    np.testing.assert_allclose(at(np.array([0.5, 3]), 1), expected, 1e-12)


def test_units_and_the_size_of_the_basis_functions_are_irrelevant():
    y = X**3 / 3 + U / 2
    plain = theory.wronskian_test(anm, CONSTANT, X, y)
    rescaled = theory.wronskian_test(
        lambda x, y: anm(x / 100, y * 10), [lambda y: 1e-20], 100 * X, y / 10
    )
    np.testing.assert_allclose(rescaled.backward, plain.backward, atol=1e-4)


def test_independence_is_zero_and_garbage_is_not():
    found = theory.wronskian_test(lambda x, y: -(x**4) - y**4, CONSTANT, X, np.ones(50))
    assert not np.any(found.backward)
    assert np.isnan(found.forward).all()
    assert np.isnan(theory.wronskian(anm, CONSTANT)(np.nan, 1))


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="`x` and `y`"):
        theory.wronskian_test(anm, CONSTANT, X, U[1:])
    with pytest.raises(ValueError, match="`basis`"):
        theory.wronskian_test(anm, jnp.sin, X, U)
