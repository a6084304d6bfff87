"""What the search works on: the columns' features and rules, numbered as in a starting order."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.columns.kinds import KINDS
from qpejax.columns.types import column_type
from qpejax.conditionals.absorb import Groupings, absorb
from qpejax.conditionals.column_model import Table
from qpejax.conditionals.predictors import Predictor, as_predictor
from qpejax.conditionals.target import Target, as_target
from qpejax.core.compile import compiled
from qpejax.core.linalg import matmul
from qpejax.graphs.search.canonical import Canonical
from qpejax.graphs.search.gaps import centred_on, common_rows
from qpejax.graphs.search.rules import Background, Rules, make_rules, renumbered

PROBES = 4  # A line and three bends show nearly any dependence.
_CATEGORICAL = [kind.name for kind in KINDS].index("categorical")


class Problem(NamedTuple):
    table: Table
    rules: Rules
    # The linear stage cannot use a category, and would let other columns stand in for a weekday.
    # So this is taken within the levels of the context's categories.
    correlation: Float[Array, "d d"]


@compiled
def set_up(
    sample: Canonical,
    share: Float[Array, ""],
    start: Int[Array, " d"],
    known: Background,
    has_runs: bool,
    max_parents: int,
) -> Problem:
    """Columns are now numbered as in `start`, so their order in the table breaks no tie."""
    values, present, observational, categorical, _, many, codes = jax.tree.map(
        lambda part: part[start], sample
    )
    targets, predictors = jax.lax.map(lambda c: _both_roles(*c), (values, present, categorical))
    # Such a column has no values, so it is no target and has no features.
    kind = jnp.where(many, _CATEGORICAL, targets.type.kind)
    targets = targets._replace(type=targets.type._replace(kind=kind))
    predictors = predictors._replace(many_levels=many, codes=codes)
    probes, common = _probes(predictors), common_rows(sample)
    rules = make_rules(sample, share, probes[jnp.argsort(start)], known, has_runs, max_parents)
    rules = renumbered(rules, start)
    observational &= rules.modelled[:, None]  # So that the scorer fits nothing for the others.
    table = Table(targets, predictors, present, observational, probes, common)

    compared = present & common[None]
    centred = centred_on(values, compared, present)
    if (known.stacking(len(start)).source >= known.series).any():
        levels = Groupings(codes, context_categories(table, rules))
        within = absorb(centred, common.astype(values.dtype), levels)
        centred = jnp.where(compared & ~levels.used[:, None], within, 0)
    return Problem(table, rules, pairwise_correlation(centred, compared))


def context_categories(table: Table, rules: Rules) -> Bool[Array, " d"]:
    return rules.columns & (rules.lag < 0) & table.predictors.categorical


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
