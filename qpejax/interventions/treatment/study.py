"""Standardize the columns of a question, and settle its rows, features and fixed effects."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.columns.types import ColumnType, column_type
from qpejax.conditionals.fixed_effects import FixedEffects, as_codes
from qpejax.conditionals.forward_selection import Candidates
from qpejax.conditionals.hinges import PER_COLUMN, Features, features_for
from qpejax.conditionals.intercepts import for_each
from qpejax.core import loops
from qpejax.core.linalg import matmul
from qpejax.core.masked import evenly_spaced, row_count
from qpejax.core.standardize import standardize
from qpejax.core.status import MIN_ROWS, Status, first_failure, flag

MAX_MANY_LEVELS = 3  # Covariates that need fixed effects.
_SAMPLE_ROWS = 20_000  # Terms are selected on at most so many rows, and fitted on all.
_SAME_VALUE = 1e-4  # In standard deviations.
_ROWS_AT_LEVEL = 30  # With fewer, a level of an ordered cause borrows from its neighbours.
_LEAST_WITHIN = 1e-3  # The share of a cause's variance that counts as varying within groups.
_TOLERATED_BIAS = 0.25  # In standard errors.
_LEAST_COMPLETE = 0.25  # The share of rows that dropping gaps must leave, and
_FEWEST_COMPLETE = 50  # their number.


class Observations(NamedTuple):
    """Checked arguments. The columns are the k causes, the covariates, and last the outcome."""

    columns: Float[Array, "d n"]
    observed: Bool[Array, "d n"]
    categorical: Bool[Array, " d"]
    values: Float[Array, "v k"]
    weights: Float[Array, " n"]
    mask: Bool[Array, " n"]
    groups: Array  # Shape (n,). Labels of any type.
    clusters: Array


class Study(NamedTuple):
    columns: Float[Array, "d n"]  # Standardized, with NaN in the gaps and the rows left out.
    centres: Float[Array, " d"]
    scales: Float[Array, " d"]
    types: ColumnType
    values: Float[Array, "k v"]  # Standardized.
    by_level: Bool[Array, " k"]  # Whether each level of the cause is fitted apart.
    weights: Float[Array, " n"]  # They sum to 1, and are 0 in the rows left out.
    effects: FixedEffects
    within_groups: Bool[Array, ""]  # If so, the groups are the first fixed effect.
    clusters: Int[Array, " n"]
    features: Features
    sample: Int[Array, " m"]  # The rows of `candidates`.
    candidates: Candidates
    gaps_kept: Bool[Array, " d"]  # The covariates that confound, but are not known in every row.
    status: Int[Array, ""]

    @property
    def outcome(self) -> Float[Array, " n"]:
        return jnp.nan_to_num(self.columns[-1])

    @property
    def causes(self) -> Float[Array, "k n"]:
        return jnp.nan_to_num(self.columns[: len(self.values)])


def set_up_study(given: Observations) -> Study:
    causes = given.values.shape[1]
    mask = given.mask & (given.weights != 0)
    present = given.observed & mask[None]
    columns, centres, scales, statuses = jax.lax.map(_standardized, (given.columns, present))
    # Rows are ordered by a key that no unit, sign or order of columns changes.
    keys = jnp.where(given.categorical[:, None], 0, jnp.nan_to_num(columns) ** 2).sum(0)
    sample, real = evenly_spaced(keys, mask, _SAMPLE_ROWS)
    sampled = jnp.where(real[None], columns[:, sample], jnp.nan)
    types = jax.lax.map(_type_of, (sampled, given.categorical))
    values = (given.values.T - centres[:causes, None]) / scales[:causes, None]
    values, by_level, known = _match_levels(values, types, row_count(real, values))
    labelled = (given.categorical & types.discrete).at[:causes].set(by_level)
    features = features_for(sampled[:-1], *jax.tree.map(lambda part: part[:-1], (types, labelled)))
    table = features(sampled)

    confounding = _confounding(table, sampled, causes)
    mask, gaps_kept = _complete_rows(present, mask, confounding)
    weights, sample_weights = (
        _normalized(jnp.where(rows, each, 0))
        for rows, each in ((mask, given.weights), (real & mask[sample], given.weights[sample]))
    )
    many = (given.categorical & ~types.discrete).at[:causes].set(False)
    effects, within_groups = _fixed_effects(columns, many, given.groups, weights, causes)
    sample_effects = effects._replace(codes=jax.lax.map(as_codes, effects.codes[:, sample]))

    bad_weights = given.mask & ~(jnp.isfinite(given.weights) & (given.weights >= 0))
    status = first_failure(
        flag(bad_weights.any(), Status.INVALID_WEIGHTS),
        flag(mask.sum() < MIN_ROWS, Status.TOO_FEW_ROWS),
        flag((statuses == Status.NON_FINITE).any(), Status.NON_FINITE),
        flag(~jnp.isfinite(given.values).all(), Status.NON_FINITE),
        *statuses[:causes],
        statuses[-1],
        flag(many.sum() > MAX_MANY_LEVELS, Status.TOO_MANY_CATEGORIES),
        flag((given.categorical & ~types.discrete)[:causes].any(), Status.TOO_MANY_CATEGORIES),
        flag(~known.all(), Status.UNSEEN_VALUE),
    )
    return Study(
        columns=jnp.where(mask[None], columns, jnp.nan),
        centres=centres,
        scales=scales,
        types=types,
        values=values,
        by_level=by_level,
        weights=weights,
        effects=effects,
        within_groups=within_groups,
        clusters=as_codes(given.clusters),
        features=features,
        sample=sample,
        candidates=Candidates(table, sample_weights, sample_effects),
        gaps_kept=gaps_kept,
        status=status,
    )


def _standardized(column: tuple[Array, Array]) -> tuple[Array, Array, Array, Array]:
    raw, present = column
    _, (centre,), (scale,), status = standardize(raw[:, None], present)
    values = jnp.where(status == Status.CONSTANT_COLUMN, 0, (raw - centre) / scale)
    return jnp.where(present & jnp.isfinite(raw), values, jnp.nan), centre, scale, status


def _type_of(column: tuple[Array, Array]) -> ColumnType:
    values, categorical = column
    return column_type(jnp.nan_to_num(values), ~jnp.isnan(values), categorical)


def _normalized(weights: Array) -> Array:
    scaled = weights / jnp.maximum(weights.max(), jnp.finfo(weights.dtype).tiny)
    return scaled / jnp.maximum(scaled.sum(), 1)


def _match_levels(
    values: Float[Array, "k v"], types: ColumnType, rows: Array
) -> tuple[Float[Array, "k v"], Bool[Array, " k"], Bool[Array, " k"]]:
    """The values moved onto the atoms that they equal, `by_level`, and whether they can be set."""
    own = jax.tree.map(lambda field: field[: len(values)], types)
    matches = jnp.abs(values[:, :, None] - own.atoms[:, None]) < _SAME_VALUE
    values = jnp.where(matches.any(2), jnp.where(matches, own.atoms[:, None], 0).sum(2), values)
    fewest = rows * jnp.where(matches, own.shares[:, None], 0).sum(2).min(1)
    needed = jnp.where(own.ordered & (own.distinct > 2), _ROWS_AT_LEVEL, 0) + 0.5
    by_level = own.discrete & (fewest > needed.astype(rows.dtype))
    return values, by_level, by_level | own.ordered


def _confounding(table: Float[Array, "f m"], sampled: Array, causes: int) -> Float[Array, " d"]:
    """Each covariate's greatest correlation with a cause, less what chance gives."""
    present = (~jnp.isnan(sampled[:-1])).astype(table.dtype)
    rows = jnp.maximum(present.sum(1, keepdims=True), 1)
    features = table[1:].reshape(len(present), PER_COLUMN, -1)
    centred = (features - (features.sum(2) / rows)[:, :, None]) * present[:, None]
    products = matmul(centred.reshape(-1, present.shape[1]), jnp.nan_to_num(sampled[:causes]).T)
    squares = (products**2).max(1).reshape(len(present), -1) / ((centred**2).sum(2) + 1e-3)
    beyond_chance = jnp.maximum(squares - 2 * jnp.log(float(PER_COLUMN)), 0) / rows
    return jnp.pad(jnp.sqrt(beyond_chance.max(1)), (0, 1))


