"""`what_if`: what setting a cause does to an outcome."""

import dataclasses
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import networkx as nx
import numpy as np

from qpejax.core.inputs import as_count
from qpejax.core.status import MAX_CAUSE_LEVELS, MAX_LEVELS
from qpejax.interventions.treatment.doubly_robust import POPULATIONS
from qpejax.tables.discovery.graph import CausalGraph, as_graph
from qpejax.tables.discovery.knowledge import Knowledge, as_knowledge
from qpejax.tables.discovery.pipeline import Edges, as_seed, find_graph
from qpejax.tables.notes import Note, NoteKind, listed, warn
from qpejax.tables.preprocessing.pipeline import Preprocessed, preprocess
from qpejax.tables.progress import progress
from qpejax.tables.reading.frames import (
    MAX_CELLS,
    as_columns,
    as_names,
    reading_notes,
    require_column,
    value_codes,
)
from qpejax.tables.responses.answers import Assumptions, answer
from qpejax.tables.responses.projections import answer_over_time
from qpejax.tables.responses.question import Question, always_adjusted, as_coverage, check_columns
from qpejax.tables.responses.result import Response
from qpejax.tables.responses.suspects import about_suspects, as_cleaning, kept_and_cleaned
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
    drop_duplicates: bool | None = None,
    drop_outliers: bool | None = None,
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
        by: A column by whose levels, or thirds, the effect is also given. It may have 200 levels.
        coverage: Of the intervals.
        lags: For a time series, how many past steps to adjust for. See docs/series.md.
        time: As for `discover`. Rows that share a time are compared within it. With `group`, and
            a cause that units take up in turn, that is differences in differences.
        horizon: With `lags`, how many steps after the cause the outcome is read.
        weights: The column of sampling weights.
        counts: As for `discover`.
        group: As for `discover`. Rows are compared within their group if the cause varies there,
            and the errors are clustered.
        interventions: As for `discover`.
        categorical: As for `discover`.
        required: As for `discover`, like `forbidden`, `tiers`, `exogenous` and `outcomes`. They
            guide the search, so they cannot go with `graph` or `adjust`.
        drop_duplicates: Whether rows that look like copies, as a join leaves them, count once. By
            default they all count, and a note gives the answer without them.
        drop_outliers: The same for values far from all others. By default only customary codes
            for a missing value, such as −999, are dropped.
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
    by, time = (None if name is None else str(name) for name in (by, time))
    known = as_knowledge(required, forbidden, tiers, exogenous, outcomes)
    assumed = _as_assumptions(table, graph, adjust, hidden, known)
    searching = graph is None and adjust is None
    _check_roles(causes, outcome, by, assumed)
    lags, horizon = _as_steps(lags, horizon, assumed)
    named = [*causes, outcome, *[by] * (by is not None), *assumed.adjust, *assumed.nodes]
    load = partial(
        preprocess,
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
    kept, cleaned = kept_and_cleaned(load, as_cleaning(drop_duplicates, drop_outliers))
    check_columns(kept, causes, outcome)
    _check_names(kept, by, time, assumed)
    if kept.timing.timeline is not None:
        kept.timing.timeline.require_steps(lags, len(kept.names), horizon)
    question = Question(
        table=kept,
        causes=causes,
        outcome=outcome,
        values=as_values(kept, causes, values, several, value_codes(table)),
        levels=as_levels(levels),
        population=_as_population(population),
        coverage=as_coverage(coverage),
        rows=np.ones(len(kept.data), bool),
        seed=as_seed(seed),
        resamples=as_count("resamples", resamples, 2),
        time=time,
    )
    doubts: list[Note] = []
    if searching:
        found, doubts = _searched(
            question, cleaned if cleaned.names == kept.names else kept, by, known, lags
        )
        assumed = Assumptions(found)
    notes = doubts + _relevant_notes(question, searching, None if adjust is None else named)
    with progress("estimating the effect (a new size compiles first)"):
        respond = partial(_respond, assumed=assumed, lags=lags, horizon=horizon)
        used = named if adjust is not None else kept.names
        notes += about_suspects(question, cleaned, used, respond)
        response = dataclasses.replace(respond(question, by, notes), contradicted=bool(doubts))
    warn(response.notes, already_raised=reading_notes(table))
    return response


def _respond(
    question: Question,
    by: str | None,
    notes: list[Note],
    *,
    assumed: Assumptions,
    lags: int,
    horizon: int,
) -> Response:
    if not _asks_about_the_calendar(question):
        question = always_adjusted(question, question.table.timing.context)
    if lags:
        return answer_over_time(question, assumed, by, notes, lags, horizon)
    return answer(question, assumed, by, notes)


def _asks_about_the_calendar(question: Question) -> bool:
    return not set(question.causes).isdisjoint(question.table.timing.calendar)


def _as_population(population: Any) -> str:
    if population not in POPULATIONS:
        raise ValueError(f"`population` must be 'all' or 'treated', not {population!r}")
    return population


def _as_assumptions(
    table: Any, graph: Any, adjust: Any, hidden: Any, known: Knowledge
) -> Assumptions:
    if graph is not None and adjust is not None:
        raise ValueError("give `graph` or `adjust`, not both: each says what to adjust for")
    if known.mentions() and (graph is not None or adjust is not None):
        raise ValueError(
            f"`{known.mentions()[0][0]}` guides the search for a graph, and with `graph` or "
            "`adjust` there is none; leave one out"
        )
    given = as_graph(() if graph is None else graph, hidden, table)
    adjusted = () if adjust is None else as_names("adjust", adjust)
    return Assumptions(None if graph is None else given, adjusted)


def _as_steps(lags: Any, horizon: Any, assumed: Assumptions) -> tuple[int, int]:
    """A graph that was found with lags holds only given the past, so it brings its lags along."""
    lags, horizon = as_count("lags", lags, 0), as_count("horizon", horizon, 0)
    lags = lags or (0 if assumed.graph is None else assumed.graph.lags)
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


def _check_names(
    prepared: Preprocessed, by: str | None, time: str | None, assumed: Assumptions
) -> None:
    """A node that was set aside is an error only if the answer turns out to need it."""
    if by is not None:
        prepared.require_variable(by, "`by`")
        if (levels := len(prepared.labels.get(by, ()))) > MAX_CAUSE_LEVELS:
            raise ValueError(
                f"`by` names {by!r}, which has {levels:,} levels, and the limit is "
                f"{MAX_CAUSE_LEVELS}; pool them, or keep the rows of a few"
            )
    for name in assumed.adjust:
        if name not in (prepared.grouped_by, time):
            prepared.require_variable(name, "`adjust`")
    for name in assumed.nodes:
        if name not in assumed.hidden:
            require_column(name, [*prepared.names, *prepared.set_aside], "`graph`")


def _searched(
    question: Question, table: Preprocessed, by: str | None, known: Knowledge, lags: int
) -> tuple[CausalGraph, list[Note]]:
    """Whoever asks believes that the cause comes before the outcome, and after the subgroups.

    That is knowledge, so the graph follows it. A note says if the data alone decide otherwise.
    """
    order = [(cause, question.outcome) for cause in question.causes]
    order += [(by, cause) for cause in question.causes if by is not None]
    asked = as_graph(find_graph(table, known._replace(asked=tuple(order)), lags))
    # A path the other way round would leave the two connected here too.
    connected = nx.node_connected_component(asked.dag.to_undirected(), question.outcome)
    if connected.isdisjoint(question.causes):
        return asked, []
    after = nx.descendants(as_graph(find_graph(table, known, lags)).decided, question.outcome)
    later = [cause for cause in question.causes if cause in after]
    return asked, [Note(NoteKind.DATA_REVERSE, *later, outcome=question.outcome)] * bool(later)


def _relevant_notes(question: Question, searched: bool, used: list[str] | None) -> list[Note]:
    """With an adjustment set, what was done to the other columns does not touch the answer."""
    return [
        note
        for note in question.table.notes
        if (searched or note.kind not in _ABOUT_THE_SEARCH)
        and (used is None or not note.columns or not set(note.columns).isdisjoint(used))
        and not (note.kind is NoteKind.RHYTHM and _asks_about_the_calendar(question))
    ]
