"""The terms of an edge's confidence. Each is of order 1, and is for the edge i → j as found."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from qpejax.conditionals.column_model import Table
from qpejax.core.linalg import matmul
from qpejax.core.reachability import joined, reached
from qpejax.core.status import MIN_ROWS
from qpejax.graphs.orientation.equivalence import meek_rules, v_structures
from qpejax.graphs.orientation.reversals import reversal_losses
from qpejax.graphs.orientation.shocks import shock_asymmetry
from qpejax.graphs.search.elimination import TestedEdges
from qpejax.graphs.search.gaps import stand_ins
from qpejax.graphs.search.problem import Problem
from qpejax.graphs.search.rules import Rules
from qpejax.pairs.traits import column_traits

Matrices = dict[str, Float[Array, "d d"]]

# The scales at which the terms level off.
_ERRORS = 4.0  # Standard errors of a lead.
_MARGIN = 8.0  # Nats that a reversal would lose.
_FEW_NATS = 12.0  # Of a link's evidence.
_GAPS = 0.05  # Of a column's rows.
_PROXIES = 0.3  # Of the links around a column.
_USUAL_LINKS = 8  # Thrown in among those, since one suspect among a few shows little.
_LEAST_ERROR = 2.0  # Nats. Two fits of the same relation differ by that much.
_USUAL_ROWS = 1000  # Beyond these, a lead is limited by the models' misfit, and not by chance.


class Findings(NamedTuple):
    """All that the confidence goes by."""

    edges: Bool[Array, "d d"]
    terms: Matrices
    misfit: dict[str, Float[Array, ""]]  # Signs that the causal model does not fit the table.
    assured: Bool[Array, "d d"]  # Their evidence holds however the rest of the table fits.
    settled: Bool[Array, "d d"]  # Prior knowledge or time rules out the reverse.
    lagged: Bool[Array, "d d"]
    link_odds: Float[Array, "d d"]  # The log-odds that the dependence is no chance.
    given: Float[Array, "d d"]  # Log-odds that replace the terms of direction, or NaN.


def gather_findings(problem: Problem, found: TestedEdges, is_series: bool) -> Findings:
    rules, table = problem.rules, problem.table
    settled = reached(rules.precedes, rules.precedes) | ~rules.allowed.T
    experimental = _under_experiment(table)
    terms = _direction_terms(problem, found, settled | experimental, is_series)
    # What the columns of real tables look like says nothing about series.
    terms |= {name: trait * float(not is_series) for name, trait in _trait_terms(problem).items()}
    terms |= _link_terms(problem, found)
    untested = stand_ins(found.edges | found.proxies, table.present)
    untested |= _interchangeable(found.edges, rules)
    return Findings(
        edges=found.edges,
        terms=terms,
        misfit=_misfit(rules, found, terms["weakness"]),
        # Two linear Gaussian columns have passed a test of their own, and are alike in all traits.
        assured=~found.nonlinear | experimental,
        settled=settled,
        lagged=found.edges & (rules.lag > 0)[:, None],
        link_odds=jnp.where(untested, 0, found.evidence.odds),
        given=rules.direction,
    )


def _direction_terms(
    problem: Problem, found: TestedEdges, known: Bool[Array, "d d"], is_series: bool
) -> Matrices:
    """The pair's own asymmetry, and what the whole graph would lose by a reversal."""
    rules, evidence, colliding = problem.rules, found.evidence, v_structures(found.edges)
    error = jnp.sqrt(evidence.error**2 / rules.inflation + _LEAST_ERROR**2)
    error *= jnp.sqrt(jnp.maximum(evidence.rows / rules.inflation / _USUAL_ROWS, 1))
    lead = evidence.lead / rules.inflation / error
    margins = jnp.maximum(found.margins, 0) / rules.inflation

    # A linear analysis can only lower the search's margin, and only as far as the link is linear.
    linear = reversal_losses(problem, found)
    curved = jnp.where(found.nonlinear, jnp.abs(evidence.nats - linear.linear_nats), 0)
    collider, chain = (
        jnp.clip(loss + curved / rules.inflation, 0, margins)
        for loss in (linear.collider, linear.chain)
    )
    collider = jnp.where(colliding, collider, 0)
    sure = jnp.where(known, jnp.inf, jnp.maximum(collider, lead))
    structure = jnp.maximum(collider, meek_rules(found.edges, sure, chain, rules.slots)) / _MARGIN
    fit = jnp.where(found.nonlinear, margins / (2 * error + 3 * _LEAST_ERROR), 0)

    straight = jnp.clip(linear.linear_nats / jnp.maximum(evidence.nats, 1), 0, 1)
    discrete = ~problem.table.targets.body.any(1)
    return {
        "asymmetry": jnp.tanh(lead / _ERRORS),
        "margin": jnp.tanh(jnp.maximum(structure, fit)),
        "outcome": (colliding & discrete[None]).astype(lead.dtype),
        "tails": straight * (shock_asymmetry(problem.table, rules) if is_series else 0),
    }


