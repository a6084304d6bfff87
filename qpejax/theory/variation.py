"""How much the squared QPE varies when Y given X is Gaussian. The less, the safer FICO is."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from qpejax.core.compile import compiled
from qpejax.core.gradients import grad
from qpejax.core.inputs import as_numeric, float_type
from qpejax.core.results import pytree
from qpejax.theory.points import checked

Curve = Callable[[Array], ArrayLike]


@pytree
class Variation:
    """The spread of ψ², with one entry for each component of x.

    Attributes:
        coefficient: √Var[ψ²] / E[ψ²].
        bound: √(1 + 6u² + 3u⁴) / (1 + l²) · √E[μ′⁴] / E[μ′²], where l and u are the least and
            greatest |σ′/μ′| at the samples. Infinite if μ′ = 0 where σ′ is not.
    """

    coefficient: Float[Array, "..."]
    bound: Float[Array, "..."]


def qpe_variation(mean: Curve, scale: Curve, x: Float[ArrayLike, "n ..."]) -> Variation:
    """The coefficient of variation of ψ², and its upper bound, for Y | x ~ N(μ(x), σ(x)²).

    Here ψ = μ′ + σ′·Z. The expectation over Z is exact, and that over x is a sample mean. For
    linear μ and σ the coefficient is |κ|·√(4 + 2κ²) / (1 + κ²), with κ = σ′/μ′. It is NaN if
    neither μ nor σ depends on x.

    Args:
        mean: x ↦ μ(x), a scalar.
        scale: x ↦ σ(x), a scalar.
        x: Samples of the cause, of shape (n,) or (n, d).

    >>> found = qpe_variation(lambda x: x, lambda x: 3 + x, jnp.linspace(-1, 1, 5))
    >>> round(float(found.coefficient), 3), round(float(found.bound), 3)
    (1.225, 1.581)
    """
    causes = as_numeric("x", x, 1, 2)
    if causes.size == 0:
        raise ValueError("`x` is empty")
    return _variation(mean, scale, jnp.asarray(causes, float_type(causes)))


@compiled
def _variation(mean: Curve, scale: Curve, x: Array) -> Variation:
    shift = jax.vmap(grad(checked("mean", mean)))(x) ** 2
    stretch = jax.vmap(grad(checked("scale", scale)))(x) ** 2
    second_moment = shift + stretch
    variance = (4 * shift * stretch + 2 * stretch**2).mean(0) + second_moment.var(0)
    # Where μ′ and σ′ both vanish, κ is 0/0 and any limits on it hold.
    squared_ratio = stretch / shift
    least, most = jnp.nanmin(squared_ratio, 0), jnp.nanmax(squared_ratio, 0)
    unevenness = jnp.sqrt((shift**2).mean(0)) / shift.mean(0)
    bound = jnp.sqrt(1 + 6 * most + 3 * most**2) / (1 + least) * unevenness
    coefficient = jnp.sqrt(variance) / second_moment.mean(0)
    return Variation(coefficient, jnp.where(jnp.isinf(most), jnp.inf, bound))
