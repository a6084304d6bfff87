"""`what_if`: what setting a cause does to an outcome."""

from collections.abc import Iterable, Mapping
from typing import Any

import networkx as nx
import numpy as np

from qpejax.core.inputs import as_count
from qpejax.core.status import MAX_CAUSE_LEVELS, MAX_LEVELS
from qpejax.interventions.treatment.doubly_robust import POPULATIONS
from qpejax.tables.discovery.given import as_graph, hidden_nodes
from qpejax.tables.discovery.knowledge import Knowledge, as_knowledge
from qpejax.tables.discovery.pipeline import Edges, as_seed, search
from qpejax.tables.notes import Note, NoteKind, listed, warn
from qpejax.tables.preprocessing.pipeline import Preprocessed, preprocess
from qpejax.tables.progress import progress
from qpejax.tables.reading.frames import (
    MAX_CELLS,
    as_columns,
    as_names,
    reading_notes,
    require_column,
)
from qpejax.tables.responses.answers import Assumptions, answer
from qpejax.tables.responses.projections import answer_over_time
from qpejax.tables.responses.question import Question, always_adjusted, as_coverage, check_columns
from qpejax.tables.responses.result import Response
from qpejax.tables.responses.values import as_levels, as_values

_ABOUT_THE_SEARCH = NoteKind.ONLY_A_CAUSE, NoteKind.GRID, NoteKind.IDENTITY


def what_if(
    table: Any,
    cause: Any,
    outcome: Any,
    *,
    graph: Any = None,
    adjust: Iterable[Any] | None = None,
    hidden: Iterable[Any] = (),
    values: Any = None,
    levels: Iterable[float] = (0.1, 0.5, 0.9),
    population: str = "all",
    by: Any = None,
    coverage: float = 0.9,
    lags: int = 0,
    time: Any = None,
    horizon: int = 0,
    weights: Any = None,
    counts: Any = None,
    group: Any = None,
    interventions: Mapping[Any, Any] | None = None,
    categorical: Iterable[Any] = (),
    required: Edges = (),
    forbidden: Edges = (),
    tiers: Iterable[Iterable[Any]] = (),
    exogenous: Iterable[Any] = (),
    outcomes: Iterable[Any] = (),
    seed: int = 0,
    resamples: int = 10,
) -> Response:
    """The outcome's mean and quantiles under do(cause = value), for each of `values`.

    The graph gives an adjustment set, and `treatment_effect` the estimate. Without `graph` or
    `adjust`, the graph is searched for with the cause before the outcome. The answer holds if no
    hidden column drives both. The table is preprocessed as by `discover`, and every note also
    raises a `TableWarning`.

    Args:
        table: As for `discover`.
        cause: The name of the column to set, or a list of names to set together.
        outcome: The name of the column to watch. One of several labels gives a share for each.
        graph: A `Discovery`, a networkx `DiGraph`, or a list of (cause, effect) names.
        adjust: The columns to adjust for, in place of a graph. Give `[]` for a randomized cause.
        hidden: The nodes of `graph` that were not measured. An instrument or the front door is
            then used, if no adjustment set is left.
        values: Numbers, dates or labels, or for several causes a list of them each. The default
            is a range within the data, or each level.
        levels: Of the outcome's quantiles, each between 0 and 1.
        population: "all", or "treated" for the rows whose cause has the last of `values`.
        by: A column by whose levels, or thirds, the effect is also given.
        coverage: Of the intervals.
        lags: For a time series, how many past steps to adjust for. See docs/series.md.
        time: As for `discover`.
        horizon: With `lags`, how many steps after the cause the outcome is read.
        weights: The column of sampling weights.
        counts: As for `discover`.
        group: As for `discover`. Rows are compared within their group if the cause varies there,
            and the errors are clustered.
        interventions: As for `discover`.
        categorical: As for `discover`.
        required: As for `discover`, like `forbidden`, `tiers`, `exogenous` and `outcomes`. They
            guide the search, so they cannot go with `graph` or `adjust`.
        seed: For the front door, which alone is simulated.
        resamples: The refits behind the front door's interval.

    Raises:
        ValueError: A name or level is unknown, the graph has a cycle, the effect is not
            identified, or too few rows are left.

    Example:
        >>> age, a, b = np.random.default_rng(0).normal(size=(3, 1000))
        >>> table = {"age": age, "dose": age + a, "relief": 2 * (age + a) - 5 * age + b}
        >>> round(what_if(table, "dose", "relief", adjust=["age"], values=[0, 1]).change)
        2
    """
    several = isinstance(cause, list | tuple) and str(cause) not in as_columns(table)
    causes, outcome = as_names("cause", cause) if several else (str(cause),), str(outcome)
    by, known = (
        None if by is None else str(by),
        as_knowledge(required, forbidden, tiers, exogenous, outcomes),
    )
    assumed = _as_assumptions(graph, adjust, hidden, known)
    _check_roles(causes, outcome, by, assumed)
    lags, horizon = _as_steps(lags, horizon, assumed)
    if population not in POPULATIONS:
        raise ValueError(f"`population` must be 'all' or 'treated', not {population!r}")
    searching = graph is None and adjust is None
    named = [*causes, outcome, *[by] * (by is not None), *assumed.adjust, *(assumed.graph or ())]
    prepared = preprocess(
        table,
        group=group,
        interventions=interventions,
        categorical=categorical,
        counts=counts,
        weights=weights,
        lagged=lags > 0,
        time=time,
        keep=[*named, *(name for _, name in known.mentions())],
        most_levels=MAX_CAUSE_LEVELS if searching else MAX_LEVELS,
        most_named_levels=MAX_CAUSE_LEVELS if searching else MAX_CELLS,
    )
    check_columns(prepared, causes, outcome)
    _check_names(prepared, by, assumed)
    question = Question(
        table=prepared,
        causes=causes,
        outcome=outcome,
        values=as_values(prepared, causes, values, several),
        levels=as_levels(levels),
        population=population,
        coverage=as_coverage(coverage),
        rows=np.ones(len(prepared.data), bool),
        seed=as_seed(seed),
        resamples=as_count("resamples", resamples, 2),
    )
    if prepared.timing.timeline is not None:
        prepared.timing.timeline.require_steps(lags, len(prepared.names), horizon)
    if searching:
        assumed = Assumptions(_searched(question, by, known, lags))
    notes = _relevant_notes(prepared, searching, None if adjust is None else named)
    if set(causes).isdisjoint(prepared.timing.calendar):
        question = always_adjusted(question, prepared.timing.context)
    else:  # The cause is itself a part of the calendar.
        notes = [note for note in notes if note.kind is not NoteKind.RHYTHM]
    with progress("estimating the effect (a new size compiles first)"):
        if lags:
            response = answer_over_time(question, assumed, by, notes, lags, horizon)
        else:
            response = answer(question, assumed, by, notes)
    warn(response.notes, already_raised=reading_notes(table))
    return response


