"""The search's model of a column given its parents, with score tests for further parents."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.conditionals.absorb import anova
from qpejax.conditionals.design import Design, design_for, regressors_for
from qpejax.conditionals.likelihood import Part, PartFit, fit_part
from qpejax.conditionals.predictors import Predictor
from qpejax.conditionals.target import Target
from qpejax.core import loops
from qpejax.core.linalg import matmul
from qpejax.core.status import MIN_ROWS

DOUBTFUL = 20.0  # Below this z-score, the search tries to do without a parent.


class Table(NamedTuple):
    """All that is worked out once. Every field but the last has a leading axis of d columns."""

    targets: Target
    predictors: Predictor
    present: Bool[Array, "d n"]
    observational: Bool[Array, "d n"]  # Present, and not set by an experiment.
    probes: Float[Array, "d p n"]  # The few features by which a column is screened as a parent.
    common: Bool[Array, " n"]  # The rows on which the search compares graphs.

    @property
    def values(self) -> Float[Array, "d n"]:
        """Standardized, and zero in the gaps."""
        return self.targets.values

    def shared_rows(self, target: Array, needed: Int[Array, " s"]) -> Bool[Array, " n"]:
        """The rows in which nature set the target, and all the needed columns have a value."""
        padding = needed >= len(self.present)
        return self.observational[target] & (self.present[needed] | padding[:, None]).all(0)


class ColumnFit(NamedTuple):
    log_ratios: Float[Array, " n"]
    linear_gaussian: Bool[Array, ""]  # Whether that model does as well.
    z_scores: Float[Array, " d"]  # For adding each column, or for keeping it if it is a parent.
    signal: Float[Array, " n"]  # What the fit leaves unexplained.


ColumnModel = Callable[[Table, Array, Array, Array], ColumnFit | Array]


def column_model(
    table: Table, target: Int[Array, ""], parents: Int[Array, " s"], rows: Bool[Array, " n"]
) -> ColumnFit:
    """The default `model` of `causal_graph`: log p(y | parents) − log p(y) at each row.

    p(y | x) = P(level | x) · p(y | x, y is no atom). The second factor is g(Y) = μ(X) + σ(X)·U,
    whose quantile partial effect lies in span(1, g). See docs/columns.md and docs/extending.md.

    Args:
        table: The search's columns. `table.values` has shape (d, n).
        target: The index of y.
        parents: Shape (s,). Indices, padded with d.
        rows: Shape (n,). Those to fit.

    Returns:
        A record whose `log_ratios` have shape (n,), and are net of the fit's penalty.

    Example:
        >>> from qpejax import causal_graph
        >>> def cautious(table, target, parents, rows):
        ...     return column_model(table, target, parents, rows).log_ratios / 2
        >>> x, noise = jax.random.normal(jax.random.key(0), (2, 300))
        >>> int(causal_graph(jnp.stack([x**2 + noise, x], axis=1), model=cautious).adjacency.sum())
        1
    """
    column = jax.tree.map(lambda field: field[target], table.targets)

    def add(part: Array, total: ColumnFit) -> ColumnFit:
        regressors = regressors_for(table.predictors, parents)
        design = design_for(regressors, jnp.where(part == Part.BODY, rows & column.body, rows))
        fit = fit_part(design, column, part)
        signal = _unexplained(design, fit)
        return ColumnFit(
            total.log_ratios + fit.log_ratios,
            total.linear_gaussian & fit.linear_gaussian,
            jnp.maximum(total.z_scores, _score_test(table, design, fit, signal)),
            signal[0],
        )

    # The levels and the body are fitted in one loop, so that their regression compiles once.
    first = jnp.where(column.levels > 1, Part.LEVELS, Part.BODY)
    last = jnp.where((rows & column.body).sum() >= MIN_ROWS, Part.BODY, Part.LEVELS)
    wanted = table.observational[target].any()
    untested = jnp.full(len(table.present), -jnp.inf, column.values.dtype)
    blank = jnp.zeros_like(column.values)
    nothing = ColumnFit(blank, jnp.array(True), untested, blank)
    return loops.fori_loop(first, jnp.where(wanted, last + 1, first), add, nothing)


def fit_column(
    model: ColumnModel, table: Table, target: Array, parents: Array, rows: Array
) -> ColumnFit:
    """A model may give its log-ratios alone. The default's score tests then suggest the parents."""
    fit = model(table, target, parents, rows)
    if isinstance(fit, ColumnFit):
        return fit
    if jnp.shape(fit) != rows.shape:
        raise ValueError(
            f"`model` must give a log-ratio for each row, of shape {rows.shape}, not "
            f"{jnp.shape(fit)}"
        )
    default = column_model(table, target, parents, rows)
    own = jnp.where(rows, fit, 0).astype(default.log_ratios.dtype)
    # Only a column that is never fitted stays linear, so the search tries each edge both ways.
    return default._replace(log_ratios=own, linear_gaussian=~table.observational[target].any())


def _unexplained(design: Design, fit: PartFit) -> Float[Array, "3 n"]:
    """The two residuals and the size of the first: bounded, and with the parents regressed out."""
    tamed = jnp.tanh(fit.residuals / (2 * design.mean(jnp.abs(fit.residuals)) + 1e-12))
    signal = design.centre(jnp.concatenate([tamed, jnp.abs(tamed[:1])]))
    return signal - matmul(design.project(signal), design.white)


def _score_test(
    table: Table, design: Design, fit: PartFit, signal: Float[Array, "3 n"]
) -> Float[Array, " d"]:
    """Approximate z-scores: a score test for adding each column, and a Wald test for parents."""
    width, additive, residual = len(table.probes), len(design.owner), fit.residuals
    power = design.mean(signal**2)
    signal = signal * jax.lax.rsqrt(power + 1e-12)

    probes = table.probes.reshape(-1, len(design.rows))
    products = matmul(probes, jnp.concatenate([signal, design.white[:additive]]).T) ** 2
    whole = design.size * design.mean(probes**2)[:, 0]
    fresh = jnp.maximum(whole - products[:, len(signal) :].sum(1), 1e-3 * design.size)
    to_add = (products[:, : len(signal)].sum(1) / fresh).reshape(width, -1).sum(1)
    freedom = ((whole > 0).reshape(width, -1).sum(1) * (power > 0).sum()).astype(to_add.dtype)

    leading = design.inverse[:additive, :additive]
    slopes = matmul(fit.loadings[:, :additive], leading)
    wald = (slopes**2 / (design.mean(residual**2) + 1e-12)).sum(0) / (leading**2).sum(0)
    owned = jnp.arange(width, dtype=design.owner.dtype)[:, None] == design.owner[None]
    statistic = jnp.where(owned.any(1), jnp.where(owned, wald[None], 0).sum(1), to_add)
    z_scores = (statistic - freedom) * jax.lax.rsqrt(2 * freedom + 1)

    def test_levels(column: Array, z_scores: Array) -> Array:
        differ = anova(design.groupings.codes[column], design.rows, signal[:1]).z_scores[0]
        return jnp.where(jnp.arange(width, dtype=column.dtype) == column, differ, z_scores)

    unused = table.predictors.many_levels & ~design.groupings.used
    # Intercepts have no Wald test, so they are tried without once no other parent is in doubt.
    return jnp.where(
        design.groupings.used, DOUBTFUL - 1, loops.for_each(unused, test_levels, z_scores)
    )
