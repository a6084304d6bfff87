"""How an answer would change if the graph were otherwise: undecided edges, and missing ones."""

import dataclasses
import itertools
import math

import networkx as nx

from qpejax.core.status import MAX_CAUSE_LEVELS, StatusError
from qpejax.tables.checking.implications import implied_by
from qpejax.tables.checking.links import LEAST_STRENGTH, find_violations
from qpejax.tables.checking.models import ColumnModels
from qpejax.tables.discovery.graph import Edge
from qpejax.tables.notes import Note, NoteKind
from qpejax.tables.responses import roles
from qpejax.tables.responses.estimation import Estimate, estimate
from qpejax.tables.responses.identification import (
    Identification,
    Method,
    Paths,
    adjustment_set,
    paths_of,
)
from qpejax.tables.responses.question import Question
from qpejax.tables.responses.result import Response
from qpejax.tables.responses.text import as_text

_MOST_ALTERNATIVES = 12  # Each costs one estimate.
_CLEAR = 3.0  # Standard errors.


def with_alternatives(question: Question, paths: Paths, found: Estimate) -> Estimate:
    """Add the changes under other orientations of undecided edges, if they leave the interval."""
    response, seen, others = found.response, {frozenset(found.strengths)}, []
    options = roles.other_roles(paths.whole, question.causes, question.outcome)
    for option in itertools.islice(options, _MOST_ALTERNATIVES):
        adjusted = adjustment_set(
            paths_of(option.graph, question.causes, question.outcome), paths.whole.hidden
        )
        if adjusted is None or frozenset(adjusted) in seen:
            continue
        seen.add(frozenset(adjusted))
        other = _attempt(question, adjusted)
        if other and not response.interval[0] <= other.response.change <= response.interval[1]:
            others.append((option, other.response.change))
    if not others:
        return found
    others.sort(key=lambda each: (len(each[0].columns), -abs(each[1] - response.change)))
    response = dataclasses.replace(
        response,
        other_changes=tuple(change for _, change in others),
        other_readings=tuple(", ".join(map(" → ".join, each.arrows)) for each, _ in others),
        other_roles=tuple((each.columns, each.role) for each, _ in others),
    )
    columns = dict.fromkeys(name for each, _ in others for name in each.columns)
    return found._replace(
        response=response, notes=[*found.notes, Note(NoteKind.UNDECIDED_LINKS, *columns)]
    )


def missing_links(question: Question, paths: Paths) -> dict[Edge, float]:
    """Those of `check_graph`'s missing links that could change the answer, with their strengths.

    Only the parents of the outcome and the mediators are adjusted for, so only theirs are tested.
    A column that the graph does not name may be one of them. Without a path, the question is
    whether a cause acts on anything that leads to the outcome.
    """
    table = question.table
    measured = [
        name
        for name in table.names
        if name not in (*paths.whole.hidden, *question.context)
        and len(table.labels.get(name, ())) <= MAX_CAUSE_LEVELS
    ]
    graph = paths.whole.extended(measured)
    targets = paths.causal or {question.outcome, *nx.ancestors(graph.dag, question.outcome)}
    implications = [
        each
        for each in implied_by(graph.dag, measured, targets)
        if paths.causal or each.source in question.causes
    ]
    if not implications:
        return {}
    try:
        models = ColumnModels(
            table.with_only(sorted([*measured, *question.context])), question.context
        )
    except StatusError:  # A column that cannot be modelled must not cost the user the answer.
        return {}
    links = find_violations(models, graph, implications).links
    return {(link.source, link.target): found.strength for link, found in links.items()}


def about_refuted_graph(
    question: Question,
    paths: Paths,
    response: Response,
    missing: dict[Edge, float],
) -> list[Note]:
    """A note if the graph with these links as edges gives another answer.

    However weak a link is, it is judged by how far it moves the change.
    """
    graph = paths.whole.extended(question.table.names)
    for source, target in missing:
        if not nx.has_path(graph.dag, target, source):
            graph = graph.extended(edges=[(source, target)])
    adjusted = adjustment_set(
        paths_of(graph, question.causes, question.outcome), paths.whole.hidden
    )
    estimable = adjusted is not None and response.method in (
        Method.ADJUSTMENT,
        Method.PANEL,
        Method.NO_PATH,
    )
    other = _attempt(question, adjusted or ()) if estimable else None
    if other is None:
        notable = [
            link
            for link, strength in missing.items()
            if strength >= LEAST_STRENGTH and all(map(paths.graph.has_node, link))
        ]
        return [Note(NoteKind.MISSING_LINK, *link) for link in notable[:1]]
    # As in Hausman's test, the variance of the difference is the difference of the variances.
    error = math.sqrt(abs(other.response.standard_error**2 - response.standard_error**2))
    margin = response.interval[1] - response.change
    if abs(other.response.change - response.change) <= max(_CLEAR * error, margin):
        return []
    change = as_text(other.response.change, 3)
    if response.method == Method.NO_PATH:
        return [
            Note(NoteKind.MISSING_EFFECT, *question.causes, outcome=question.outcome, change=change)
        ]
    added = [name for name in other.strengths if name not in response.adjusted_for]
    if not added:
        return [Note(NoteKind.MISSING_LINK, *next(iter(missing)))]
    culprit = max(added, key=other.strengths.__getitem__)
    return [Note(NoteKind.MISSING_CONFOUNDER, culprit, change=change)]


def _attempt(question: Question, adjusted: tuple[str, ...]) -> Estimate | None:
    """An alternative that cannot be estimated must not cost the user the answer itself."""
    known = {*question.table.names, question.table.grouped_by}
    try:
        usable = tuple(name for name in adjusted if name in known)
        return estimate(question, Identification(Method.ADJUSTMENT, usable))
    except ValueError:
        return None
