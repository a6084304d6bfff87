"""What the search works on: columns numbered as in the starting order, and the rules for edges."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from qpejax.columns.kinds import KINDS
from qpejax.columns.types import column_type
from qpejax.conditionals.intercepts import Groupings
from qpejax.conditionals.predictors import Predictor, as_predictor
from qpejax.conditionals.target import Target, as_target
from qpejax.core.compile import compiled
from qpejax.core.linalg import matmul
from qpejax.core.masked import row_count
from qpejax.core.results import pytree, static
from qpejax.graphs.prior import Prior, with_roots
from qpejax.graphs.search.canonical import Arranged
from qpejax.graphs.search.confounded import confounded_pairs
from qpejax.graphs.search.experiments import invariance_costs
from qpejax.graphs.search.gaps import centred_on, common_rows

MAX_PARENTS = 20
MAX_ROWS = 4096
PROBES = 4  # A line and three bends show nearly any dependence.
_CATEGORICAL = [kind.name for kind in KINDS].index("categorical")


@pytree
class Rules:
    allowed: Bool[Array, "d d"]
    required: Bool[Array, "d d"]
    precedes: Bool[Array, "d d"]  # Required edges included.
    columns: Bool[Array, " d"]  # Those that count. They come first.
    modelled: Bool[Array, " d"]  # The last of those. The others are only causes, as the past is.
    inflation: Float[Array, "d d"]
    costs: Float[Array, "d d"]  # Of each edge, in nats.
    rows: Float[Array, ""]
    max_parents: Int[Array, ""]
    slots: int = static()


class Table(NamedTuple):
    """All that is worked out once. Every field but the last has a leading axis of d columns."""

    targets: Target
    predictors: Predictor
    present: Bool[Array, "d n"]
    observational: Bool[Array, "d n"]
    probes: Float[Array, "d p n"]  # The few features by which a column is screened as a parent.
    common: Bool[Array, " n"]  # The rows on which the search compares graphs.


class Problem(NamedTuple):
    table: Table
    rules: Rules
    correlation: Float[Array, "d d"]


@compiled
def set_up(
    sample: Arranged,
    start: Int[Array, " d"],
    prior: Prior,
    inflation: ArrayLike,
    max_parents: int,
    modelled: Bool[Array, " d"] | None = None,
    costs: Float[Array, "d d"] | None = None,
) -> Problem:
    """Columns are now numbered as in `start`, so their order in the table breaks no tie."""
    prior = with_roots(prior, sample.many_levels)
    sample = jax.tree.map(lambda part: part[start], sample)
    values, present, observational, categorical, columns, many, codes = sample
    targets, predictors = jax.lax.map(lambda c: _both_roles(*c), (values, present, categorical))
    # Such a column has no values, so it is no target and has no features.
    kind = jnp.where(many, _CATEGORICAL, targets.type.kind)
    targets = targets._replace(type=targets.type._replace(kind=kind))
    predictors = predictors._replace(many_levels=many, codes=codes)
    common = common_rows(sample)
    modelled = columns if modelled is None else columns & modelled[start]
    observational &= modelled[:, None]  # So that the scorer fits nothing for the others.
    table = Table(targets, predictors, present, observational, _probes(predictors), common)

    pairs = columns[:, None] & columns[None] & ~jnp.eye(len(start), dtype=bool)
    required, forbidden, precedes = (
        pairs & m[start][:, start] for m in (prior.required, prior.forbidden, prior.precedes)
    )
    rows = row_count(present.any(0), values)
    inflation = jnp.asarray(inflation, rows.dtype)[start][:, start]
    # In a wide table, chance would otherwise link some of the many pairs.
    cost = jnp.log(jnp.maximum(rows, row_count(columns, values) ** 2))
    cost = cost if costs is None else costs[start][:, start]
    # Each of two rows in a level predicts the other, which counts their evidence twice.
    cost = jnp.where(many[:, None], 2 * cost, cost)
    slots = min(max(max_parents, MAX_PARENTS), len(start) - 1)
    limit = jnp.int32(min(max_parents, slots))
    confounded = confounded_pairs(Groupings(codes, many), table.probes, present, pairs & ~forbidden)
    rules = Rules(
        pairs & ~forbidden & (required | ~confounded),
        required,
        precedes | required,
        columns,
        modelled,
        inflation,
        inflation * cost + invariance_costs(sample),
        rows,
        limit,
        slots,
    )
    compared = present & common[None]
    correlation = pairwise_correlation(centred_on(values, compared, present), compared)
    return Problem(table, rules, correlation)


def _both_roles(values: Array, present: Array, categorical: Array) -> tuple[Target, Predictor]:
    target = as_target(values, present, column_type(values, present, categorical))
    return target, as_predictor(target, present)


def pairwise_correlation(
    values: Float[Array, "d n"], present: Bool[Array, "d n"]
) -> Float[Array, "d d"]:
    """Of centred columns, each pair on the rows in which both have values."""
    squares = matmul(values**2, present.T.astype(values.dtype))
    return matmul(values, values.T) * jax.lax.rsqrt(squares * squares.T + 1e-12)


def _probes(predictors: Predictor) -> Float[Array, "d p n"]:
    """The smoothest splines, or all of a category's contrasts folded into as many features."""
    width, count, rows = predictors.features.shape
    padded = jnp.pad(predictors.features, ((0, 0), (0, -count % PROBES), (0, 0)))
    folded = padded.reshape(width, -1, PROBES, rows).sum(1)
    return jnp.where(predictors.categorical[:, None, None], folded, predictors.features[:, :PROBES])
