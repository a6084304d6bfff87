"""All that is known before the search: which edges may or must be there, and what each costs."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from qpejax.conditionals.absorb import Groupings, absorb, anova
from qpejax.core import loops
from qpejax.core.inflation import thinned_inflation, variance_inflation
from qpejax.core.linalg import matmul
from qpejax.core.masked import row_count
from qpejax.core.results import pytree, static
from qpejax.graphs.prior import Prior, with_roots
from qpejax.graphs.search.canonical import Canonical
from qpejax.graphs.search.experiments import invariance_costs, set_within_runs
from qpejax.graphs.search.lags import Stacking, stacked_width, stacking_of

MAX_PARENTS = 20
# A series' own past and the context are not in question, so they enter at odds of 20 to 1.
_NUISANCE_COST = 3.0
_CLEAR = 3.0  # In standard errors. An edge needs about 4 to pay its cost.
_LEAST_WITHIN = 0.05  # Of a column's variance. Less leaves nothing to compare within a level.


class Background(NamedTuple):
    """What is known of the first s columns of the data. Any further columns are context.

    Context, such as the weekday, may be a parent of every column, and has no model itself.
    """

    prior: Prior  # Within one step.
    required_lags: Bool[Any, "lags s s"]
    forbidden_lags: Bool[Any, "lags s s"]
    inflation: Float[Any, "s s"]
    # The log-odds of i → j against j → i, where they replace the search's own. Elsewhere NaN.
    direction: Float[Any, "s s"]

    @property
    def series(self) -> int:
        return len(self.inflation)

    @property
    def lags(self) -> int:
        return len(self.required_lags)

    def stacking(self, width: int) -> Stacking:
        """Of a stacked table of that width."""
        return stacking_of(self.series, self.lags, width - stacked_width(self.series, self.lags))


def background_of(prior: Prior, dtype: Any, lags: int = 0) -> Background:
    """What `prior` rules out holds at every lag, but a series may always follow its own past."""
    shape = prior.required.shape
    ruled_out = (prior.forbidden | prior.precedes.T) & ~np.eye(shape[0], dtype=bool)
    never = np.zeros((lags, *shape), bool)
    return Background(
        prior, never, never | ruled_out[None], np.ones(shape, dtype), np.full(shape, np.nan, dtype)
    )


@pytree
class Rules:
    allowed: Bool[Array, "d d"]
    required: Bool[Array, "d d"]
    precedes: Bool[Array, "d d"]  # Required edges included.
    costs: Float[Array, "d d"]  # Of each edge, in nats.
    inflation: Float[Array, "d d"]
    direction: Float[Array, "d d"]  # As in `Background`.
    columns: Bool[Array, " d"]  # Those that count. They come first.
    source: Int[Array, " d"]  # As in `Stacking`, like `lag`.
    lag: Int[Array, " d"]
    is_run: Bool[Array, " d"]
    set_within_runs: Bool[Array, " d"]  # The columns that were set, and vary within the runs.
    rows: Float[Array, ""]
    max_parents: Int[Array, ""]
    slots: int = static()

    @property
    def modelled(self) -> Bool[Array, " d"]:
        """The last of the columns that count. The others are only causes, as the past is."""
        return self.columns & (self.lag == 0)

    @property
    def same_series(self) -> Bool[Array, "d d"]:
        return self.source[:, None] == self.source[None]

    @property
    def in_question(self) -> Bool[Array, "d d"]:
        """The edges that are neither from the context nor from a series' own past."""
        return ~self.same_series & (self.lag >= 0)[:, None]


