"""Place a graph in layers, so that every edge runs downward unless it closes a cycle."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np
from jaxtyping import Bool, Float

from qpejax.layout.layers import layer_of_each
from qpejax.layout.untangling import untangle

# In inches.
NODE_HEIGHT = 0.3
_LAYER_GAP = 0.8

_WIDEST_SHAPE = 1.5  # Width over height.
# The eye can follow so many edges, or in a larger graph so many for each node.
_FEW_EDGES, _EDGES_PER_NODE = 30, 1.3
_FAINT_WEIGHT = 0.05
_LANE_WEIGHT = 4.0  # A long edge should be straight, even if short ones have to slant.


class Layout(NamedTuple):
    centres: Float[np.ndarray, "d 2"]
    routes: list[Float[np.ndarray, "k 2"]]  # From the upper border down, with a point a lane.
    upward: Bool[np.ndarray, " e"]  # The cause is at the lower end.
    faint: Bool[np.ndarray, " e"]  # The weak edges of a crowded graph. They get no lanes.
    width: float
    height: float


def lay_out(
    edges: Sequence[tuple[int, int]],
    widths: Float[np.ndarray, " d"],
    strengths: Float[np.ndarray, " e"],
    margins: Float[np.ndarray, " d"] | float = 0.0,
) -> Layout:
    """A long edge gets a lane past the nodes of each layer. A strength may be NaN.

    `margins` are kept free to the right of the nodes.
    """
    upward = closing_cycles(edges)
    ends = np.array(edges, int).reshape(-1, 2)
    ends[upward] = ends[upward, ::-1]
    faint = _faint(ends, strengths)
    layers = layer_of_each(ends, np.where(faint, _FAINT_WEIGHT, 1), widths).tolist()
    chains = []
    for (cause, effect), weak in zip(ends.tolist(), faint, strict=True):
        passed = range(0) if weak else range(layers[cause] + 1, layers[effect])
        chains.append([cause, *range(len(layers), len(layers) + len(passed)), effect])
        layers += passed
    clear = itertools.compress(chains, ~faint)
    steps = np.array([s for chain in clear for s in itertools.pairwise(chain)], int).reshape(-1, 2)
    weights = np.where((steps >= len(widths)).all(1), _LANE_WEIGHT, 1)
    sizes = np.pad(widths + margins, (0, len(layers) - len(widths)))
    # Siblings take turns to the left and right, with the lanes to the deepest in the middle.
    goals = np.array([*range(len(widths)), *(chain[-1] for chain in chains for _ in chain[2:])])
    start = (-1.0) ** goals / (1 + np.array(layers)[goals])
    across = untangle(np.array(layers), steps, weights, sizes, start)
    left, right = (across - sizes / 2).min(), (across + sizes / 2).max()
    across[: len(widths)] -= margins / 2
    # In a wide graph, edges need more height to cross it at an angle that can be followed.
    gap = np.clip((right - left) / (_WIDEST_SHAPE * (max(layers) + 1)), _LAYER_GAP, 2 * _LAYER_GAP)
    points = np.column_stack([across - (left + right) / 2, -gap * np.array(layers)])
    routes = _with_ports([points[chain] for chain in chains], ends, widths)
    return Layout(points[: len(widths)], routes, upward, faint, right - left, -points[:, 1].min())


def closing_cycles(edges: Sequence[tuple[int, int]]) -> Bool[np.ndarray, " e"]:
    """The edges to turn round, for a DAG. Those that are listed first keep their direction."""
    graph, closing = nx.DiGraph(), []
    for cause, effect in edges:
        graph.add_nodes_from((cause, effect))
        closing.append(nx.has_path(graph, effect, cause))
        graph.add_edge(*((effect, cause) if closing[-1] else (cause, effect)))
    return np.array(closing, bool)


def _faint(ends: np.ndarray, strengths: np.ndarray) -> np.ndarray:
    """All but each node's strongest edge, and then the strongest of the others."""
    if np.isnan(strengths).any():
        return np.zeros(len(ends), bool)
    ranked = np.argsort(-strengths, kind="stable")
    nodes, first = np.unique(ends[ranked], return_index=True)
    needed = ranked[np.unique(first // 2)]
    ranked = np.concatenate([needed, ranked[~np.isin(ranked, needed)]])
    return np.argsort(ranked) >= max(_FEW_EDGES, _EDGES_PER_NODE * len(nodes))


def _with_ports(routes: list[np.ndarray], ends: np.ndarray, widths: np.ndarray) -> list[np.ndarray]:
    """Spread the edges of a node along its border, so that their arrowheads stay apart."""
    moved = [route.copy() for route in routes]
    for end, beside, side in ((0, 1, -1), (-1, -2, 1)):
        for node in np.unique(ends[:, end]):
            edges = np.flatnonzero(ends[:, end] == node).tolist()
            edges.sort(key=lambda edge: _slant(routes[edge][beside] - routes[edge][end]))
            ports = np.linspace(-0.5, 0.5, len(edges) + 2)[1:-1] * widths[node]
            for edge, port in zip(edges, ports, strict=True):
                moved[edge][end] += port, side * NODE_HEIGHT / 2
    return moved


def _slant(step: np.ndarray) -> float:
    return step[0] / abs(step[1])


def bezier_points(route: Float[np.ndarray, "k 2"]) -> Float[np.ndarray, "m 2"]:
    """The start, and three points for each cubic. Lanes run straight down beside the nodes."""
    half = np.array([0, NODE_HEIGHT / 2])
    stops = [route[0], *(p for lane in route[1:-1] for p in (lane + half, lane - half)), route[-1]]
    points = [stops[0]]
    for start, stop in itertools.pairwise(stops):
        bend = np.array([0, min(start[1] - stop[1], _LAYER_GAP) / 2])
        points += [start - bend, stop + bend, stop]
    return np.array(points)
