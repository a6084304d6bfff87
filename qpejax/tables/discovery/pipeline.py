"""`discover`: preprocess a table, find its graph, and keep the names."""

import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import numpy as np

from qpejax.core.data import Data
from qpejax.core.inputs import as_count
from qpejax.core.results import DECISIVE, Graph
from qpejax.core.status import MAX_CAUSE_LEVELS, Status
from qpejax.core.threads import compile_ahead
from qpejax.graphs.pipeline import ALPHA, Search, Settings, effort_for, search
from qpejax.graphs.search.rules import Background
from qpejax.tables.discovery.descriptions import (
    DescribedEdge,
    describe_edges,
    description_stages,
    kinds_of,
)
from qpejax.tables.discovery.knowledge import Knowledge, as_knowledge
from qpejax.tables.discovery.layout import SearchInput, lay_out
from qpejax.tables.discovery.result import Discovery
from qpejax.tables.exports import files
from qpejax.tables.notes import Note, NoteKind, warn, worded
from qpejax.tables.preprocessing.pipeline import Preprocessed, preprocess
from qpejax.tables.progress import progress
from qpejax.tables.reading.frames import reading_notes

Edges = Iterable[tuple[Any, Any] | tuple[Any, Any, int]]
_NOTHING_KNOWN, _DEFAULTS = Knowledge(), Settings()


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
    proxy_share: float | None = None,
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
        required: (cause, effect) names of edges that must be in the graph. With `lags`,
            (cause, effect, lag) names a link across steps.
        forbidden: The same for edges that must not be. Without a lag, a ban holds at every lag.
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
        proxy_share: As for `causal_graph`. Give about 0.15 if columns are measured with error.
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
    lags, resamples = as_count("lags", lags, 0), as_count("resamples", resamples, 0)
    settings = Settings(
        _as_share("alpha", alpha),
        None if proxy_share is None else _as_share("proxy_share", proxy_share),
    )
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
    found = find_graph(prepared, known, lags, settings, resamples, as_seed(seed))
    warn(found.notes, already_raised=reading_notes(table))
    return found


def find_graph(
    prepared: Preprocessed,
    known: Knowledge = _NOTHING_KNOWN,
    lags: int = 0,
    settings: Settings = _DEFAULTS,
    resamples: int = 0,
    seed: int = 0,
) -> Discovery:
    """`discover`, for a table that is preprocessed already. It raises no warning."""
    given, names = lay_out(prepared, known, lags), prepared.names
    with progress(f"finding the graph of {len(names)} variables (a new size compiles first)"):
        compile_ahead(_stages, given.data, given.known, settings)
        found = search(given.data, given.known, settings)
        graph = jax.device_get(found.graph).check()
        with effort_for(given.data, given.known):
            edges = describe_edges(given.table, found)
    halves = _on_halves(given, settings, resamples, seed)
    sound = [each.adjacency for each in halves if each.status == Status.OK]
    stability = np.stack(sound).mean(0, np.float32) if sound else None
    own = np.s_[: len(names), : len(names)]
    present = [edge for edge in edges if not edge.lag]
    lagged = sorted((edge for edge in edges if edge.lag), key=lambda edge: edge.at)

    def matrix(field: str, elsewhere: Any) -> np.ndarray:
        values = np.full((len(names), len(names)), elsewhere, object if elsewhere == "" else float)
        for edge in present:
            values[edge.cause, edge.effect] = getattr(edge, field)
        return values

    return Discovery(
        names=names,
        adjacency=np.array(graph.adjacency[own]),
        order=np.asarray(graph.order[graph.order < len(names)]),
        p_values=np.array(graph.p_values[own]),
        stability=None if stability is None else stability[own],
        rows=prepared.rows,
        dropped_rows=prepared.dropped_rows,
        dropped_columns=prepared.dropped_columns,
        notes=worded([*prepared.notes, *_proxies(found, names), *_failures(halves)]),
        confidence=np.array(graph.confidence[own]),
        link_confidence=matrix("link_confidence", 0).astype(graph.confidence.dtype),
        strength=matrix("strength", 0),
        slope=matrix("slope", np.nan),
        trend=matrix("trend", ""),
        kinds=kinds_of(given.table, found),
        reasons={(names[edge.cause], names[edge.effect]): edge.reasons for edge in present},
        lags=lags,
        lagged_edges=tuple(_lagged_edge(edge, names, graph, stability) for edge in lagged),
        curves={_key(edge, names): edge.curve for edge in edges if edge.curve},
        knowledge=known.arguments(),
    )


def _stages(data: Data, known: Background, settings: Settings) -> None:
    with effort_for(data, known):
        description_stages(search(data, known, settings))


def _on_halves(given: SearchInput, settings: Settings, count: int, seed: int) -> list[Graph]:
    graphs = []
    with progress("resampling", count) as bar:
        for half in given.table.random_halves(count, seed):
            graphs.append(jax.device_get(search(given.on_rows(half), given.known, settings).graph))
            bar.update()
    return graphs


def _key(edge: DescribedEdge, names: tuple[str, ...]) -> Any:
    return (names[edge.cause], names[edge.effect], edge.lag)[: 3 if edge.lag else 2]


def _lagged_edge(
    edge: DescribedEdge, names: tuple[str, ...], graph: Graph, stability: np.ndarray | None
) -> files.Edge:
    record: files.Edge = dict(zip(("cause", "effect", "lag"), _key(edge, names), strict=True))
    record["p_value"] = files.shortest(graph.p_values[edge.at])
    if stability is not None:
        record["stability"] = files.shortest(stability[edge.at])
    return record | {
        "confidence": files.known(graph.confidence[edge.at]),
        "decided": bool(graph.confidence[edge.at] >= DECISIVE),
        "strength": files.known(edge.strength),
        "slope": files.known(edge.slope),
        "trend": edge.trend,
    }


def _proxies(found: Search, names: tuple[str, ...]) -> list[Note]:
    """No link that the data support is dropped in silence."""
    rules, proxies = jax.device_get((found.problem.rules, found.found.proxies))
    links = [
        f"{names[rules.source[i]]!r} — {names[rules.source[j]]!r}"
        + (f" at lag {rules.lag[i]}" if rules.lag[i] else "")
        for i, j in np.argwhere(proxies)
    ]
    return [Note(NoteKind.PROXIES, links=", ".join(sorted(links)))] if links else []


def _as_share(name: str, value: Any) -> float:
    if not (isinstance(value, numbers.Real) and 0 <= float(value) <= 1):
        raise ValueError(f"`{name}` must be a number from 0 to 1, not {value!r}")
    return float(value)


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
