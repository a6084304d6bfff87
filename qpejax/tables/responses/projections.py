"""Local projections (Jordà 2005): the outcome some steps on, given the past of every series."""

import dataclasses
from collections.abc import Collection

import networkx as nx
import numpy as np

from qpejax.tables.notes import Note
from qpejax.tables.preprocessing.draft import Variable
from qpejax.tables.responses.answers import Assumptions, answer
from qpejax.tables.responses.question import Question, always_adjusted
from qpejax.tables.responses.result import Response


def answer_over_time(
    question: Question,
    assumed: Assumptions,
    by: str | None,
    notes: list[Note],
    lags: int,
    horizon: int,
) -> Response:
    """The answer at `horizon`, with the one for each step up to it."""
    series = {*question.causes, question.outcome, *assumed.adjust, *assumed.nodes}
    question = always_adjusted(question, _past(question, series, lags))
    if assumed.graph is not None:
        # A graph within one step says nothing about later ones, so a missing edge is no zero.
        assumed = assumed._replace(graph=dataclasses.replace(assumed.graph, drawn=False))
    steps = []
    for step in range(horizon + 1):
        later = _read_later(question, assumed, step) if step else (question, assumed)
        response = answer(*later, *((by, notes) if step == horizon else (None, [])))
        steps.append(_at_step(response, lags, step))
    return dataclasses.replace(steps[-1], over_time=tuple(steps))


def _at_step(response: Response, lags: int, step: int) -> Response:
    parts = {
        field: {key: _at_step(each, lags, step) for key, each in getattr(response, field).items()}
        for field in ("shares", "subgroups")
    }
    return dataclasses.replace(response, lags=lags, horizon=step, **parts)  # type: ignore[arg-type]


def _past(question: Question, series: Collection[str], lags: int) -> dict[str, Variable]:
    table, timeline = question.table, question.table.timing.timeline
    assert timeline is not None
    past = {}
    for lag in range(1, lags + 1):
        earlier = timeline.shifted(table.data, -lag)
        for index, name in enumerate(table.names):
            if name in series and not table.has_many_levels(name):
                past[f"{name}[t-{lag}]"] = Variable(earlier[:, index], table.formats[index])
    return past


def _read_later(
    question: Question, assumed: Assumptions, step: int
) -> tuple[Question, Assumptions]:
    """The outcome's column holds its later values, and its present ones become a new column."""
    outcome, timeline = question.outcome, question.table.timing.timeline
    assert timeline is not None
    at = question.table.names.index(outcome)
    present = Variable(question.column(outcome), question.table.formats[at])
    table = question.table.with_roots({f"{outcome}[t]": present})
    table.data[:, at] = timeline.shifted(table.data[:, [at]], step)[:, 0]
    table.intervened[:, at] = timeline.shifted(table.intervened[:, [at]], step)[:, 0] == 1
    question = question._replace(table=table._replace(observed=~np.isnan(table.data)))
    if assumed.graph is None:
        return question, assumed
    now = table.names[-1]
    graph = assumed.graph.renamed(outcome, now).extended([*question.causes, now])
    # Unless it comes before the cause, the outcome's present may be a mediator.
    into_now = [(cause, now) for cause in question.causes if not nx.has_path(graph.dag, now, cause)]
    graph = graph.extended(edges=[*into_now, *((name, outcome) for name in graph.dag)])
    return question, assumed._replace(graph=graph)
