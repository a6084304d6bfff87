"""A condition on the QPE's moments that is enough for FICO to find the effect (appendix B.2)."""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from qpejax.core.compile import compiled
from qpejax.core.results import pytree
from qpejax.theory.fisher import derivatives
from qpejax.theory.points import Model, as_samples


@pytree
class VarianceCondition:
    """The two sides of the condition, with one entry for each component of x.

    Attributes:
        second_moment: E[ψ²].
        threshold: 1 + (E[(∂ᵧψ)²] + √(Var[ψ²]·Var[s_y²]) − E[r²]) / E[s_y²].
        applies: Whether ∂ᵧ²ψ = 0 at the samples, up to rounding, as the condition assumes.
        holds: Whether it applies and `second_moment` exceeds `threshold`.
    """

    second_moment: Float[Array, "..."]
    threshold: Float[Array, "..."]
    applies: Bool[Array, "..."]
    holds: Bool[Array, "..."]


def variance_condition(
    log_marginal: Callable[[Array], ArrayLike],
    log_conditional: Model,
    qpe: Model,
    x: Float[ArrayLike, "n ..."],
    y: Float[ArrayLike, " n"],
) -> VarianceCondition:
    """Check E[ψ²] > 1 + (E[(∂ᵧψ)²] + √(Var[ψ²]·Var[s_y²]) − E[r²]) / E[s_y²], by sample moments.

    In a location-scale model it implies E[s_x²] > E[s_y²], so that FICO takes y for the leaf. It
    is not necessary for that. The arguments and the symbols are those of `fisher_terms`.

    >>> import numpy as np
    >>> x, u = np.random.default_rng(0).normal(size=(2, 20_000))
    >>> model = lambda x: -(x**2) / 2, lambda x, y: -((y - 2 * x) ** 2) / 2, lambda x, y: 2
    >>> bool(variance_condition(*model, x, 2 * x + u).holds)
    True
    """
    return _condition(log_marginal, log_conditional, qpe, *as_samples(x, y, 1, 2))


@compiled
def _condition(
    log_marginal: Callable[[Array], ArrayLike],
    log_conditional: Model,
    qpe: Model,
    x: Array,
    y: Array,
) -> VarianceCondition:
    at = derivatives(log_marginal, log_conditional, qpe, x, y)
    squares, information = at.psi**2, at.s_y**2
    worst_covariance = squares.std(0) * information.std()
    excess = (at.slope**2).mean(0) + worst_covariance - (at.r**2).mean(0)
    moment, threshold = squares.mean(0), 1 + excess / information.mean()
    # The term that the condition drops from the identity, against the one that it keeps.
    dropped = jnp.abs(at.psi * at.bend).mean(0)
    applies = dropped <= jnp.finfo(x.dtype).eps ** 0.5 * moment * information.mean()
    return VarianceCondition(moment, threshold, applies, applies & (moment > threshold))
