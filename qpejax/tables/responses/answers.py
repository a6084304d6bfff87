"""From a question and what is known of the graph to the whole `Response`."""

import dataclasses
from typing import Any, NamedTuple

import networkx as nx

from qpejax.core.threads import thread_map
from qpejax.tables.discovery.graph import CausalGraph, Edge
from qpejax.tables.notes import Note, NoteKind, listed, worded
from qpejax.tables.progress import progress
from qpejax.tables.responses import alternatives, overlap, roles
from qpejax.tables.responses.attrition import allow_for_attrition
from qpejax.tables.responses.estimation import Estimate, estimate
from qpejax.tables.responses.identification import (
    Identification,
    Method,
    Paths,
    identify,
    paths_of,
)
from qpejax.tables.responses.question import Question, by_label, by_subgroup, without_experiments
from qpejax.tables.responses.result import Response


class Assumptions(NamedTuple):
    """A graph, or else an adjustment set."""

    graph: CausalGraph | None = None
    adjust: tuple[str, ...] = ()

    @property
    def nodes(self) -> tuple[str, ...]:
        return () if self.graph is None else tuple(self.graph.dag)

    @property
    def hidden(self) -> tuple[str, ...]:
        return () if self.graph is None else self.graph.hidden


class _Route(NamedTuple):
    way: Identification
    paths: Paths | None = None
    missing: dict[Edge, float] = {}  # The links that a drawn graph lacks.


def answer(question: Question, assumed: Assumptions, by: str | None, notes: list[Note]) -> Response:
    """`notes` are those on the table."""
    route = _route(question, assumed, ())
    if route.paths is None:
        question = without_experiments(question, (), question.table.names)
    else:
        upstream = nx.ancestors(route.paths.graph, question.outcome)
        question = without_experiments(question, route.paths.causal, upstream)
        if route.paths.whole.drawn:
            route = route._replace(missing=alternatives.missing_links(question, route.paths))
    question, attrition = allow_for_attrition(question, route.way, route.paths)
    found = _answer_one(question, route)
    notes = [*notes, *overlap.about_outcome(question), *attrition, *found.notes]
    subgroups: dict[Any, Response] = {}
    if by is not None:
        route = _route(question, assumed, (by,))._replace(paths=None)
        subgroups, about_subgroups = _subgroups(question, route, by, found.notes)
        notes += about_subgroups
    return dataclasses.replace(found.response, notes=worded(notes), by=by, subgroups=subgroups)


def _subgroups(
    question: Question, route: _Route, by: str, said: list[Note]
) -> tuple[dict[Any, Response], list[Note]]:
    def attempt(narrower: Question) -> Estimate | ValueError:
        try:
            return _answer_one(narrower, route)
        except ValueError as error:
            return error

    subgroups, notes, parts = {}, [], dict(by_subgroup(question, by))
    with progress("estimating the subgroups", len(parts)) as bar:
        for level, part in zip(parts, thread_map(attempt, parts.values()), strict=True):
            bar.update()
            if isinstance(part, ValueError):
                notes.append(Note(NoteKind.NO_SUBGROUP, by, level=level, cause=str(part)))
                continue
            subgroups[level] = dataclasses.replace(part.response, notes=worded(part.notes))
            if new := [text for text in subgroups[level].notes if text not in worded(said)]:
                notes.append(Note(NoteKind.IN_SUBGROUP, by, level=level, text=new[-1]))
    return subgroups, notes


def _route(question: Question, assumed: Assumptions, include: tuple[str, ...]) -> _Route:
    causes, outcome = question.causes, question.outcome
    if assumed.graph is None:
        return _Route(
            Identification(Method.ADJUSTMENT, tuple(dict.fromkeys(assumed.adjust + include)))
        )
    graph = assumed.graph.extended([*causes, outcome, *include])
    if not graph.drawn:
        after = nx.descendants(graph.decided, outcome)
        if after.issuperset(causes):
            return _Route(Identification(Method.REVERSE_PATH))
        causes = tuple(name for name in causes if name not in after)
        graph = roles.as_asked(graph, causes, outcome)
        graph = graph.reoriented([(a, b) for a in include for b in causes]) or graph
    paths = paths_of(graph, causes, outcome)
    if moved := [n for n in include if any(nx.has_path(graph.dag, cause, n) for cause in causes)]:
        raise ValueError(
            f"`by` names {listed(moved)}, which the cause acts on, so its subgroups would change "
            "with the cause; choose a column that comes before it"
        )
    if not paths.causal:
        return _Route(Identification(Method.NO_PATH), paths)
    way = identify(paths, graph.hidden, include)
    for name in {*way.adjusted, *way.through} - {question.table.grouped_by, question.time}:
        question.table.require_variable(name, "`graph`")
    return _Route(way, paths)


def _answer_one(question: Question, route: _Route) -> Estimate:
    if question.has_shares:
        return _shares(question, route)
    found, paths, method = estimate(question, route.way), route.paths, route.way.method
    if method in (Method.NO_PATH, Method.REVERSE_PATH):
        kind = NoteKind.NO_PATH if method is Method.NO_PATH else NoteKind.REVERSE_PATH
        found.notes.append(Note(kind, *question.causes, outcome=question.outcome))
    if paths is None:
        return found
    if route.missing:
        notes = alternatives.about_refuted_graph(question, paths, found.response, route.missing)
        return found._replace(notes=found.notes + notes)
    if paths.whole.drawn or method not in (Method.ADJUSTMENT, Method.NO_PATH):
        return found
    return alternatives.with_alternatives(question, paths, found)


def _shares(question: Question, route: _Route) -> Estimate:
    parts = {label: _answer_one(each, route) for label, each in by_label(question)}
    first = next(iter(parts.values())).response
    common = {name: getattr(first, name) for name in ("method", "adjusted_for", "through", "rows")}
    shares = {
        label: dataclasses.replace(part.response, notes=worded(part.notes))
        for label, part in parts.items()
    }
    notes = {(note.kind, note.columns): note for part in parts.values() for note in part.notes}
    response = dataclasses.replace(question.blank_response(), shares=shares, **common)
    return Estimate(response, list(notes.values()))