def make_rules(
    sample: Canonical,
    share: Float[Array, ""],
    probes: Float[Array, "d p n"],
    known: Background,
    has_runs: bool,
    max_parents: int,
) -> Rules:
    """`sample` is stacked, and has that `share` of all rows."""
    width, columns, many = len(sample.columns), sample.columns, sample.many_levels
    stacking, rows = known.stacking(width), row_count(sample.present.any(0), sample.values)
    prior = with_roots(_stacked_prior(known, stacking), many)
    pairs = columns[:, None] & columns[None] & ~np.eye(width, dtype=bool)
    required, allowed = pairs & prior.required, pairs & ~prior.forbidden
    is_run = (np.arange(width) == width - 1) & has_runs
    same_series = stacking.source[:, None] == stacking.source[None]
    nuisance = same_series | (stacking.lag < 0)[:, None]

    def widened(matrix: Array, fill: float) -> Array:
        return jnp.pad(matrix, (0, width - len(matrix)), constant_values=fill)

    inflation = widened(known.inflation, 1)
    if known.lags:
        inflation *= jnp.where(nuisance, 1, _persistence(sample, stacking, rows))
    inflation = thinned_inflation(inflation, share)
    # In a wide table, chance would otherwise link some of the many pairs.
    cost = jnp.log(jnp.maximum(rows, row_count(columns, rows) ** 2))
    # A run costs a little more than a column, so that it loses where the two explain the same.
    costs = jnp.where(is_run[:, None], cost + 1, jnp.where(nuisance, _NUISANCE_COST, cost))
    # Each of two rows in a level predicts the other, which counts their evidence twice.
    costs = inflation * jnp.where(many[:, None], 2 * costs, costs)
    slots = min(max(max_parents, MAX_PARENTS), width - 1)
    return Rules(
        allowed=allowed & (required | ~_confounded(sample, probes, allowed)),
        required=required,
        precedes=(pairs & prior.precedes) | required,
        costs=costs + invariance_costs(sample) if has_runs else costs,
        inflation=inflation,
        direction=widened(known.direction, np.nan),
        columns=columns,
        source=jnp.asarray(stacking.source),
        lag=jnp.asarray(stacking.lag),
        is_run=is_run & columns,
        set_within_runs=set_within_runs(sample) if has_runs else jnp.zeros_like(columns),
        rows=rows,
        max_parents=jnp.int32(min(max_parents, slots)),
        slots=slots,
    )


def renumbered(rules: Rules, order: Int[Array, " d"]) -> Rules:
    def renumber(field: Array) -> Array:
        return field[jnp.ix_(*[order] * field.ndim)] if field.ndim else field

    return jax.tree.map(renumber, rules)


def _stacked_prior(known: Background, stacking: Stacking) -> Prior:
    """Only the present has causes, and a moving average acts on its own series alone."""
    series, present = known.series, stacking.lag == 0

    def into_present(now: Array, lagged: Array) -> Array:
        rows = jnp.concatenate([now[None], lagged]).reshape(-1, series)
        return jnp.pad(rows, ((0, len(present) - len(rows)), (0, len(present) - series)))

    other_series = stacking.source[:, None] != stacking.source[None]
    impossible = ~present[None] | (stacking.is_average[:, None] & other_series)
    earlier = ~present[:, None] & present[None]
    return Prior(
        into_present(known.prior.required, known.required_lags),
        into_present(known.prior.forbidden, known.forbidden_lags) | impossible,
        into_present(known.prior.precedes, known.required_lags) | earlier,
    )


def _persistence(sample: Canonical, stacking: Stacking, rows: Array) -> Float[Array, "d d"]:
    """Between two slow series chance gives up to twice the evidence, as Dickey and Fuller found."""
    present, averages = sample.values[stacking.lag == 0], sample.values[stacking.is_average]
    memory = jnp.append(jnp.clip((present * averages).sum(1) / rows, 0, 1), 0)
    memory = memory[np.minimum(stacking.source, len(present))][None]
    return variance_inflation(1, memory, memory)


def _confounded(sample: Canonical, probes: Array, allowed: Array) -> Bool[Array, "d d"]:
    """The pairs that both differ between a category's many levels, and are unrelated within them.

    With few rows a level, its other effects can predict a column better than its own intercepts
    do, and the score would take them for causes. So such pairs are ruled out, as PC would.
    """
    width, count, height = probes.shape

    def add(category: Array, found: Array) -> Array:
        codes, seen = sample.codes[category], sample.present & sample.present[category][None]
        levels = Groupings(codes[None], jnp.ones(1, bool))

        def split(column: tuple[Array, Array]) -> tuple[Array, Array, Array]:
            values, rows = column
            within = jnp.where(rows[None], absorb(values, rows.astype(values.dtype), levels), 0)
            parts = anova(codes, rows, values[:1])
            varies = (within[0] ** 2).sum() > _LEAST_WITHIN * (values[0] ** 2).sum()
            return within, varies & (parts.z_scores[0] > _CLEAR), parts.levels

        within, affected, sizes = jax.lax.map(split, (probes, seen))
        affected &= allowed[category]
        flat = within.reshape(-1, height)
        freedom = 1 - sizes.max() / row_count(seen.any(0), sizes)
        squares = freedom * matmul(flat, flat.T) ** 2 / (matmul(flat**2, flat.T**2) + 1e-12)
        related = squares.reshape(width, count, width, count).max((1, 3)) > _CLEAR**2
        return found | (affected[:, None] & affected[None] & ~related)

    return loops.for_each(sample.many_levels, add, jnp.zeros_like(allowed))
