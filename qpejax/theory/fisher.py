"""The identity between the QPE and Fisher information, on which FICO rests."""

from collections.abc import Callable
from typing import NamedTuple

import jax
from jaxtyping import Array, ArrayLike, Float

from qpejax.core.compile import compiled
from qpejax.core.gradients import grad
from qpejax.core.results import pytree
from qpejax.theory.points import Model, along_y, as_samples, checked


@pytree
class MonteCarlo:
    """A mean over independent samples, and its standard error."""

    value: Float[Array, "..."]
    standard_error: Float[Array, "..."]


@pytree
class FisherTerms:
    """The terms of E[ψ²·s_y²] = E[s_x²] − E[r²] + E[(∂ᵧψ)² + 2ψ·∂ᵧ²ψ].

    s_x and s_y are the scores of the joint density, and r is the score of x's marginal. Each term
    has one entry for each component of x, but for `effect_information`, which is a scalar.

    Attributes:
        weighted_information: E[ψ²·s_y²].
        cause_information: E[s_x²].
        marginal_information: E[r²].
        curvature: E[(∂ᵧψ)² + 2ψ·∂ᵧ²ψ].
        effect_information: E[s_y²].
        residual: The identity's left side minus its right. Zero, within error, for the true QPE.
        margin: E[(ψ² − 1)·s_y²] + E[r²] − curvature. FICO assumes that it is positive. By the
            identity it equals `cause_information` − `effect_information`.
    """

    weighted_information: MonteCarlo
    cause_information: MonteCarlo
    marginal_information: MonteCarlo
    curvature: MonteCarlo
    effect_information: MonteCarlo
    residual: MonteCarlo
    margin: MonteCarlo


def fisher_terms(
    log_marginal: Callable[[Array], ArrayLike],
    log_conditional: Model,
    qpe: Model,
    x: Float[ArrayLike, "n ..."],
    y: Float[ArrayLike, " n"],
) -> FisherTerms:
    """Estimate each term of E[ψ²·s_y²] = E[s_x²] − E[r²] + E[(∂ᵧψ)² + 2ψ·∂ᵧ²ψ], and FICO's margin.

    Fisher information has units. FICO standardizes its input, so to learn what it will do,
    write the model for variables of unit variance.

    Args:
        log_marginal: x ↦ log p(x), a scalar, up to a constant.
        log_conditional: (x, y) ↦ log p(y | x), a scalar, up to a constant.
        qpe: (x, y) ↦ ψ(y | x), of the shape of x.
        x: Independent samples of the model, of shape (n,) or (n, d).
        y: Shape (n,).

    >>> import numpy as np
    >>> x, u = np.random.default_rng(0).normal(size=(2, 20_000))
    >>> def log_conditional(x, y):
    ...     return -((y - 2 * x) ** 2) / 2
    >>> terms = fisher_terms(lambda x: -(x**2) / 2, log_conditional, lambda x, y: 2, x, 2 * x + u)
    >>> round(float(terms.margin.value)), round(float(terms.margin.standard_error), 2)
    (4, 0.03)
    """
    return _terms(log_marginal, log_conditional, qpe, *as_samples(x, y, 1, 2))


def _average(samples: Float[Array, "n ..."]) -> MonteCarlo:
    return MonteCarlo(samples.mean(0), samples.std(0, ddof=1) / len(samples) ** 0.5)


class Derivatives(NamedTuple):
    """A model's scores and QPE at each sample. All have the shape of x, but for `s_y`."""

    r: Array
    s_x: Array
    s_y: Array
    psi: Array
    slope: Array  # ∂ᵧψ.
    bend: Array  # ∂ᵧ²ψ.


def derivatives(
    log_marginal: Callable[[Array], ArrayLike],
    log_conditional: Model,
    qpe: Model,
    x: Array,
    y: Array,
) -> Derivatives:
    marginal_score = grad(checked("log_marginal", log_marginal))
    conditional_scores = grad(checked("log_conditional", log_conditional), (0, 1))
    effect = checked("qpe", qpe, like_x=True)

    def at(x: Array, y: Array) -> Derivatives:
        r, (by_x, s_y) = marginal_score(x), conditional_scores(x, y)
        slope = along_y(effect)
        return Derivatives(r, r + by_x, s_y, effect(x, y), slope(x, y), along_y(slope)(x, y))

    return jax.vmap(at)(x, y)


def _integrands(at: Derivatives) -> dict[str, Array]:
    weighted, curvature = (at.psi * at.s_y) ** 2, at.slope**2 + 2 * at.psi * at.bend
    # The terms are correlated, so sums are formed before their errors are taken.
    return {
        "weighted_information": weighted,
        "cause_information": at.s_x**2,
        "marginal_information": at.r**2,
        "curvature": curvature,
        "effect_information": at.s_y**2,
        "residual": weighted - (at.s_x**2 - at.r**2 + curvature),
        "margin": weighted - at.s_y**2 + at.r**2 - curvature,
    }


@compiled
def _terms(
    log_marginal: Callable[[Array], ArrayLike],
    log_conditional: Model,
    qpe: Model,
    x: Array,
    y: Array,
) -> FisherTerms:
    samples = jax.vmap(_integrands)(derivatives(log_marginal, log_conditional, qpe, x, y))
    return FisherTerms(**jax.tree.map(_average, samples))
