"""`Discovery`: a graph with names, and its exports."""

import base64
import dataclasses
import html
import io
import json
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, Shaped

from qpejax.core.results import DECISIVE
from qpejax.core.text import for_stdout, printable
from qpejax.tables.discovery import saved
from qpejax.tables.discovery.curves import Curve, EdgeKey
from qpejax.tables.exports import files, page
from qpejax.tables.exports.text import edge_lines, own_past_lines
from qpejax.tables.notes import counted, warn

if TYPE_CHECKING:
    import networkx as nx

_MOST_VARIABLES_DRAWN = 60  # A larger graph cannot be read at the width of a notebook.
_UNKNOWN: Any = None  # For a result that was stored without the field.


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Discovery:
    """What `discover` found. It prints as a list of edges, and shows as a page in a notebook.

    The arrays of shape (d, d) describe the edge i → j at `[i, j]`. What is not known of an edge
    is NaN, or an empty `trend`.

    Attributes:
        names: The d variables, in the table's order. They index the arrays.
        adjacency: The best guess at the whole DAG.
        order: Shape (d,). Indices into `names`, roots first.
        p_values: The test of each edge, taking the order for granted.
        stability: The share of resamples that have each edge. None without them.
        rows: How many rows gave any value.
        dropped_rows: How many gave none.
        dropped_columns: The columns that were set aside, each with the reason.
        notes: Every warning, as text.
        confidence: The probability that an edge is a direct effect in that direction.
        link_confidence: The probability that the link is a direct effect, in either direction.
            `confidence` is this times the probability of the direction.
        strength: From 0 to 1, √(1 − exp(−2I)), where the cause tells I nats about the effect
            beyond its other parents. For a straight line with Gaussian noise, that is
            the size of the partial correlation.
        slope: The mean partial effect given the other parents, in the table's units. NaN if
            either end is a category.
        trend: "rises", "falls", "bends", "spread only", "differs" (by category) or "unclear".
        kinds: For each name, "continuous", "binary", "ordinal", "count", "categorical" or
            "spiked". It is empty for a result that was saved without them.
        reasons: For each (cause, effect), the evidence on its direction in words, weightiest first.
        lags: How many steps back a cause could lie. With lags, the fields above are for the edges
            within one step.
        lagged_edges: The links across steps, each with the keys of a row of `to_pandas`, and its
            `trend`. `lagged` and `lagged_confidence` hold them as arrays.
        curves: For each (cause, effect), how the effect's quantiles, mean or shares move with the
            cause, as the page draws it. A lagged link is at (cause, effect, lag). docs/sharing.md
            lists the keys.
        knowledge: The arguments of `discover` that gave prior knowledge, if any.

    Example:
        >>> from qpejax import discover
        >>> dose, noise, age = np.random.default_rng(0).normal(size=(3, 300))
        >>> found = discover({"response": dose**2 + noise, "dose": dose, "age": age})
        >>> list(Discovery.from_json(found.to_json()).to_networkx().edges(data="trend"))
        [('dose', 'response', 'bends')]
    """

    names: tuple[str, ...]
    adjacency: Bool[np.ndarray, "d d"]
    order: Int[np.ndarray, " d"]
    p_values: Float[np.ndarray, "d d"]
    stability: Float[np.ndarray, "d d"] | None
    rows: int
    dropped_rows: int
    dropped_columns: dict[str, str]
    notes: tuple[str, ...]
    confidence: Float[np.ndarray, "d d"] = _UNKNOWN
    link_confidence: Float[np.ndarray, "d d"] = _UNKNOWN
    strength: Float[np.ndarray, "d d"] = _UNKNOWN
    slope: Float[np.ndarray, "d d"] = _UNKNOWN
    trend: Shaped[np.ndarray, "d d"] = _UNKNOWN
    kinds: dict[str, str] = dataclasses.field(default_factory=dict)
    reasons: dict[tuple[str, str], tuple[str, ...]] = dataclasses.field(default_factory=dict)
    lags: int = 0
    lagged_edges: tuple[dict[str, Any], ...] = ()
    curves: dict[EdgeKey, Curve] = dataclasses.field(default_factory=dict)
    knowledge: dict[str, list[Any]] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        blanks: dict[str, Any] = {
            "confidence": (np.nan, 0),
            "link_confidence": (np.nan, 0),
            "strength": (np.nan, 0),
            "slope": (np.nan, np.nan),
            "trend": ("", ""),
        }
        for field, (on_edges, elsewhere) in blanks.items():
            if getattr(self, field) is None:
                object.__setattr__(self, field, np.where(self.adjacency, on_edges, elsewhere))

    @property
    def decided(self) -> Bool[np.ndarray, "d d"]:
        """Shape (d, d). The edges with a confidence of 0.9 or more."""
        return np.asarray(self.adjacency, bool) & (self.confidence >= DECISIVE)

    @property
    def lagged(self) -> Bool[np.ndarray, "lags d d"]:
        """Shape (lags, d, d). `[k - 1, i, j]` is true if i acts on j after k steps."""
        return self._by_lag("lag") > 0

    @property
    def lagged_confidence(self) -> Float[np.ndarray, "lags d d"]:
        """Shape (lags, d, d). For each of those links, the probability that it is direct."""
        return self._by_lag("confidence")

    def _by_lag(self, key: str) -> Float[np.ndarray, "lags d d"]:
        array = np.zeros((self.lags, len(self.names), len(self.names)))
        for edge in self.lagged_edges:
            ends = self.names.index(edge["cause"]), self.names.index(edge["effect"])
            array[edge["lag"] - 1, *ends] = edge[key]
        return array

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Open what `to_json` wrote. A damaged text or a later version raises `ValueError`."""
        return cls(**saved.read_fields(text))

    def to_pandas(self) -> pd.DataFrame:
        """A row for each edge: `cause`, `effect`, `p_value`, with resamples `stability`, and then
        `confidence`, `decided`, `strength` and `slope`. With lags, `lag` follows `effect`. With
        required edges, a last column `given` marks them."""
        table = pd.DataFrame(self._all_edges(), columns=self._columns())
        return table.astype(
            {"confidence": float, "decided": bool, "strength": float, "slope": float}
        )

    def to_csv(self) -> str:
        """The edge table. An apostrophe precedes what a spreadsheet would run as a formula."""
        return files.csv(self._columns(), self._all_edges())

    def to_networkx(self) -> "nx.DiGraph":
        """The best guess, undecided edges too, with their evidence. DoWhy takes this as `graph`.

        With lags it is a `MultiDiGraph`, in which each edge has its `lag`.
        """
        import networkx as nx

        graph = nx.MultiDiGraph(lags=self.lags) if self.lags else nx.DiGraph()
        graph.graph["drawn"] = False
        graph.add_nodes_from(self.names)
        for edge in self._all_edges():
            evidence = {"confidence": np.nan} | files.evidence(edge)
            graph.add_edge(edge["cause"], edge["effect"], **evidence)
        return graph

    def to_dot(self) -> str:
        """The graph in Graphviz's language. A name that has to change raises a `TableWarning`."""
        text, notes = files.dot(self.names, self._all_edges())
        warn(notes)
        return text

    def to_gml(self) -> str:
        """The graph in GML. A name that has to change raises a `TableWarning`."""
        text, notes = files.gml(self.names, self._all_edges())
        warn(notes)
        return text

    def to_dagitty(self) -> str:
        """The graph in dagitty's language, in which an undecided link is `--`.

        A lagged cause is a node of its own, such as "rain (t-2)". A name that has to change raises
        a `TableWarning`.
        """
        text, notes = files.dagitty(self.names, self._all_edges())
        warn(notes)
        return text

    def to_html(self) -> str:
        """A page on which to explore and correct the graph. It is one file, works offline, and
        holds what `to_json` does, so no row of the table. Save it as UTF-8."""
        return page.discovery_page(json.loads(self.to_json()), discovery_text(self))

    def to_json(self) -> str:
        """The graph and the notes on preprocessing, with a `format_version`."""
        record = {
            "format_version": files.FORMAT_VERSION,
            "names": self.names,
            "order": [self.names[index] for index in self.order],
            "edges": self._edges(),
            "rows": self.rows,
            "dropped_rows": self.dropped_rows,
            "dropped_columns": self.dropped_columns,
            "notes": self.notes,
            "kinds": self.kinds,
            "reasons": [
                {"cause": cause, "effect": effect, "reasons": sentences}
                for (cause, effect), sentences in self.reasons.items()
            ],
            "knowledge": self.knowledge,
            "curves": [
                dict(zip(("cause", "effect", "lag"), edge, strict=False), **curve)
                for edge, curve in self.curves.items()
            ],
        }
        if self.lags:
            record |= {"lags": self.lags, "lagged_edges": self.lagged_edges}
        return json.dumps(record, indent=2, allow_nan=False) + "\n"

    def _columns(self) -> list[str]:
        stability = ["stability"] * (self.stability is not None)
        measures = ["confidence", "decided", "strength", "slope"]
        measures += ["given"] * ("required" in self.knowledge)
        return ["cause", "effect", *["lag"] * bool(self.lags), "p_value", *stability, *measures]

    def _all_edges(self) -> list[files.Edge]:
        lag = {"lag": 0} if self.lags else {}
        edges = [*(edge | lag for edge in self._edges()), *self.lagged_edges]
        required = {(*edge, 0)[:3] for edge in self.knowledge.get("required", ())}
        if not required:
            return edges
        return [
            e | {"given": (e["cause"], e["effect"], e.get("lag", 0)) in required} for e in edges
        ]

    def _edges(self) -> list[files.Edge]:
        """In causal order."""
        edges, decided = [], self.decided
        for i, j in self.order[np.argwhere(self.adjacency[np.ix_(self.order, self.order)])]:
            edge: files.Edge = {"cause": self.names[i], "effect": self.names[j]}
            edge["p_value"] = files.shortest(self.p_values[i, j])
            if self.stability is not None:
                edge["stability"] = files.shortest(self.stability[i, j])
            edge["confidence"] = files.known(self.confidence[i, j])
            edge["decided"] = bool(decided[i, j])
            edge["strength"] = files.known(self.strength[i, j])
            edge["slope"] = files.known(self.slope[i, j])
            edge["trend"] = str(self.trend[i, j]) or None
            edge["link_confidence"] = files.known(self.link_confidence[i, j])
            edges.append(edge)
        return edges

    def __repr__(self) -> str:
        return for_stdout(discovery_text(self))

    def _repr_html_(self) -> str:
        return page.in_notebook(self.to_html(), self._without_scripts())

    def _without_scripts(self) -> str:
        text = page.preformatted(discovery_text(self))
        if len(self.names) > _MOST_VARIABLES_DRAWN:
            return text
        try:
            from qpejax.plot.graphs import graph_figure
        except ModuleNotFoundError as error:
            return f"{text}<p>{html.escape(str(error))}</p>"
        image = io.BytesIO()
        graph_figure(self).savefig(image, format="png", dpi=100)
        source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
        return f'<img src="{source}" alt="The causal graph">{text}'


def discovery_text(found: Discovery) -> str:
    own_past = [edge for edge in found.lagged_edges if edge["cause"] == edge["effect"]]
    edges = [edge for edge in found._all_edges() if edge["cause"] != edge["effect"]]
    size = f"among {len(found.names)} variables, from {found.rows:,} rows"
    reach = f", at up to {counted(found.lags, 'lag')}" if found.lags else ""
    lines = [
        f"{counted(len(edges), 'edge')} {size}{reach}",
        *edge_lines(edges),
        *own_past_lines(own_past),
    ]
    linked = {edge[end] for edge in edges for end in ("cause", "effect")}
    alone = [name for name in found.names if name not in linked]
    for title, names in (("No edges", alone), ("Set aside", found.dropped_columns)):
        if names:
            lines.append(printable(f"{title}: {', '.join(names)}"))
    return "\n".join(line.rstrip() for line in lines)
