"""How an answer would change if the graph were otherwise: undecided edges, and missing ones."""

import dataclasses
import itertools
import math
from collections.abc import Collection

import networkx as nx

from qpejax.tables.notes import Note, NoteKind
from qpejax.tables.responses import undecided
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


def with_alternatives(
    question: Question, paths: Paths, found: Estimate, hidden: Collection[str]
) -> Estimate:
    """Add the changes under other orientations of undecided edges, if they leave the interval."""
    response, seen, others = found.response, {frozenset(found.strengths)}, []
    options = undecided.alternative_orientations(paths.graph, question.causes, question.outcome)
    for option in itertools.islice(options, _MOST_ALTERNATIVES):
        adjusted = adjustment_set(paths_of(option.graph, question.causes, question.outcome), hidden)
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


def about_missing_links(
    question: Question, paths: Paths, response: Response, hidden: Collection[str]
) -> list[Note]:
    """A note if the data show a link that a drawn graph lacks, and that changes the answer."""
    graph = paths.graph.copy()
    graph.add_nodes_from(question.table.names)
    if not paths.causal:
        if any(nx.has_path(graph, question.outcome, cause) for cause in question.causes):
            return []
        graph = undecided.with_question(graph, question.causes, question.outcome)
    paths = paths_of(graph, question.causes, question.outcome)
    if (adjusted := adjustment_set(paths, hidden)) is None:
        return []
    if response.method == Method.NO_PATH:
        other = _attempt(question, adjusted)
        if other is None or abs(other.response.change) <= _CLEAR * other.response.standard_error:
            return []
        change = as_text(other.response.change, 3)
        return [
            Note(NoteKind.MISSING_EFFECT, *question.causes, outcome=question.outcome, change=change)
        ]
    return _about_confounders(question, paths, response, adjusted, hidden)


def _about_confounders(
    question: Question,
    paths: Paths,
    response: Response,
    adjusted: tuple[str, ...],
    hidden: Collection[str],
) -> list[Note]:
    """Hausman's test: if the graph is right, every valid adjustment set gives the same change."""
    downstream = set().union(*(nx.descendants(paths.graph, name) for name in paths.causes))
    table = question.table
    extra = [
        name
        for name in table.names
        if name not in {*adjusted, *downstream, *hidden} and paths.is_valid([*adjusted, name])
    ]
    other = _attempt(question, (*adjusted, *extra)) if extra else None
    if other is None or not paths.is_valid([*adjusted, *extra]):
        return []
    error = math.sqrt(abs(other.response.standard_error**2 - response.standard_error**2))
    margin = response.interval[1] - response.change
    if abs(other.response.change - response.change) <= max(_CLEAR * error, margin):
        return []
    culprit = max(extra, key=lambda name: other.strengths.get(name, 0))
    return [Note(NoteKind.MISSING_CONFOUNDER, culprit, change=as_text(other.response.change, 3))]


def _attempt(question: Question, adjusted: tuple[str, ...]) -> Estimate | None:
    """An alternative that cannot be estimated must not cost the user the answer itself."""
    known = {*question.table.names, question.table.grouped_by}
    try:
        usable = tuple(name for name in adjusted if name in known)
        return estimate(question, Identification(Method.ADJUSTMENT, usable))
    except ValueError:
        return None
