"""`direction`: several kinds of evidence, pooled into one probability."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from qpejax.core.compile import compiled, lightly_optimized
from qpejax.core.declarations import unit_free
from qpejax.core.inputs import Mask, as_key, as_pair
from qpejax.core.padding import on_host, with_spare_rows
from qpejax.core.results import Direction, pytree, void_unless_ok
from qpejax.core.standardize import standardize_pair
from qpejax.core.status import Status, first_failure, flag
from qpejax.core.ties import has_heavy_ties
from qpejax.core.vectorizing import looped_on_cpu, map_batch
from qpejax.pairs.cleaning import both_directions, clean
from qpejax.pairs.evidence import PairEvidence, measure_evidence
from qpejax.pairs.pooling import Blend

_MAX_ROWS = 2048  # Time grows with the rows, and the weights were fitted on about 1,000.
_HALF_TRUSTED_P_VALUE = 0.01  # At this p-value of "not identifiable", the log-odds are halved.


# A QPE is a derivative, so even mild rounding disturbs it.
_QPE_TERMS = ("kernel_qpe", "stiff_qpe", "supple_qpe", "additive_qpe", "linear_qpe")
_DENSITY_TERMS = (
    "reweighting",
    "scale_roughness",
    "independence",
    "crowding",
    "code_length",
    "entropy",
    "evenness",
)

# As fitted by `python -m benchmarks.fit_direction`.
SCALES = {
    "kernel_qpe": 1.2,
    "stiff_qpe": 1.7,
    "supple_qpe": 1.5,
    "additive_qpe": 1.1,
    "linear_qpe": 0.72,
    "reweighting": 1.2,
    "scale_roughness": 1.1,
    "independence": 2.3,
    "crowding": 1.5,
    "code_length": 0.057,
    "entropy": 0.067,
    "levels": 0.079,
    "rank_independence": 1.4,
    "balance": 0.5,
    "fewer_values": 0.5,
}
BLEND = Blend(
    fit={"noise_dependence": -0.81, "qpe_distance": -1.3, "copula_gain": 1.48, "constant": 0.62},
    model={
        "kernel_qpe": 1.49,
        "stiff_qpe": 0.96,
        "supple_qpe": 0.72,
        "additive_qpe": 0.47,
        "linear_qpe": 1.22,
        "reweighting": 0.16,
        "scale_roughness": 1.44,
        "independence": 1.0,
        "crowding": 0.46,
        "code_length": 2.35,
        "entropy": 1.82,
        "levels": 4.31,
    },
    real={
        "kernel_qpe": 1.25,
        "code_length": 0.68,
        "rank_independence": 1.28,
        "balance": 3.73,
        "fewer_values": 1.59,
    },
)


class Measures(NamedTuple):
    """All that the log-odds are made from."""

    terms: dict[str, Float[Array, "..."]]
    tests: dict[str, Float[Array, "..."]]  # Each is the lesser of the two directions' values.
    identifiability: Float[Array, "..."]
    measured: Float[Array, "..."]  # 1 if both columns have more than ten values, and else 0.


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
    basis tests, other asymmetries and traits of the columns, listed in docs/pairs.md. The weights
    are those of simulations as far as a location-scale model fits the pair, and otherwise those of
    real tables. Ties are first spread and outliers compressed. Of more than 2,048 rows, a
    stratified sample is used. `forward` and `backward` are the residuals of `qpe_f` on those rows.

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
    found, (forward, backward), status = measure_pair(x, y, mask)
    score = log_odds(found, BLEND, SCALES)
    status = first_failure(status, flag(~jnp.isfinite(score), Status.SOLVE_FAILED))
    fields = void_unless_ok(
        status,
        (score, forward, backward, jax.nn.sigmoid(score), found.identifiability, found.terms),
    )
    tied = jax.vmap(has_heavy_ties, (0, None))(jnp.stack([x, y]), mask).any()
    return PooledDirection(*fields[:3], status, *fields[3:], tied=tied)


def measure_pair(x: Array, y: Array, mask: Array) -> tuple[Measures, Float[Array, " 2"], Array]:
    """The measures, the residuals of `qpe_f` forward and backward, and the input's status."""
    pair, status = standardize_pair(x, y, mask)
    ways, counts = both_directions(pair, mask, _MAX_ROWS)
    # Both ways run the same compiled code, so a swap negates the score exactly.
    evidence = map_batch(lambda way: measure_evidence(clean(way, counts)), ways)
    return compare(evidence), jnp.exp(evidence.log_residual), status


def compare(evidence: PairEvidence) -> Measures:
    """A term is how much more y → x costs than x → y, as far as ties let that be measured."""
    costs = evidence.costs | {
        "balance": evidence.traits["balance"],
        "fewer_values": -evidence.traits["distinct"],
    }
    # Most terms assume densities, so `levels` replaces them as a column's ties grow.
    smooth = (1 - evidence.ties.max()) ** 3
    factors: dict[str, Array | int] = {
        **dict.fromkeys(_QPE_TERMS, smooth * evidence.distinct.min()),
        **dict.fromkeys(_DENSITY_TERMS, smooth),
        "levels": 1 - smooth,
        **dict.fromkeys(("rank_independence", "balance", "fewer_values"), 1),
    }
    return Measures(
        terms={name: (costs[name][1] - costs[name][0]) * by for name, by in factors.items()},
        tests={name: test.min() for name, test in evidence.tests.items()},
        identifiability=1 / (1 + evidence.doubt.max() / _HALF_TRUSTED_P_VALUE),
        measured=evidence.traits["measured"].min(),
    )


def log_odds(found: Measures, blend: Blend, scales: dict[str, float]) -> Float[Array, "..."]:
    bounded = {name: jnp.tanh(found.terms[name] / scale) for name, scale in scales.items()}
    # The real pairs that were learnt from are all measurements, and say nothing of a few levels.
    trust = jnp.where(found.measured > 0, blend.trust(found.tests), 1)
    return found.identifiability * blend.log_odds(bounded, trust)
