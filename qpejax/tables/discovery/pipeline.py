"""`discover`: preprocess a table, find its graph, and keep the names."""

import numbers
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from qpejax.core.compile import quickly_compiled
from qpejax.core.inputs import as_count
from qpejax.core.results import Graph
from qpejax.core.status import MAX_CAUSE_LEVELS, Status
from qpejax.graphs.pipeline import ALPHA, FinishedSearch
from qpejax.graphs.prior import make_prior
from qpejax.tables.discovery.descriptions import describe
from qpejax.tables.discovery.determinism import cap_within_identities
from qpejax.tables.discovery.knowledge import Knowledge, as_knowledge, prior_by_name
from qpejax.tables.discovery.lagged import lagged_edges
from qpejax.tables.discovery.posing import pose_rows, pose_series
from qpejax.tables.discovery.reasons import BY_DIRECTION, reasons_for
from qpejax.tables.discovery.result import Discovery
from qpejax.tables.notes import Note, NoteKind, warn, worded
from qpejax.tables.pair import pair_probability
from qpejax.tables.preprocessing.pipeline import Preprocessed, preprocess
from qpejax.tables.progress import progress
from qpejax.tables.reading.frames import reading_notes

Edges = Iterable[tuple[Any, Any]]
_NOTHING_KNOWN = Knowledge()


def discover(
    table: Any,
    *,
    required: Edges = (),
    forbidden: Edges = (),
    tiers: Iterable[Iterable[Any]] = (),
    exogenous: Iterable[Any] = (),
    outcomes: Iterable[Any] = (),
    interventions: Mapping[Any, Any] | None = None,
    group: Any = None,
    categorical: Iterable[Any] = (),
    counts: Any = None,
    lags: int = 0,
    time: Any = None,
    alpha: float = ALPHA,
    resamples: int = 0,
    seed: int = 0,
) -> Discovery:
    """Find a causal graph among the columns of a table, with `causal_graph`.

    Categories are variables, incomplete rows are kept, and dependent rows count at their effective
    sample size. Whatever preprocessing changes or sets aside raises a `TableWarning` and is
    recorded in the result. The table is not modified.

    Args:
        table: A pandas, polars or Arrow table, a dict of columns of shape (n,), or an array of
            shape (n, d), whose columns are then called x0, x1, …
        required: (cause, effect) names of edges that must be in the graph.
        forbidden: The same for edges that must not be.
        tiers: Groups of names, earliest first. No column causes one in an earlier tier.
        exogenous: Columns that no other column causes.
        outcomes: Columns that cause no other column.
        interventions: For a column's name, the rows in which an experiment set it: booleans of
            shape (n,), or the name of a column that holds them.
        group: A column whose values mark rows that belong together, such as one patient's visits.
        categorical: Columns whose numbers are labels, with no order.
        counts: The column that says how many units each row stands for, in a frequency table.
        lags: How many steps back a cause may lie, in a time series. See docs/series.md.
        time: The column that orders the steps. The default is the table's date or counter, or else
            the order of its rows. With `group`, each group is a series of its own.
        alpha: The level of each edge's test. Lower gives fewer edges.
        resamples: Repeat the search on this many random halves of the rows, to get `stability`.
        seed: Draws those halves. The graph itself is not random.

    Raises:
        ValueError: The table has too little usable data, is past the limits, or does not fit the
            priors.

    Example:
        >>> dose, noise, age = np.random.default_rng(0).normal(size=(3, 300))
        >>> print(discover({"response": dose**2 + noise, "dose": dose, "age": age}))
        1 edge among 3 variables, from 300 rows
          dose → response   confidence ...   bends   strength 0.7...
        No edges: age
    """
    known = as_knowledge(required, forbidden, tiers, exogenous, outcomes)
    keep = [name for _, name in known.mentions()]
    lags = as_count("lags", lags, 0)
    prepared = preprocess(
        table,
        group=group,
        interventions=interventions,
        categorical=categorical,
        counts=counts,
        lagged=lags > 0,
        time=time,
        keep=keep,
        most_levels=MAX_CAUSE_LEVELS,
    )
    found = search(prepared, known, alpha, resamples, seed, lags)
    warn(found.notes, already_raised=reading_notes(table))
    return found


