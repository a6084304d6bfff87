"""The stages of `lagged_graph`, which are those of `causal_graph` on the stacked table."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from qpejax.conditionals.intercepts import Groupings, centre_within
from qpejax.core.compile import compiled
from qpejax.core.data import Cells
from qpejax.core.masked import row_count
from qpejax.core.results import Graph, Ordering, make_graph
from qpejax.graphs.orientation.confidence import Findings
from qpejax.graphs.pipeline import FinishedSearch, Options, conclude, first_order
from qpejax.graphs.prior import Prior
from qpejax.graphs.search.canonical import Arranged, arrange
from qpejax.graphs.search.elimination import Elimination, backward_elimination
from qpejax.graphs.search.gaps import centred_on
from qpejax.graphs.search.hill_climb import hill_climb
from qpejax.graphs.search.problem import Problem, pairwise_correlation, set_up
from qpejax.graphs.series.confidence import (
    LAGGED,
    WITHIN_STEP,
    lagged_confidence,
    lagged_terms,
)
from qpejax.graphs.series.shocks import compare_shocks
from qpejax.graphs.series.stacking import Stacking, stack, stacked_prior, stacking_of
from qpejax.graphs.series.suppressors import suppressors
from qpejax.graphs.series.within_step import confidence_limit

_ODDS_AGAINST = 30  # That chance alone gives a link.
# A series' own past and the context are not in question, so they enter at odds of 20 to 1.
_NUISANCE_COST = 3.0


def find_lagged_graph(
    cells: Cells, options: Options, at_lags: Bool[Array, "d d"], lags: int
) -> FinishedSearch:
    """The graph of the stacked table. Past the d series, the columns of `cells` are context."""
    series, alpha = len(at_lags), options.alpha
    _, sample, flipped, status = arrange(stack(cells, series, lags), options.max_rows)
    first, prior, present, costs = _pose(sample, options, at_lags, lags)
    problem = set_up(
        sample,
        first.order,
        prior,
        np.ones(costs.shape, costs.dtype),
        options.max_parents,
        present,
        costs,
    )
    problem, given = _within_context(problem, first.order, series, lags)
    found = hill_climb(problem, given)
    # A series' own past tells most of what any cause does, so no cause is a proxy for that alone.
    elimination = backward_elimination(problem, found, alpha, 0.0)
    elimination = _without_suppressors(problem, elimination, first.order, series, lags)
    terms = _shock_terms(sample, elimination, first.order, series)
    graph, findings, orientation = conclude(
        problem, found, elimination, WITHIN_STEP, first, status, alpha, jnp.float32(0), terms
    )
    graph = _with_confidence(graph, first.order, problem, elimination, findings, series, lags)
    return FinishedSearch(graph, first.order, flipped, problem, elimination, findings, orientation)


@compiled
def _pose(
    sample: Arranged, options: Options, at_lags: Array, lags: int
) -> tuple[Ordering, Prior, Array, Array]:
    """The starting order and prior of the stacked table, its present columns and edge costs."""
    series = len(at_lags)
    layout = _layout(sample.columns, series, lags)
    present = jax.tree.map(lambda part: part[:series], sample)
    first = first_order(present, options.prior, options.estimator)
    # Each lag starts in the present's order, so that the table's own order breaks no tie.
    position = jnp.argsort(first.order)[np.minimum(layout.source, series - 1)]
    position = jnp.where(layout.source < series, position, 0)
    order = jnp.lexsort((position, -layout.lag, layout.lag == 0, ~sample.columns))
    return (
        dataclasses.replace(first, order=order.astype(first.order.dtype)),
        stacked_prior(options.prior, at_lags, layout),
        jnp.asarray(layout.lag == 0),
        _edge_costs(sample, layout, series, lags),
    )


def _edge_costs(sample: Arranged, layout: Stacking, series: int, lags: int) -> Array:
    """In nats. A link between series pays for all the others of its kind that chance could pick."""
    rows = row_count(sample.present.any(0), sample.values)
    pairs = row_count(sample.columns[:series], rows) ** 2
    rivals = jnp.where(layout.lag == 0, pairs / 2, lags * pairs)
    between = jnp.log(jnp.maximum(rows, _ODDS_AGAINST * rivals))
    # Between two slow series chance gives up to twice the evidence, as Dickey and Fuller found.
    averages = sample.values[layout.is_average]
    persistence = jnp.clip((sample.values[:series] * averages).sum(1) / rows, 0, 1)
    persistence = jnp.append(persistence, 0)[np.minimum(layout.source, series)]
    between = between[:, None] * (1 + persistence[:, None] * persistence[None])
    own = (layout.source[:, None] == layout.source[None]) | (layout.source >= series)[:, None]
    return jnp.where(own, _NUISANCE_COST, between)


@compiled
def _within_context(
    problem: Problem, start: Array, series: int, lags: int
) -> tuple[Problem, Bool[Array, " d"]]:
    """Correlations within the levels of the context's categories, and which columns those are.

    The linear stage cannot use a category, and would let other series stand in for a weekday.
    """
    table, is_context = problem.table, _layout(start, series, lags).source >= series
    given = jnp.asarray(is_context)[start] & table.predictors.categorical & problem.rules.columns
    if not is_context.any():
        return problem, given
    compared = table.present & table.common[None]
    values = centred_on(table.targets.values, compared, table.present)
    levels = Groupings(table.predictors.codes, given)
    values = jnp.where(compared & ~given[:, None], centre_within(levels, table.common, values), 0)
    return problem._replace(correlation=pairwise_correlation(values, compared)), given


@compiled
def _without_suppressors(
    problem: Problem, elimination: Elimination, start: Array, series: int, lags: int
) -> Elimination:
    layout = jax.tree.map(lambda part: jnp.asarray(part)[start], _layout(start, series, lags))
    return elimination._replace(
        edges=elimination.edges & ~suppressors(problem, elimination, layout)
    )


@compiled
def _shock_terms(
    sample: Arranged, elimination: Elimination, start: Array, series: int
) -> dict[str, Array]:
    """With the columns in the problem's order. The tails count as far as a link is linear."""
    now, before = np.s_[:series], np.s_[series : 2 * series]
    known = sample.present[now] & sample.present[before] & ~sample.categorical[now, None]
    found = compare_shocks(sample.values[now], sample.values[before], known)
    found = jax.tree.map(
        lambda each: jnp.pad(each, (0, len(start) - series))[start][:, start], found
    )
    linear = jnp.minimum(found.nats / jnp.maximum(elimination.evidence.forward, 1), 1)
    return {"tails": found.asymmetry * linear}


