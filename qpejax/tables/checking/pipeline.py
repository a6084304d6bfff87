"""`check_graph`: test what a graph implies against a table."""

import numbers
from collections.abc import Iterable, Mapping
from typing import Any

from qpejax.core.status import MAX_CAUSE_LEVELS
from qpejax.graphs.pipeline import MAX_ROWS
from qpejax.tables.checking import coverage
from qpejax.tables.checking.edges import judge_edges
from qpejax.tables.checking.implications import implied_by
from qpejax.tables.checking.links import FALSE_ALARMS, LEAST_STRENGTH, find_violations
from qpejax.tables.checking.models import ColumnModels
from qpejax.tables.checking.result import GraphCheck, LinkEvidence
from qpejax.tables.discovery.graph import CausalGraph, as_graph
from qpejax.tables.notes import Note, NoteKind, warn, worded
from qpejax.tables.preprocessing.pipeline import Preprocessed, preprocess
from qpejax.tables.progress import progress
from qpejax.tables.reading.frames import reading_notes, require_column


def check_graph(
    table: Any,
    graph: Any,
    *,
    hidden: Iterable[Any] = (),
    group: Any = None,
    interventions: Mapping[Any, Any] | None = None,
    categorical: Iterable[Any] = (),
    counts: Any = None,
    alpha: float = FALSE_ALARMS,
    least_strength: float = LEAST_STRENGTH,
) -> GraphCheck:
    """Test a causal graph against a table: what it lacks, has to spare, and points the wrong way.

    By the local Markov condition, I(Xⱼ; Xᵢ | parents of j) = 0 for each other column i that does
    not descend from j. The search's model of column j measures I. The link i — j is missing if its
    p-value is below `alpha` / the number of tests, its strength √(1 − exp(−2I)) is at least
    `least_strength`, and neither a stronger missing link nor a poor fit accounts for it. The table
    is preprocessed as by `discover`, and every note also raises a `TableWarning`.

    Args:
        table: As for `discover`. Columns that the graph does not name are left out.
        graph: As for `what_if`.
        hidden: The nodes of `graph` that were not measured.
        group: As for `discover`, like `interventions`, `categorical` and `counts`.
        alpha: The chance of a false alarm that is allowed over the whole graph. It is also the
            level of each edge's own test.
        least_strength: From 0 to 1. A weaker link gets a note, and does not fail the graph.

    Raises:
        ValueError: The graph has a cycle or an unknown name, or the table has too little usable
            data.

    Example:
        >>> import numpy as np
        >>> age, a, b = np.random.default_rng(0).normal(size=(3, 1000))
        >>> table = {"age": age, "dose": age + a, "relief": 3 * age + a + b}
        >>> check_graph(table, [("age", "dose"), ("dose", "relief")]).missing
        (('age', 'relief'),)
    """
    if not (isinstance(alpha, numbers.Real) and 0 < alpha < 1):
        raise ValueError(f"`alpha` must lie strictly between 0 and 1, not {alpha!r}")
    if not (isinstance(least_strength, numbers.Real) and 0 <= least_strength <= 1):
        raise ValueError(f"`least_strength` must be a number from 0 to 1, not {least_strength!r}")
    given = as_graph(graph, hidden, table)
    if given.lags:
        raise ValueError("`graph` has lags, and only a graph without them can be checked")
    prepared = preprocess(
        table,
        group=group,
        interventions=interventions,
        categorical=categorical,
        counts=counts,
        keep=given.dag,
        most_levels=MAX_CAUSE_LEVELS,
    )
    measured = prepared.with_only(sorted(_measured_nodes(prepared, given)))
    notes = _about_the_inputs(prepared, given)
    with progress(f"checking a graph of {len(given.dag)} nodes (a new size compiles first)"):
        check = _check(measured, given, float(alpha), float(least_strength), notes)
    warn(check.notes, already_raised=reading_notes(table))
    return check


def _measured_nodes(table: Preprocessed, graph: CausalGraph) -> list[str]:
    named = [name for name in graph.dag if name not in graph.hidden]
    for name in named:
        require_column(name, [*table.names, *table.set_aside], graph.sources[name])
    measured = [name for name in named if name in table.names]
    if len(measured) < 2:
        for name in named:
            table.require_variable(name, "`graph`")
        raise ValueError(f"`graph` must name at least two measured columns, not {len(measured)}")
    return measured


def _about_the_inputs(table: Preprocessed, graph: CausalGraph) -> list[Note]:
    notes = [
        note
        for note in table.notes
        if not note.columns or any(map(graph.dag.has_node, note.columns))
    ]
    if unnamed := [name for name in table.names if name not in graph.dag]:
        notes.append(Note(NoteKind.NOT_IN_GRAPH, *unnamed))
    if lost := [name for name in table.set_aside if name in graph.dag and name not in graph.hidden]:
        notes.append(Note(NoteKind.UNMEASURED_NODES, *lost))
    if len(table.data) > MAX_ROWS:
        notes.append(Note(NoteKind.SAMPLED_ROWS, count=MAX_ROWS, total=len(table.data)))
    if not graph.drawn:
        notes.append(Note(NoteKind.FOUND_GRAPH))
    return notes


def _check(
    table: Preprocessed, graph: CausalGraph, alpha: float, least_strength: float, notes: list[Note]
) -> GraphCheck:
    with_rhythms = table.with_roots(table.timing.context)
    models = ColumnModels(with_rhythms, with_rhythms.names[len(table.names) :])
    found = find_violations(
        models, graph, [*implied_by(graph.dag, table.names, table.names)], alpha
    )
    unsupported, doubted = judge_edges(models, table, graph, found.links, alpha)
    missing = {i: each for i, each in found.links.items() if each.strength >= least_strength}
    notes = [*notes, *coverage.about_untested(found), *coverage.about_power(models, found)]
    if slight := [each for each in found.links if each not in missing]:
        strength = found.links[slight[0]].strength
        notes.append(
            Note(NoteKind.SLIGHT_LINKS, pairs=coverage.pairs_in(slight), strength=strength)
        )
    return GraphCheck(
        missing=tuple((each.source, each.target) for each in missing),
        unsupported=tuple((each.source, each.target) for each in unsupported),
        doubted=tuple((each.source, each.target) for each in doubted),
        evidence={
            (source, target): LinkEvidence(each.strength, each.p_value, tuple(sorted(given)))
            for (source, target, given), each in (missing | unsupported | doubted).items()
        },
        tested=len({each.pair for each in found.tested}),
        rows=table.rows,
        notes=worded(notes),
    )
