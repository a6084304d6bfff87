"""The one search behind `causal_graph`, `lagged_graph`, `refine` and the functions on tables.

Each stage compiles on its own, which is quicker than all as one.
"""

import contextlib
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from qpejax.conditionals.column_model import ColumnModel, column_model
from qpejax.core.compile import compiled, quickly_compiled
from qpejax.core.data import Data
from qpejax.core.reachability import causal_order
from qpejax.core.results import Graph, make_graph
from qpejax.core.status import Status, first_failure, flag
from qpejax.core.threads import compile_ahead
from qpejax.graphs.order.criteria import fisher_criterion
from qpejax.graphs.order.fisher import Estimator, remove_leaves
from qpejax.graphs.orientation.confidence import Orientation, orient
from qpejax.graphs.orientation.terms import Findings, gather_findings
from qpejax.graphs.prior import Prior, with_roots
from qpejax.graphs.search.canonical import Canonical, CanonicalForm, canonical_form, filled
from qpejax.graphs.search.elimination import KEEP_ALL, TestedEdges, backward_elimination
from qpejax.graphs.search.experiments import with_runs
from qpejax.graphs.search.faint import add_faint_edges
from qpejax.graphs.search.hill_climb import SearchState, hill_climb
from qpejax.graphs.search.lags import stack, stacked_width
from qpejax.graphs.search.problem import Problem, set_up
from qpejax.graphs.search.rules import MAX_PARENTS, Background
from qpejax.graphs.search.suppressors import without_suppressors
from qpejax.scores.nystrom import nystrom_scores

ALPHA = 1e-3
MAX_ROWS = 4096


def starting_scores(data: Array, *, mask: Array, columns: Array) -> Float[Array, "n d"]:
    """Nyström's scores, unless very heavy tails defeat them. The search does not need a good start.

    Then the squares stand in, which makes the column with the lightest tails the leaf.
    """
    estimate = nystrom_scores(data, mask=mask, columns=columns)
    return jnp.where(estimate.status == Status.OK, estimate.score, data**2)


class Settings(NamedTuple):
    """Checked arguments of `causal_graph`."""

    alpha: Any = ALPHA
    proxy_share: Any = None
    eliminate: bool = True  # False if a test of the user's will judge the edges.
    estimator: Estimator = starting_scores
    model: ColumnModel = column_model
    max_parents: int = MAX_PARENTS
    max_rows: int = MAX_ROWS


class Prepared(NamedTuple):
    form: CanonicalForm  # Of the stacked table, with its context last.
    start: Int[Array, " d"]  # The stacked table's index for each column of `problem`.
    problem: Problem
    status: Int[Array, ""]


class Search(NamedTuple):
    """A graph over the stacked table, with the evidence that it rests on."""

    graph: Graph
    start: Int[Array, " d"]  # The graph's index for each column of the fields after `flipped`.
    flipped: Bool[Array, " d"]  # The graph's columns whose sign is reversed in those.
    problem: Problem
    found: TestedEdges
    findings: Findings
    orientation: Orientation


def search(data: Data, known: Background, settings: Settings) -> Search:
    """Climb to the best order, test each edge, and weigh its direction."""
    compile_ahead(_search, data, known, settings)
    return _search(data, known, settings)


def _search(data: Data, known: Background, settings: Settings) -> Search:
    alpha, proxy_share = settings.alpha, settings.proxy_share
    level = alpha if settings.eliminate else KEEP_ALL
    with effort_for(data, known):
        form, start, problem, status = prepare(data, known, settings)
        climb = hill_climb(problem, settings.model)
        found = backward_elimination(problem, climb, settings.model, level, proxy_share)
        if len(data.mask) > settings.max_rows:
            found = add_faint_edges(form.whole, start, problem.rules, found, level)
        if known.lags:
            found = without_suppressors(problem, found)
        graph, findings, orientation = _conclude(
            problem, climb, found, start, status, alpha, proxy_share, known.lags > 0
        )
    return Search(graph, start, form.flipped, problem, found, findings, orientation)