def _trait_terms(problem: Problem) -> Matrices:
    """Each trait of i, less that of j."""
    table, columns, dtype = problem.table, problem.rules.columns, problem.correlation.dtype
    traits = jax.vmap(column_traits)(table.targets.values, table.present, table.targets.type)
    del traits["lattice"]  # It helps with pairs alone.
    others = columns[None] & ~jnp.eye(len(columns), dtype=bool)
    # An effect gathers the influence of many columns, and a design is unrelated to most.
    traits["dependence"] = jnp.where(others, jnp.abs(problem.correlation), 0).sum(1)
    traits["dependence"] /= jnp.maximum(columns.sum() - 1, 1).astype(dtype)
    missing = 1 - table.present.sum(1).astype(dtype) / problem.rules.rows
    traits["gaps"] = jnp.tanh(missing / _GAPS)
    return {name: trait[:, None] - trait[None] for name, trait in traits.items()}


def _link_terms(problem: Problem, found: TestedEdges) -> Matrices:
    """The marks of a link that only stands in for something hidden or badly measured."""
    rules, evidence = problem.rules, found.evidence
    edges, nats = found.edges & rules.in_question, jnp.maximum(evidence.nats, 0) / rules.inflation
    strongest = jnp.where(edges, nats, 1).max(0)

    proxies = found.proxies | (edges & found.suspects)
    links = edges | edges.T | proxies | proxies.T
    around = (links | jnp.eye(len(edges), dtype=bool)).astype(nats.dtype)
    counts = matmul(around, jnp.stack([proxies | proxies.T, links]).sum(2, dtype=nats.dtype).T)
    # Only a measurement has an error.
    measured = problem.table.targets.body.any(1)
    nearby = jnp.where(measured, counts[:, 0] / (counts[:, 1] + _USUAL_LINKS), 0)
    return {
        "weakness": jnp.exp(-nats / _FEW_NATS),
        "overlap": 1 - jnp.clip(evidence.nats / jnp.maximum(evidence.alone, rules.inflation), 0, 1),
        "minor": jnp.where(edges, 1 - nats / strongest[None], 0),
        "proxies": jnp.broadcast_to(jnp.tanh(nearby / _PROXIES)[:, None], nats.shape),
    }


def _misfit(rules: Rules, found: TestedEdges, weakness: Array) -> dict[str, Float[Array, ""]]:
    """Real tables break the local Markov condition, and have many faint links."""

    def mean(values: Array, where: Array, usual: float) -> Array:
        """With two usual values thrown in, since a small graph shows little."""
        return (values.sum(where=where) + 2 * usual) / (where.sum(dtype=values.dtype) + 2)

    descends = reached(jnp.eye(len(found.edges), dtype=bool), found.edges).T
    # A dropped proxy has a term of its own.
    separated = ~(descends | found.edges | found.proxies) & rules.allowed
    separated &= jnp.isfinite(found.z_scores)
    left_over = jnp.tanh(jnp.maximum(found.z_scores, 0) / rules.inflation / 3)
    return {
        "markov": mean(left_over, separated, 0.12),
        "faint": mean(weakness, found.edges & rules.in_question, 0.1),
    }


def _interchangeable(edges: Bool[Array, "d d"], rules: Rules) -> Bool[Array, "d d"]:
    """The edges at a column of a formula that were tested given another of its columns.

    Given the fee, the bill tells all that the price does, so the edge could belong to either.
    """
    tied = (rules.direction == 0) & ~jnp.eye(len(edges), dtype=bool)
    return edges & ~tied & (joined(tied, edges) | (tied & edges).any(0)[None])


def _under_experiment(table: Table) -> Bool[Array, "d d"]:
    """An experiment on either end of an edge tells its direction, if it set enough rows."""
    was_set = (table.present & ~table.observational).sum(1) >= 3 * MIN_ROWS
    was_set &= table.observational.any(1)  # A column that is not modelled has no such rows.
    return was_set[:, None] | was_set[None]
