"""The partial differential equations that tie the QPE to the score."""

from collections.abc import Callable

from jaxtyping import Array

from qpejax.core.gradients import grad
from qpejax.theory.points import Model, PointFunction, along_y, checked, pointwise


def score_pde_residual(log_conditional: Model, qpe: Model) -> PointFunction:
    """∇ₓlog p(y | x) + ψ·∂ᵧlog p(y | x) + ∂ᵧψ.

    It is zero everywhere for the true QPE, and for no other ψ with ψ·p → 0 in the tails.

    Args:
        log_conditional: (x, y) ↦ log p(y | x), a scalar. Its normalizer counts if it depends on x.
        qpe: (x, y) ↦ a candidate ψ, of the shape of x.

    Returns:
        (x, y) ↦ the residual, of the shape of x.

    >>> def log_conditional(x, y):
    ...     return -((y - 2 * x) ** 2) / 2
    >>> float(score_pde_residual(log_conditional, lambda x, y: 2.0)(1.0, 3.0))
    0.0
    >>> float(score_pde_residual(log_conditional, lambda x, y: -2.0)(1.0, 3.0))
    4.0
    """
    return pointwise(_continuity(checked("log_conditional", log_conditional), qpe))


def mixed_pde_residual(log_joint: Model, qpe: Model) -> PointFunction:
    """∇ₓ∂ᵧlog p(x, y) + ∂ᵧ(ψ·∂ᵧlog p(x, y) + ∂ᵧψ), which is zero for the true QPE.

    This is ∂ᵧ of `score_pde_residual`, in which every term of x alone drops out.

    Args:
        log_joint: (x, y) ↦ log p(x, y), a scalar, up to any function of x.
        qpe: (x, y) ↦ a candidate ψ, of the shape of x.

    Returns:
        (x, y) ↦ the residual, of the shape of x.

    >>> def log_joint(x, y):
    ...     return -(x**4) - (y - x**2) ** 2
    >>> float(mixed_pde_residual(log_joint, lambda x, y: 2 * x)(1.0, 3.0))
    0.0
    """
    return pointwise(along_y(_continuity(checked("log_joint", log_joint), qpe)))


def _continuity(log_density: Callable[..., Array], qpe: Model) -> Callable[[Array, Array], Array]:
    effect = checked("qpe", qpe, like_x=True)

    def residual(x: Array, y: Array) -> Array:
        by_x, by_y = grad(log_density, (0, 1))(x, y)
        return by_x + effect(x, y) * by_y + along_y(effect)(x, y)

    return residual
