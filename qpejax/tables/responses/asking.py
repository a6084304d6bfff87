"""`what_if`: what setting a cause does to an outcome."""

from collections.abc import Iterable, Mapping
from typing import Any

import networkx as nx
import numpy as np

from qpejax.core.inputs import as_count
from qpejax.tables.discovery.pipeline import as_seed, search
from qpejax.tables.discovery.result import Discovery
from qpejax.tables.notes import Reason, listed, warn, worded
from qpejax.tables.preprocessing.pipeline import Preprocessed, preprocess
from qpejax.tables.progress import progress
from qpejax.tables.reading.frames import reading_notes
from qpejax.tables.responses import cautions, support
from qpejax.tables.responses.estimation import Estimator, change_of
from qpejax.tables.responses.orientations import (
    AlternativeOrientation,
    alternative_orientations,
    as_graph,
    plan_for,
)
from qpejax.tables.responses.result import Response
from qpejax.tables.responses.values import Values, as_levels, as_values
from qpejax.tables.statistics import present
from qpejax.tracing.effort import quickly_compiled

_TRAINING_CELLS = 10**6  # Training costs as much as a large table does, so is worth optimizing.


def what_if(
    table: Any,
    cause: Any,
    outcome: Any,
    *,
    graph: Any = None,
    values: Any = None,
    levels: Iterable[float] = (0.1, 0.5, 0.9),
    seed: int = 0,
    group: Any = None,
    interventions: Mapping[Any, Any] | None = None,
    categorical: Iterable[Any] = (),
    resamples: int = 10,
) -> Response:
    """The outcome's mean and quantiles under do(cause = value), for each of `values`.

    Each column on a path from cause to outcome gets a conditional flow, as in `fit_model`. The
    answer holds if the graph does, and if no hidden column drives both. The table is preprocessed
    as by `discover`, and every note also raises a `TableWarning`.

    Args:
        table: As for `discover`.
        cause: The name of the column to set.
        outcome: The name of the column to watch: numbers, ordered levels, or two labels.
        graph: A `Discovery`, a networkx `DiGraph`, or a list of (cause, effect) names. The
            default is what `discover` finds.
        values: Numbers, dates or labels. The default is a range within the data, or each level.
        levels: Of the outcome's quantiles, each between 0 and 1.
        seed: For training, the draws and the interval.
        group: As for `discover`. The interval then resamples whole groups.
        interventions: As for `discover`.
        categorical: As for `discover`.
        resamples: The refits behind the interval. More make it steadier, and a little narrower.

    Raises:
        ValueError: A name or level is unknown, the graph has a cycle, or too few rows are left.

    Example:
        >>> age, a, b = np.random.default_rng(0).normal(size=(3, 1000))
        >>> table = {"age": age, "dose": age + a, "relief": 2 * (age + a) - 5 * age + b}
        >>> edges = [("age", "dose"), ("age", "relief"), ("dose", "relief")]
        >>> round(what_if(table, "dose", "relief", graph=edges, values=[0, 1]).change)
        2
    """
    cause, outcome, levels = str(cause), str(outcome), as_levels(levels)
    seed, count = as_seed(seed), as_count("resamples", resamples, 2)
    if cause == outcome:
        raise ValueError(f"`cause` and `outcome` are both {cause!r}")
    given = None if graph is None else as_graph(graph)
    keep = [cause, outcome, *(given or ())]
    prepared = preprocess(
        table, group=group, interventions=interventions, categorical=categorical, keep=keep
    )
    _check_question(prepared, cause, outcome)
    if given is not None and isinstance(graph, Discovery):
        # The search takes categories with more levels than a flow does. Their notes say so.
        unusable = [n for n, note in prepared.set_aside.items() if note.kind is Reason.MANY_LEVELS]
        given.remove_nodes_from(unusable)
    setting = as_values(prepared, cause, values)
    best = _usable(as_graph(search(prepared)) if given is None else given, prepared, cause, outcome)
    response = _answer(prepared, best, cause, outcome, setting, levels, seed, count)
    warn(response.notes, already_raised=reading_notes(table))
    return response


def _check_question(prepared: Preprocessed, cause: str, outcome: str) -> None:
    prepared.require_variable(cause, "`cause`")
    prepared.require_variable(outcome, "`outcome`")
    labels = prepared.labels.get(outcome, ())
    if prepared.categorical[prepared.names.index(outcome)] and len(labels) > 2:
        raise ValueError(
            f"the outcome {outcome!r} has no mean or quantiles, since its levels {listed(labels)} "
            f"have no order; ask about a yes/no column, such as whether it is {labels[0]!r}"
        )


def _usable(graph: nx.DiGraph, prepared: Preprocessed, cause: str, outcome: str) -> nx.DiGraph:
    """A column that was set aside may drop out, unless the answer needs it."""
    graph.add_nodes_from([cause, outcome])
    needed = {parent for family in plan_for(graph, cause, outcome) for parent in family.parents}
    for name in graph:
        if name in needed or name not in prepared.set_aside:
            prepared.require_variable(name, "`graph`")
    graph.remove_nodes_from(prepared.set_aside)
    return graph


def _answer(
    prepared: Preprocessed,
    graph: nx.DiGraph,
    cause: str,
    outcome: str,
    values: Values,
    levels: np.ndarray,
    seed: int,
    resamples: int,
) -> Response:
    estimator, ends = Estimator(prepared, cause, outcome, seed), values.numbers[[0, -1]]
    alternatives = alternative_orientations(graph, cause, outcome)
    leads, margin, others = nx.has_path(graph, cause, outcome), 0.0, {}
    with quickly_compiled(_TRAINING_CELLS):
        with progress("fitting the model (a new size compiles first)"):
            draws = estimator.draws(graph, values.numbers)
        change = change_of(draws)
        with progress("refitting", resamples * leads + len(alternatives)) as bar:
            if leads:
                margin = estimator.margin(graph, ends, change, resamples, bar.update)
            for each in alternatives:
                other = change_of(estimator.draws(each.graph, ends))
                if abs(other - change) > margin or leads != nx.has_path(each.graph, cause, outcome):
                    others[_described(each)] = other
                bar.update()
    notes = [
        *worded(prepared.notes),
        *cautions.about_outcome(prepared, outcome),
        *cautions.about_orientations(others),
    ]
    if leads:
        notes += cautions.about_values(prepared, graph, cause, outcome, values)
    else:
        notes.append(f"{cause!r} does not lead to {outcome!r} in this graph, so the change is zero")
    return Response(
        cause=cause,
        outcome=outcome,
        event=_event(prepared, outcome),
        values=values.shown,
        levels=levels,
        mean=draws.mean(1),
        quantiles=np.quantile(draws, levels, axis=1, method="inverted_cdf").T,
        observed_mean=support.observed_mean(prepared, cause, outcome, values.numbers),
        change=change,
        interval=(change - margin, change + margin),
        other_changes=tuple(others.values()),
        other_readings=tuple(others),
        notes=tuple(notes),
    )


def _described(alternative: AlternativeOrientation) -> str:
    return ", ".join(f"{cause} → {effect}" for cause, effect in alternative.arrows)


def _event(prepared: Preprocessed, outcome: str) -> str | None:
    """What the outcome's 1 stands for, if it is always 0 or 1."""
    if np.array_equal(np.unique(present(prepared.data[:, prepared.names.index(outcome)])), [0, 1]):
        return prepared.labels.get(outcome, ("0", "1"))[1]
    return None
