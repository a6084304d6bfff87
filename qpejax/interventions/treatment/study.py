"""Standardize the columns of a question, and settle its rows, features and fixed effects."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.columns.outliers import without_outliers
from qpejax.columns.types import ColumnType, column_type
from qpejax.conditionals.absorb import Groupings, absorb, as_codes
from qpejax.conditionals.forward_selection import Candidates
from qpejax.conditionals.hinges import PER_COLUMN, Features, features_for
from qpejax.core import loops
from qpejax.core.compile import compiled
from qpejax.core.data import Data
from qpejax.core.linalg import matmul
from qpejax.core.masked import evenly_spaced, row_count
from qpejax.core.standardize import standardize
from qpejax.core.status import MIN_ROWS, Status, first_failure, flag

MAX_MANY_LEVELS = 3  # Covariates that need fixed effects.
ROWS_PER_COVARIATE = 2  # With fewer, some covariates would have to go unadjusted.
SAMPLE_ROWS = 20_000  # Terms are selected on at most so many rows, and fitted on all.
_SAME_VALUE = 1e-4  # In standard deviations.
_ROWS_AT_LEVEL = 30  # With fewer, a level of an ordered cause borrows from its neighbours.
_LEAST_WITHIN = 1e-3  # The share of a cause's variance that counts as varying within groups.
_TOLERATED_BIAS = 0.25  # In standard errors.
_LEAST_COMPLETE = 0.25  # The share of rows that dropping gaps must leave, and
_FEWEST_COMPLETE = 50  # their number.


class Observations(NamedTuple):
    """Checked arguments. The columns are the k causes, the covariates, and last the outcome."""

    data: Data
    values: Float[Array, "v k"]
    offset: Float[Array, ""]  # What was taken off the outcome.
    weights: Float[Array, " n"]
    groups: Array  # Shape (n,). Labels of any type, like the next two.
    periods: Array
    clusters: Array
    # How many equal and independent rows each stands for. `weights` allow for that already.
    units: Float[Array, " n"]


class Study(NamedTuple):
    columns: Float[Array, "d n"]  # Standardized, with NaN in the gaps and the rows left out.
    centres: Float[Array, " d"]
    scales: Float[Array, " d"]
    types: ColumnType
    values: Float[Array, "k v"]  # Standardized.
    by_level: Bool[Array, " k"]  # Whether each level of the cause is fitted apart.
    weights: Float[Array, " n"]  # They sum to 1, and are 0 in the rows left out.
    population: Float[Array, " n"]  # The same, with the rows that lack only the outcome.
    effects: Groupings  # The groups, the periods, and then the covariates of many levels.
    clusters: Int[Array, " n"]
    features: Features
    sample: Int[Array, " m"]  # The rows of `candidates`.
    candidates: Candidates
    gaps_kept: Bool[Array, " d"]  # The covariates that confound, but are not known in every row.
    status: Int[Array, ""]

    @property
    def within_groups(self) -> Bool[Array, ""]:
        return self.effects.used[0]

    @property
    def binary_outcome(self) -> Bool[Array, ""]:
        return self.types.discrete[-1] & (self.types.distinct[-1] == 2)

    @property
    def outcome(self) -> Float[Array, " n"]:
        return jnp.nan_to_num(self.columns[-1])

    @property
    def causes(self) -> Float[Array, "k n"]:
        return jnp.nan_to_num(self.columns[: len(self.values)])


@compiled
def set_up_study(given: Observations) -> Study:
    causes = given.values.shape[1]
    raw, categorical = given.data.values.T, given.data.categorical
    mask = given.data.mask & (given.weights != 0)
    mask &= jax.vmap(_near_the_rest, (0, 1, None))(raw[:causes], given.values, mask).all(0)
    present = given.data.observed.T & mask[None]
    columns, centres, scales, statuses = jax.lax.map(_standardized, (raw, present))
    # Rows are ordered by a key that no unit, sign or order of columns changes.
    keys = jnp.where(categorical[:, None], 0, jnp.nan_to_num(columns) ** 2).sum(0)
    sample, real = evenly_spaced(keys, mask, SAMPLE_ROWS)
    sampled = jnp.where(real[None], columns[:, sample], jnp.nan)
    types = jax.lax.map(_type_of, (sampled, categorical))
    values = (given.values.T - centres[:causes, None]) / scales[:causes, None]
    values, by_level, known = _match_levels(values, types, row_count(real, values))
    labelled = (categorical & types.discrete).at[:causes].set(by_level)
    features = features_for(sampled[:-1], *jax.tree.map(lambda part: part[:-1], (types, labelled)))
    table = features(sampled)

    confounding = _confounding(table, sampled, causes)
    mask, gaps_kept = _complete_rows(present, mask, confounding)
    fitted = mask & present[-1]
    weights = _normalized(jnp.where(fitted, given.weights, 0))
    sample_weights = _normalized(jnp.where(real & fitted[sample], given.weights[sample], 0))
    many = (categorical & ~types.discrete).at[:causes].set(False)
    effects = _fixed_effects(columns, many, given, weights)
    sample_effects = effects._replace(codes=jax.lax.map(as_codes, effects.codes[:, sample]))

    bad_weights = given.data.mask & ~(jnp.isfinite(given.weights) & (given.weights >= 0))
    status = first_failure(
        flag(bad_weights.any(), Status.INVALID_WEIGHTS),
        flag(fitted.sum() < MIN_ROWS, Status.TOO_FEW_ROWS),
        flag((statuses == Status.NON_FINITE).any(), Status.NON_FINITE),
        flag(~jnp.isfinite(given.values).all(), Status.NON_FINITE),
        *statuses[:causes],
        statuses[-1],
        flag(many.sum() > MAX_MANY_LEVELS, Status.TOO_MANY_CATEGORIES),
        flag((categorical & ~types.discrete)[:causes].any(), Status.TOO_MANY_CATEGORIES),
        flag(~known.all(), Status.UNSEEN_VALUE),
        flag(
            ROWS_PER_COVARIATE * (types.distinct[causes:-1] > 1).sum() > fitted.sum(),
            Status.TOO_MANY_COVARIATES,
        ),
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
        population=_normalized(jnp.where(mask, given.weights, 0)),
        clusters=as_codes(given.clusters),
        features=features,
        sample=sample,
        candidates=Candidates(table, sample_weights, sample_effects),
        gaps_kept=gaps_kept,
        status=status,
    )


def _near_the_rest(cause: Array, values: Float[Array, " v"], mask: Array) -> Bool[Array, " n"]:
    """All rows but those whose cause is an outlier that lies beyond the values asked about.

    Such a row says nothing about those values, and would bend the whole response towards itself.
    """
    finite = mask & jnp.isfinite(cause)
    asked = (values.min() <= cause) & (cause <= values.max())
    return ~finite | asked | without_outliers(cause, finite)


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
    columns: Array, many: Bool[Array, " d"], given: Observations, weights: Array
) -> Groupings:
    """The groups and the periods if every cause varies within them, and columns of many levels."""
    causes = jnp.nan_to_num(columns[: given.values.shape[1]])

    def varies_within(codes: Array) -> Bool[Array, ""]:
        left = absorb(causes, weights, Groupings(codes[None], jnp.ones(1, bool)))
        several = (codes != codes[weights.argmax()]).any(where=weights > 0)
        return several & (matmul(left**2, weights) > _LEAST_WITHIN).all()

    declared = jnp.stack([as_codes(given.groups), as_codes(given.periods)])
    places = jnp.cumsum(many, dtype=jnp.int32)

    def add(column: Array, filled: Array) -> Array:
        return filled.at[places[column] - 1].set(as_codes(columns[column]))

    others = loops.for_each(many, add, jnp.zeros((MAX_MANY_LEVELS, len(weights)), jnp.int32))
    used = jnp.arange(MAX_MANY_LEVELS, dtype=jnp.int32) < places[-1]
    return Groupings(
        jnp.concatenate([declared, others]), jnp.append(jax.lax.map(varies_within, declared), used)
    )