def _complete_rows(
    present: Bool[Array, "d n"], mask: Array, confounding: Float[Array, " d"]
) -> tuple[Bool[Array, " n"], Bool[Array, " d"]]:
    """Drop the rows that lack a confounder, the worst first, while enough rows are left.

    An indicator of the gap would leave those rows confounded. It does for other covariates.
    """
    rows = row_count(mask, confounding)
    bias = confounding * (1 - present.sum(1).astype(rows.dtype) / rows) * jnp.sqrt(rows)
    worst = jnp.argsort(-bias)

    def drop(turn: Array, kept: Array) -> Array:
        fewer = kept & present[worst[turn]]
        least = jnp.maximum(_LEAST_COMPLETE * rows, _FEWEST_COMPLETE)
        return jnp.where(row_count(fewer, rows) >= least, fewer, kept)

    matters = bias > _TOLERATED_BIAS
    kept = loops.fori_loop(jnp.int32(0), matters.sum(dtype=jnp.int32), drop, mask)
    return kept, matters & (kept[None] & ~present).any(1)


def _fixed_effects(
    columns: Array, many: Bool[Array, " d"], groups: Array, weights: Array, causes: int
) -> tuple[FixedEffects, Bool[Array, ""]]:
    """The groups if every cause varies within them, and the covariates of many levels."""
    codes = jnp.broadcast_to(as_codes(groups), (1 + MAX_MANY_LEVELS, len(groups)))
    by_group = FixedEffects(codes, jnp.int32(1))
    left = by_group.within(jnp.nan_to_num(columns[:causes]), weights)
    several = (codes[0] != codes[0, weights.argmax()]).any(where=weights > 0)
    within = several & (matmul(left**2, weights) > _LEAST_WITHIN).all()
    places = jnp.cumsum(many, dtype=jnp.int32) + within.astype(jnp.int32)

    def add(column: Array, filled: Array) -> Array:
        return filled.at[places[column] - 1].set(as_codes(columns[column]))

    return FixedEffects(for_each(many, add, codes), jnp.minimum(places[-1], len(codes))), within