def _layout(columns: Array, series: int, lags: int) -> Stacking:
    return stacking_of(series, len(columns) - series * (lags + 2), lags)


def terms_by_column(
    start: Array, elimination: Elimination, findings: Findings, series: int, lags: int
) -> dict[str, Array]:
    """`lagged_terms`, with the columns in the stacked table's own order."""
    layout = _layout(start, series, lags)
    cross = (layout.source[:, None] != layout.source[None]) & (layout.lag >= 0)[:, None]
    cross_links = elimination.edges & jnp.asarray(cross)[start][:, start]
    back = jnp.argsort(start)
    terms = lagged_terms(elimination, findings, cross_links)
    return {name: term[back][:, back] for name, term in terms.items()}


@compiled
def _with_confidence(
    graph: Graph,
    start: Array,
    problem: Problem,
    elimination: Elimination,
    findings: Findings,
    series: int,
    lags: int,
) -> Graph:
    back, from_past = jnp.argsort(start), np.arange(len(start))[:, None] >= series
    terms = terms_by_column(start, elimination, findings, series, lags)
    previous = back[jnp.minimum(start + series, len(start) - 1)].astype(jnp.int32)
    limit = confidence_limit(problem, elimination, findings, previous)[back][:, back]
    confidence = jnp.where(
        from_past, lagged_confidence(terms, LAGGED), jnp.minimum(graph.confidence, limit)
    )
    return make_graph(graph.adjacency, graph.order, graph.p_values, confidence, graph.status)