def prepare(
    data: Data, known: Background, settings: Settings, order: Int[Array, " d"] | None = None
) -> Prepared:
    """Stack the data, and set up the columns' models and rules, by default in FICO's order."""
    has_runs = data.intervened is not None
    data = with_runs(data) if has_runs else data
    data = stack(data, known.series, known.lags) if known.lags else data
    form = canonical_form(data, settings.max_rows)
    status = form.status
    if order is None:
        order, status = _first_order(form.sample, status, known, settings.estimator)
    problem = set_up(form.sample, form.share, order, known, has_runs, settings.max_parents)
    return Prepared(form, order, problem, status)


@compiled
def within_step(stacked: Graph, series: int) -> Graph:
    """The graph among the first columns, without their past and the context."""
    own = np.s_[:series, :series]
    order = stacked.order[jnp.argsort(stacked.order >= series)[:series]]
    fields = stacked.adjacency[own], order, stacked.p_values[own], stacked.confidence[own]
    return make_graph(*fields, stacked.status)


def effort_for(data: Data, known: Background) -> contextlib.AbstractContextManager[None]:
    height, width = len(data.mask), stacked_width(len(data.columns), known.lags)
    # In a wide table, the search over orders dominates.
    return quickly_compiled(max(height * width, width**3))


@compiled
def _first_order(
    sample: Canonical, status: Int[Array, ""], known: Background, estimator: Estimator
) -> tuple[Int[Array, " d"], Int[Array, ""]]:
    """The context and the past, and then the present in FICO's order."""
    now, series = jax.tree.map(lambda part: part[: known.series], sample), known.series
    # Columns that do not count leave first, after which the rounds are as they would be without.
    pairs, last = (
        now.columns[:, None] & now.columns[None],
        now.columns[:, None] & ~now.columns[None],
    )
    prior = with_roots(known.prior, now.many_levels)
    prior = Prior(prior.required & pairs, prior.forbidden, (prior.precedes & pairs) | last)
    first = remove_leaves(filled(now), now.present.any(0), fisher_criterion, estimator, {}, prior)
    # The search goes on after a failure, and is quickest on columns in their own order.
    position = jnp.where(first.status == 0, jnp.argsort(first.order), jnp.arange(series))
    # Each lag starts in the present's order, so that the table's own order breaks no tie.
    source, lag, _ = known.stacking(len(sample.columns))
    position = jnp.append(position, 0)[np.minimum(source, series)]
    order = jnp.lexsort((position, -lag, lag == 0, ~sample.columns)).astype(jnp.int32)
    return order, first_failure(status, first.status)


@compiled
def _conclude(
    problem: Problem,
    climb: SearchState,
    found: TestedEdges,
    start: Int[Array, " d"],
    status: Int[Array, ""],
    alpha: Any,
    proxy_share: Any,
    lagged: bool,
) -> tuple[Graph, Findings, Orientation]:
    """The graph, with the columns in the stacked table's order again."""
    rules, given = problem.rules, [alpha] if proxy_share is None else [alpha, proxy_share]
    shares = jnp.stack([jnp.asarray(share, rules.rows.dtype) for share in given])
    valid = ((shares >= 0) & (shares <= 1)).all() & (rules.inflation >= 1).all()
    status = first_failure(status, flag(~valid, Status.INVALID_SETTING), climb.status)

    findings = gather_findings(problem, found, lagged)
    orientation = orient(findings, rules)
    edges, p_values = orientation.edges, found.evidence.p_value
    turned = edges & ~found.edges
    p_values = jnp.where(turned, p_values.T, jnp.where(turned.T, 1, p_values))
    order = start[causal_order(edges | rules.precedes, climb.best.position)]
    back = jnp.argsort(start)
    edges, p_values, confidence = (
        m[back][:, back] for m in (edges, p_values, orientation.confidence)
    )
    return make_graph(edges, order, p_values, confidence, status), findings, orientation
