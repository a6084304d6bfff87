"""The Wronskian test: can the QPE of a joint density lie in the span of a basis?"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from qpejax.core.compile import compiled
from qpejax.core.gradients import grad
from qpejax.core.inputs import as_setting
from qpejax.core.linalg import matmul, orthonormal_span
from qpejax.core.results import pytree
from qpejax.span.bases import Basis, evaluate_basis
from qpejax.theory.points import Model, PointFunction, along_y, as_samples, checked, pointwise


@pytree
class Wronskians:
    """The scaled Wronskian at each point, in [0, 1].

    Attributes:
        forward: For the QPE of y given x. Zero at all points if the basis spans it.
        backward: The same for x given y.
    """

    forward: Float[Array, "... n"]
    backward: Float[Array, "... n"]


def wronskian(log_joint: Model, basis: Basis, *, scale: ArrayLike = 1.0) -> PointFunction:
    """The Wronskian in y of s = ∂ₓ∂ᵧlog p and η = ∂ᵧ(φ·∂ᵧlog p + φ′), scaled into [0, 1].

    It is zero for all y if ψ(· | x) lies in the span of the k functions φ. A bare determinant
    has no natural size, so this is |W(s, η)| / (‖s‖·volume(η)), where each function stands for
    its derivatives of orders 0 to k. That is the sine of the angle between s and the span of η.
    Rescaling, mixing or repeating basis functions cannot turn it into zero. Values near 100
    times the float type's epsilon are rounding.

    Args:
        log_joint: (x, y) ↦ log p(x, y), a scalar, up to any function of x. It is differentiated
            k + 2 times, so compile time grows quickly with k.
        basis: A function from y, of shape (m,), to φ(y), of shape (m, k), or a list of k functions.
        scale: The unit of y in which derivatives are taken, such as its standard deviation.

    Returns:
        (x, y) ↦ the scaled Wronskian, of the shape of x.

    >>> def log_joint(x, y):
    ...     return -(x**2) - (y * jnp.exp(-x)) ** 2 - x  # The spread of y grows with x.
    >>> round(float(wronskian(log_joint, [lambda y: y])(0.5, 1.0)), 4)
    0.0
    >>> round(float(wronskian(log_joint, [jnp.ones_like])(0.5, 1.0)), 4)
    0.7071
    """
    log_density, unit = checked("log_joint", log_joint), as_setting("scale", scale)
    return pointwise(lambda x, y: _sine(log_density, basis, jnp.asarray(unit, y.dtype), x, y))


def wronskian_test(
    log_joint: Model, basis: Basis, x: Float[ArrayLike, " n"], y: Float[ArrayLike, " n"]
) -> Wronskians:
    """`wronskian` in both directions, for two scalar variables.

    The basis identifies x → y if `forward` vanishes at all points and `backward` does not.

    Args:
        log_joint: (x, y) ↦ log p(x, y), a scalar, up to a constant.
        basis: As for `wronskian`. It is applied to y going forward and to x going backward.
        x: Points at which to test, of shape (n,), such as samples of the model.
        y: Shape (n,). The standard deviations of x and y serve as `scale`, so both must vary.

    >>> def log_joint(x, y):
    ...     return -(x**2) - (y - x**3) ** 2
    >>> found = wronskian_test(log_joint, [jnp.ones_like], [-1.0, 0.5], [-2.0, 1.0])
    >>> bool(found.forward.max() < 1e-5), bool(found.backward.max() > 0.1)
    (True, True)
    """
    return _both_ways(log_joint, basis, *as_samples(x, y, 1))


@compiled
def _both_ways(log_joint: Model, basis: Basis, x: Array, y: Array) -> Wronskians:
    log_density = checked("log_joint", log_joint)

    def one_way(function: Callable[..., Array], causes: Array, effects: Array) -> Array:
        unit = effects.std()
        return jax.vmap(lambda *point: _sine(function, basis, unit, *point))(causes, effects)

    return Wronskians(one_way(log_density, x, y), one_way(lambda b, a: log_density(a, b), y, x))


def _sine(
    log_density: Callable[..., Array], basis: Basis, unit: Array, x: Array, y: Array
) -> Array:
    def features(_: Array, at: Array) -> Float[Array, " k"]:
        return evaluate_basis(basis, at[None])[0]

    def before_differentiating(cause: Array, at: Array) -> Float[Array, " d+k"]:
        by_x, by_y = grad(log_density, (0, 1))(cause, at)
        return jnp.append(by_x, features(cause, at) * by_y + along_y(features)(cause, at))

    rows, derivative = [], along_y(before_differentiating)
    for order in range(len(jax.eval_shape(features, x, y)) + 1):
        rows.append(derivative(x, y) * unit**order)
        derivative = along_y(derivative)
    columns = jnp.stack(rows)
    # High derivatives can be huge or tiny, and their squares must stay in range.
    sizes = jnp.abs(columns).max(0, keepdims=True)
    columns = columns / jnp.where(sizes == 0, 1, sizes)
    mixed, span = columns[:, : x.size], orthonormal_span(columns[:, x.size :])
    rest = mixed - matmul(span, matmul(span.T, mixed))
    # A column that is not zero has a norm of at least 1 by now, and zero lies in every span.
    sine = jnp.linalg.norm(rest, axis=0) / jnp.maximum(jnp.linalg.norm(mixed, axis=0), 1)
    return jnp.where(unit > 0, sine, jnp.nan).reshape(x.shape)
