"""A local permutation: each row takes a column's value from the row that is most like it."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.conditionals.absorb import Groupings
from qpejax.conditionals.column_model import Table
from qpejax.conditionals.design import regressors_for
from qpejax.conditionals.forward_selection import Candidates, select_terms
from qpejax.conditionals.predictors import FEATURES, Predictor
from qpejax.core import loops
from qpejax.core.compile import compiled
from qpejax.core.hashing import scramble
from qpejax.core.linalg import matmul
from qpejax.core.masked import row_count

_TERMS = 64  # Of the adaptive regression, as for the outcome in `treatment_effect`.
# The weight of the given columns beside the predictions. With one or two of them, near rows also
# share what the regression misses. With many, no row is near, and the predictions must decide.
_CLOSENESS = 0.1
_JITTER = 1e-5  # Of a squared distance. It outweighs rounding, and so breaks ties at random.
_OTHER_LEVEL = 1e3  # The squared distance between two levels of a category that has many.


@compiled
def locally_permuted(table: Table, ends: Int[Array, " 2"], given: Int[Array, " s"]) -> Predictor:
    """The predictors, with the first of `ends` taken from each row's nearest neighbour.

    Rows are near if the `given` columns, which are padded with d, predict the same for both ends.
    """
    source, target = ends
    own, rows = table.predictors, table.shared_rows(target, jnp.append(given, source))
    regressors = regressors_for(own, given)
    points = [_predictions(table, ends, given, rows), _CLOSENESS * regressors.coordinates]

    def add_levels(column: Array, distances: Array) -> Array:
        codes = own.codes[column]
        return jnp.where(codes[:, None] == codes[None], distances, distances + _OTHER_LEVEL)

    distances = _squared_distances(jnp.concatenate(points))
    distances = loops.for_each(regressors.groupings.used, add_levels, distances)
    nearest = jnp.where(rows[None] & ~jnp.eye(len(rows), dtype=bool), distances, jnp.inf).argmin(1)

    def permuted(field: Array) -> Array:
        return field.at[source].set(field[source][..., nearest])

    return own._replace(
        features=permuted(own.features), position=permuted(own.position), codes=permuted(own.codes)
    )


def _predictions(
    table: Table, ends: Int[Array, " 2"], given: Int[Array, " s"], rows: Bool[Array, " n"]
) -> Float[Array, "2 n"]:
    """By forward selection among all the given columns' features and their products.

    It can spend its terms where they are needed, and so fits more than a column's model does.
    """
    real = given < len(table.present)
    features = jnp.where(real[:, None, None], table.predictors.features[given], 0)
    features = jnp.pad(features.reshape(-1, len(rows)), ((1, 0), (0, 0)), constant_values=1)
    weights = jnp.where(rows, 1 / row_count(rows, features), 0)
    no_effects = Groupings(jnp.zeros((1, len(rows)), jnp.int32), jnp.zeros(1, bool))
    values, used = table.targets.values[ends], (features != 0).any(1)
    # A product grows from a chosen term, so each column's line is there even if it adds nothing.
    lines = jnp.arange(len(features)) % FEATURES == 1
    selected = select_terms(Candidates(features, weights, no_effects), values, used, lines, _TERMS)
    return values - selected.residuals


def _squared_distances(points: Float[Array, "k n"]) -> Float[Array, "n n"]:
    lengths, rows = (points**2).sum(0), points.shape[1]
    # Rows are sorted by their values, so the first of several equally near would not be random.
    chance = scramble(jnp.arange(rows * rows).reshape(rows, rows)).astype(points.dtype) / 2.0**32
    return lengths[:, None] + lengths[None] - 2 * matmul(points.T, points) + _JITTER * chance