def search(
    prepared: Preprocessed,
    known: Knowledge = _NOTHING_KNOWN,
    alpha: float = ALPHA,
    resamples: int = 0,
    seed: int = 0,
    lags: int = 0,
) -> Discovery:
    """`discover`, for a table that is preprocessed already. It raises no warning."""
    if not (isinstance(alpha, numbers.Real) and 0 <= alpha <= 1):
        raise ValueError(f"`alpha` must be a number from 0 to 1, not {alpha!r}")
    count, seed = as_count("resamples", resamples, 0), as_seed(seed)
    prior = prior_by_name(prepared, known)
    rows, columns = prepared.data.shape
    real = np.s_[:columns, :columns]
    if lags:
        posed = pose_series(prepared, prior, float(alpha), lags)
    else:
        posed = pose_rows(prepared, prior, float(alpha))
    with quickly_compiled(posed.work):
        with progress(f"finding the graph of {columns} variables (a new size compiles first)"):
            finished = posed.search_rows(np.ones(rows, bool))
            pair = _as_pair(prepared, finished)
            if pair and not np.asarray(finished.graph.adjacency)[pair.cause, pair.effect]:
                ordered = make_prior(2, tiers=[[pair.cause], [pair.effect]])
                posed = pose_rows(prepared, ordered, float(alpha))
                finished = posed.search_rows(np.ones(rows, bool))
            graph = jax.device_get(finished.graph).check()
            descriptions = describe(posed.table, finished)
        graphs = []
        with progress("resampling", count) as bar:
            for half in prepared.random_halves(count, seed):
                graphs.append(jax.device_get(posed.search_rows(half).graph))
                bar.update()
    sound = [each.adjacency for each in graphs if each.status == Status.OK]
    stability = np.mean(sound, 0, np.float32) if sound else None
    confidence = cap_within_identities(graph.confidence[real], prepared, prior)
    reasons = reasons_for(finished, posed.table.names)
    reasons = {edge: why for edge, why in reasons.items() if edge[0] in prepared.names}
    if pair:
        confidence = np.where(graph.adjacency[real], np.float32(pair.probability), 0)
        reasons = dict.fromkeys(reasons, (BY_DIRECTION,))
    return Discovery(
        names=prepared.names,
        adjacency=np.array(graph.adjacency[real]),
        order=np.asarray(graph.order[graph.order < columns]),
        p_values=np.array(graph.p_values[real]),
        stability=None if stability is None else stability[real],
        rows=prepared.rows,
        dropped_rows=prepared.dropped_rows,
        dropped_columns=prepared.dropped_columns,
        notes=worded([*prepared.notes, *_failures(graphs)]),
        confidence=confidence,
        reasons=reasons,
        knowledge=known.arguments(),
        lags=lags,
        lagged_edges=lagged_edges(prepared.names, lags, graph, stability, descriptions),
        **descriptions.among(prepared.names, lags)._asdict(),
    )


class _PairDirection(NamedTuple):
    cause: int
    effect: int
    probability: float


def _as_pair(prepared: Preprocessed, finished: FinishedSearch) -> _PairDirection | None:
    """`direction`'s answer, for a table of two linked columns that no prior knowledge orients."""
    if len(prepared.names) != 2:
        return None
    graph, found = jax.device_get((finished.graph, finished.findings))
    if graph.status != Status.OK or not (found.edges & ~found.settled).any():
        return None
    if (forward := pair_probability(prepared)) is None:
        return None
    return _PairDirection(0, 1, forward) if forward >= 0.5 else _PairDirection(1, 0, 1 - forward)


def _failures(graphs: list[Graph]) -> list[Note]:
    failures = [Status(int(graph.status)) for graph in graphs if graph.status != Status.OK]
    if not failures:
        return []
    cause = failures[0].message.split(";")[0]
    return [Note(NoteKind.FAILED_RESAMPLES, count=len(failures), total=len(graphs), cause=cause)]


def as_seed(seed: int) -> int:
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or not 0 <= seed < 2**32:
        raise ValueError(f"`seed` must be an integer from 0 to 2**32 - 1, not {seed!r}")
    return int(seed)
