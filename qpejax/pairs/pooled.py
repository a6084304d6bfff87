"""`direction`: several kinds of evidence, pooled into one probability."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from qpejax.core.declarations import unit_free
from qpejax.core.inputs import Mask, as_key, as_pair
from qpejax.core.results import Direction, pytree, void_unless_ok
from qpejax.core.status import Status, first_failure, flag
from qpejax.numerics.standardize import standardize_pair
from qpejax.pairs.cleaning import both_directions, clean
from qpejax.pairs.evidence import PairEvidence, measure_evidence
from qpejax.pairs.residuals import log_residual
from qpejax.tracing.compile import compiled
from qpejax.tracing.effort import lightly_optimized
from qpejax.tracing.padding import on_host, with_spare_rows
from qpejax.tracing.vectorizing import looped_on_cpu

_MAX_ROWS = 2048  # Time grows with the rows, and the weights were fitted on about 1,000.
_HALF_TRUSTED_P_VALUE = 0.01  # At this p-value of "not identifiable", the log-odds are halved.


class Pooled(NamedTuple):
    weight: float
    scale: float


# As fitted by `python -m benchmarks.fit_direction`.
POOLING = {
    "kernel_qpe": Pooled(1.27, 1.2),
    "stiff_qpe": Pooled(0.67, 1.7),
    "supple_qpe": Pooled(0.96, 1.5),
    "additive_qpe": Pooled(0.56, 1.2),
    "linear_qpe": Pooled(0.78, 0.73),
    "reweighting": Pooled(0.56, 1.2),
    "scale_roughness": Pooled(1.06, 1.1),
    "independence": Pooled(1.23, 2.3),
    "crowding": Pooled(0.87, 1.7),
    "code_length": Pooled(2.41, 0.059),
    "entropy": Pooled(1.47, 0.068),
    "evenness": Pooled(0.0, 0.35),
    "levels": Pooled(3.85, 0.13),
}


@pytree
class PooledDirection(Direction):
    """What `direction` returns. Its `score` is the log-odds that x causes y.

    Attributes:
        probability: That x causes y. Read anything between 0.1 and 0.9 as undecided.
        identifiability: In [0, 1]. It is near 0 if the pair could be independent, or jointly
            Gaussian, perhaps cut into levels. Two binary columns always could.
        terms: Each kind of evidence before pooling. A positive one favours x → y.
    """

    probability: Float[Array, "..."]
    identifiability: Float[Array, "..."]
    terms: dict[str, Float[Array, "..."]]


@unit_free
def direction(
    key: Array, x: Float[ArrayLike, " n"], y: Float[ArrayLike, " n"], *, mask: Mask = None
) -> PooledDirection:
    """Decide between x → y and y → x, with a probability. The one to use when in doubt.

    probability = sigmoid(identifiability · Σₖ weightₖ tanh(termₖ / scaleₖ)). The terms are QPE
    basis tests and other asymmetries, listed in docs/pairs.md. Ties are first spread and outliers
    compressed. Of more than 2,048 rows, a stratified sample is used. `forward` and `backward` are
    the residuals of `qpe_f` on those rows.

    Args:
        key: Unused: nothing is drawn, so every key gives the same result.
        x: Shape (n,).
        y: Shape (n,).
        mask: Shape (n,). The rows that count.

    Example:
        >>> x, noise = jax.random.normal(jax.random.key(0), (2, 1000))
        >>> bool(direction(jax.random.key(1), x, x**2 + noise).probability > 0.9)
        True
        >>> bool(0.1 < direction(jax.random.key(1), x, x + noise).probability < 0.9)
        True
    """
    as_key(key)
    with lightly_optimized():
        return _direction(*with_spare_rows(*as_pair(*on_host(x, y, mask))))


@compiled
@looped_on_cpu
def _direction(x: Array, y: Array, mask: Array) -> PooledDirection:
    pair, status = standardize_pair(x, y, mask)
    ways, counts = both_directions(pair, mask, _MAX_ROWS)
    # Both ways run the same compiled code, so a swap negates the score exactly.
    evidence = jax.lax.map(lambda way: measure_evidence(clean(way, counts)), ways)
    terms = {name: _term(name, evidence) for name in POOLING}
    weights, scales = jnp.array(list(POOLING.values()), pair.dtype).T
    trust = 1 / (1 + evidence.doubt.max() / _HALF_TRUSTED_P_VALUE)
    score = trust * (weights * jnp.tanh(jnp.stack(list(terms.values())) / scales)).sum()
    forward, backward = jnp.exp(log_residual(evidence.residuals))
    status = first_failure(status, flag(~jnp.isfinite(score), Status.SOLVE_FAILED))
    fields = void_unless_ok(status, (score, forward, backward, jax.nn.sigmoid(score), trust, terms))
    return PooledDirection(*fields[:3], status, *fields[3:])


def _term(name: str, evidence: PairEvidence) -> Float[Array, ""]:
    """How much more y → x costs than x → y, as far as ties let that cost be measured."""
    forward, backward = evidence.costs[name]
    # The other terms assume densities, so `levels` replaces them as a column's ties grow.
    smooth = (1 - evidence.ties.max()) ** 3
    if name == "levels":
        return (backward - forward) * (1 - smooth)
    # A QPE is a derivative, so even mild rounding disturbs it.
    sharp = evidence.distinct.min() if name.endswith("_qpe") else 1
    return (backward - forward) * smooth * sharp