def _as_assumptions(graph: Any, adjust: Any, hidden: Any, known: Knowledge) -> Assumptions:
    if graph is not None and adjust is not None:
        raise ValueError("give `graph` or `adjust`, not both: each says what to adjust for")
    if known.mentions() and (graph is not None or adjust is not None):
        raise ValueError(
            f"`{known.mentions()[0][0]}` guides the search for a graph, and with `graph` or "
            "`adjust` there is none; leave one out"
        )
    given = None if graph is None else as_graph(graph)
    adjusted = () if adjust is None else as_names("adjust", adjust)
    return Assumptions(given, hidden_nodes(given, hidden), adjusted)


def _as_steps(lags: Any, horizon: Any, assumed: Assumptions) -> tuple[int, int]:
    """A graph that was found with lags holds only given the past, so it brings its lags along."""
    lags, horizon = as_count("lags", lags, 0), as_count("horizon", horizon, 0)
    lags = lags or (0 if assumed.graph is None else assumed.graph.graph["lags"])
    if horizon and not lags:
        raise ValueError("`horizon` needs `lags`, which says how many past steps to adjust for")
    if lags and assumed.hidden:
        raise ValueError("`hidden` cannot go with `lags`: a hidden series has a hidden past too")
    return lags, horizon


def _check_roles(
    causes: tuple[str, ...], outcome: str, by: str | None, assumed: Assumptions
) -> None:
    if not causes or len(set(causes)) < len(causes):
        raise ValueError("`cause` must name one column, or several different ones")
    if outcome in causes:
        raise ValueError(f"`cause` and `outcome` are both {outcome!r}")
    for argument, names in (("adjust", assumed.adjust), ("hidden", assumed.hidden), ("by", [by])):
        if both := [name for name in (*causes, outcome) if name in names]:
            raise ValueError(
                f"`{argument}` names {listed(both)}, which is the cause or the outcome"
            )


def _check_names(prepared: Preprocessed, by: str | None, assumed: Assumptions) -> None:
    """A node that was set aside is an error only if the answer turns out to need it."""
    if by is not None:
        prepared.require_variable(by, "`by`")
    for name in assumed.adjust:
        if name != prepared.grouped_by:
            prepared.require_variable(name, "`adjust`")
    for name in assumed.graph or ():
        if name not in assumed.hidden:
            require_column(name, [*prepared.names, *prepared.set_aside], "`graph`")


def _searched(question: Question, by: str | None, known: Knowledge, lags: int) -> nx.DiGraph:
    """Whoever asks believes that the cause comes before the outcome, and after the subgroups."""
    order = [(cause, question.outcome) for cause in question.causes]
    order += [(by, cause) for cause in question.causes if by is not None]
    if len(question.table.names) == 2 and not known.mentions():
        return nx.DiGraph(drawn=False)
    return as_graph(search(question.table, known._replace(asked=tuple(order)), lags=lags))


def _relevant_notes(prepared: Preprocessed, searched: bool, used: list[str] | None) -> list[Note]:
    """With an adjustment set, what was done to the other columns does not touch the answer."""
    return [
        note
        for note in prepared.notes
        if (searched or note.kind not in _ABOUT_THE_SEARCH)
        and (used is None or not note.columns or not set(note.columns).isdisjoint(used))
    ]
