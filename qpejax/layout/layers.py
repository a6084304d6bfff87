"""Put each node of a DAG in a layer below its parents."""

import collections

import networkx as nx
import numpy as np
from jaxtyping import Float, Int
from scipy import optimize, sparse

_LEAST_ROOM = 9.0  # In inches. A layer of this width fits a page.
_ROOM_PER_ROOT = 1.4  # Times √(all widths). It keeps a large graph about as tall as it is wide.


def layer_of_each(
    edges: Int[np.ndarray, "e 2"], weights: Float[np.ndarray, " e"], widths: Float[np.ndarray, " d"]
) -> Int[np.ndarray, " d"]:
    """A full layer spills into the next one. Nodes without an edge come last."""
    graph = nx.DiGraph(edges.tolist())
    layers = _with_shortest_edges(edges, weights, len(widths))
    room = max(_LEAST_ROOM, _ROOM_PER_ROOT * np.sqrt(widths.sum()), widths.max())
    filled: dict[int, float] = collections.defaultdict(float)

    def place(node: int, highest: int) -> None:
        layers[node] = highest
        while filled[layers[node]] + widths[node] > room:
            layers[node] += 1
        filled[layers[node]] += widths[node]

    # A leaf is the one to spill, since it pushes nothing further down.
    for node in sorted(graph, key=lambda node: (layers[node], not graph.succ[node], node)):
        place(node, max([layers[node], *(layers[parent] + 1 for parent in graph.pred[node])]))
    below = max(filled, default=-1) + 1
    for node in sorted(set(range(len(widths))) - set(graph)):
        place(node, below)
    return layers


def _with_shortest_edges(edges: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """The linear program of Graphviz's dot (Gansner et al. 1993), whose solution is whole."""
    if not len(edges):
        return np.zeros(count, int)
    nodes = sparse.eye_array(count, format="csr")
    lengths = nodes[edges[:, 1]] - nodes[edges[:, 0]]
    # The small cost of depth settles ties upward.
    costs = lengths.T @ weights + 1e-4
    solution = optimize.linprog(costs, -lengths, -np.ones(len(edges)), method="highs-ds")
    return solution.x.round().astype(int)
