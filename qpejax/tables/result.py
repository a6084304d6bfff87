"""`Discovery`: a graph with names, and its exports."""

import base64
import dataclasses
import html
import io
import json
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from qpejax.tables import formats

_MOST_VARIABLES_DRAWN = 60


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Discovery:
    """What `discover` found. It prints as a list of edges, and shows as a picture in a notebook.

    Attributes:
        names: The d columns that were used, in the table's order. They index the arrays.
        adjacency: Shape (d, d). `[i, j]` is true for an edge i → j.
        order: Shape (d,). Indices into `names`, roots first.
        p_values: Shape (d, d). `[i, j]` tests the edge i → j, taking the order for granted.
        stability: Shape (d, d). The share of resamples that have each edge. None without them.
        rows: How many rows were used.
        dropped_rows: How many were not, for missing or infinite values.
        dropped_columns: The columns that were set aside, each with the reason.
        notes: Every warning, as text.

    Example:
        >>> from qpejax import discover
        >>> dose, noise, age = np.random.default_rng(0).normal(size=(3, 300))
        >>> found = discover({"response": dose**2 + noise, "dose": dose, "age": age})
        >>> list(found.to_networkx().edges)
        [('dose', 'response')]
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

    def to_pandas(self) -> pd.DataFrame:
        """A row for each edge: `cause`, `effect`, `p_value` and, with resamples, `stability`."""
        fields = ["cause", "effect", "p_value"] + ["stability"] * (self.stability is not None)
        return pd.DataFrame(self._edges(), columns=fields)

    def to_csv(self) -> str:
        """The edge table. Names that a spreadsheet would run get a leading apostrophe."""
        table = self.to_pandas()
        for end in ("cause", "effect"):
            table[end] = table[end].map(formats.spreadsheet_text)
        return table.to_csv(index=False, lineterminator="\r\n")

    def to_networkx(self) -> nx.DiGraph:
        """A node for each name, and the edges with their evidence. DoWhy takes this as `graph`."""
        graph = nx.DiGraph()
        graph.add_nodes_from(self.names)
        graph.add_edges_from((e.pop("cause"), e.pop("effect"), e) for e in self._edges())
        return graph

    def to_dot(self) -> str:
        """The graph in Graphviz's language."""
        return formats.dot(self.names, self._edges())

    def to_gml(self) -> str:
        """The graph in GML."""
        return "\n".join(nx.generate_gml(self.to_networkx())) + "\n"

    def to_json(self) -> str:
        """The graph and what was mended, with a `format_version`."""
        record = {
            "format_version": formats.FORMAT_VERSION,
            "names": self.names,
            "order": [self.names[index] for index in self.order],
            "edges": self._edges(),
            "rows": self.rows,
            "dropped_rows": self.dropped_rows,
            "dropped_columns": self.dropped_columns,
            "notes": self.notes,
        }
        return json.dumps(record, indent=2, allow_nan=False) + "\n"

    def _edges(self) -> list[dict[str, Any]]:
        """In causal order."""
        edges = []
        for i, j in self.order[np.argwhere(self.adjacency[np.ix_(self.order, self.order)])]:
            edge: dict[str, Any] = {"cause": self.names[i], "effect": self.names[j]}
            edge["p_value"] = formats.short(self.p_values[i, j])
            if self.stability is not None:
                edge["stability"] = formats.short(self.stability[i, j])
            edges.append(edge)
        return edges

    def __repr__(self) -> str:
        edges = self._edges()
        arrows = [formats.printable(f"{edge['cause']} → {edge['effect']}") for edge in edges]
        width = max(map(len, arrows), default=0)
        lines = [
            f"{formats.counted(len(edges), 'edge')} among {len(self.names)} variables, "
            f"from {self.rows:,} rows"
        ]
        for arrow, edge in zip(arrows, edges, strict=True):
            stable = f"in {edge['stability']:.0%} of resamples" if "stability" in edge else ""
            lines.append(f"  {arrow:{width}}   {formats.p_text(edge['p_value']):13}{stable}")
        linked = {edge[end] for edge in edges for end in ("cause", "effect")}
        alone = [name for name in self.names if name not in linked]
        for title, names in (("No edges", alone), ("Set aside", self.dropped_columns)):
            if names:
                lines.append(formats.printable(f"{title}: {', '.join(names)}"))
        return "\n".join(line.rstrip() for line in lines)

    def _repr_html_(self) -> str:
        # The class keeps a notebook from typesetting what stands between two dollar signs.
        text = f'<pre class="tex2jax_ignore mathjax_ignore">{html.escape(repr(self))}</pre>'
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
