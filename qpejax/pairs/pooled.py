"""`direction`: several kinds of evidence, pooled into one probability."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from qpejax.core.declarations import unit_free
from qpejax.core.inputs import Mask, as_key, as_pair
from qpejax.core.results import Direction, pytree, void_unless_ok
from qpejax.core.status import Status, first_failure, flag
from qpejax.flows import FlowModel
from qpejax.numerics.standardize import standardize
from qpejax.pairs.cleaning import clean_pair
from qpejax.pairs.evidence import flow_costs, unevenness
from qpejax.pairs.identifiability import identifiability
from qpejax.pairs.kernel import qpe_k
from qpejax.pairs.recipes import DEFAULT, follow_recipe
from qpejax.tracing.compile import compiled

_MAX_ROWS = 2048

# Each term's (weight, scale), as fitted by `python -m benchmarks.fit_direction`.
POOLING = {
    "kernel_qpe": (0.79, 0.81),
    "stiff_qpe": (1.61, 0.52),
    "supple_qpe": (1.58, 0.51),
    "independence": (0.53, 1.1),
    "code_length": (0.57, 0.045),
    "entropy": (1.12, 0.088),
    "evenness": (0.47, 0.18),
}


@pytree
class PooledDirection(Direction):
    """What `direction` returns. Its `score` is the log-odds that x causes y.

    Attributes:
        probability: That x causes y. Read anything between 0.1 and 0.9 as undecided.
        identifiability: In [0, 1]. It is near 0 if the pair could be independent or jointly
            Gaussian, or if a column is mostly ties.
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

    probability = sigmoid(identifiability · Σₖ weightₖ tanh(termₖ / scaleₖ)). The terms are three
    QPE basis tests and four other asymmetries; docs/pairs.md lists them with their constants.
    Ties are first spread and outliers reined in. Of more than 2,048 rows, a stratified sample
    is used. `forward` and `backward` are the residuals of `qpe_f` on those cleaned rows.

    Args:
        key: The same key gives the same result.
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
    return _direction(as_key(key), *as_pair(x, y, mask))


@compiled
def _direction(key: Array, x: Array, y: Array, mask: Array) -> PooledDirection:
    recorded, _, _, status = standardize(jnp.stack([x, y], axis=1), mask)
    cleaning_key, flow_key = jax.random.split(key)
    pair, counts = clean_pair(cleaning_key, recorded, mask, _MAX_ROWS)

    def inspect(flow: FlowModel, *sample: Array) -> tuple[dict[str, Array], Array]:
        return flow_costs(flow, *sample), flow.status

    logs, (by_flow, statuses) = follow_recipe(flow_key, DEFAULT, pair, counts, inspect)
    costs = {name: values.mean(1) for name, values in by_flow.items()} | {
        "stiff_qpe": logs[:, 0],
        "supple_qpe": logs[:, 1],
        "evenness": jax.vmap(unevenness, (1, None))(pair, counts),
    }
    kernel = qpe_k(pair[:, 0], pair[:, 1], mask=counts)
    terms = {"kernel_qpe": kernel.score} | {name: both[1] - both[0] for name, both in costs.items()}
    trust = identifiability(recorded, mask, pair, counts)
    score = trust * sum(w * jnp.tanh(terms[name] / scale) for name, (w, scale) in POOLING.items())
    forward, backward = jnp.exp(logs.sum(1))
    unsolved = flag(~jnp.isfinite(score), Status.SOLVE_FAILED)
    status = first_failure(status, kernel.status, *statuses.ravel(), unsolved)
    fields = void_unless_ok(status, (score, forward, backward, jax.nn.sigmoid(score), trust, terms))
    return PooledDirection(*fields[:3], status, *fields[3:])
