"""Place a DAG in layers, so that every edge runs downward past the nodes."""

import itertools
from typing import NamedTuple

import networkx as nx
import numpy as np
from jaxtyping import Bool, Float

# In inches.
_LAYER_GAP = 0.8
_NODE_GAP = 0.16
_PASSES = 8  # Four each way. The heuristic gains most in its first few.


class Layout(NamedTuple):
    centres: Float[np.ndarray, "d 2"]
    routes: dict[tuple[int, int], Float[np.ndarray, "k 2"]]  # A point in each layer on the way.
    width: float
    height: float


def lay_out(adjacency: Bool[np.ndarray, "d d"], widths: Float[np.ndarray, " d"]) -> Layout:
    """Each node lies one layer below its lowest parent. Long edges get a lane in each layer."""
    graph = nx.from_numpy_array(adjacency, create_using=nx.DiGraph)
    if not nx.is_directed_acyclic_graph(graph):
        raise ValueError("the graph has a cycle, so it has no causal order")
    layers = [sorted(layer) for layer in nx.topological_generations(graph)]
    depth = {node: level for level, layer in enumerate(layers) for node in layer}
    sizes, chains = list(widths), {}
    for cause, effect in graph.edges:
        lanes = []
        for level in range(depth[cause] + 1, depth[effect]):
            lanes.append(len(sizes))
            layers[level].append(len(sizes))
            depth[len(sizes)] = level
            sizes.append(0.0)
        chains[cause, effect] = [cause, *lanes, effect]
    links = nx.DiGraph(step for chain in chains.values() for step in itertools.pairwise(chain))
    links.add_nodes_from(graph)
    across = _untangle(layers, links, np.array(sizes))
    left, right = (across - np.array(sizes) / 2).min(), (across + np.array(sizes) / 2).max()
    down = [-_LAYER_GAP * depth[node] for node in range(len(sizes))]
    points = np.column_stack([across - (left + right) / 2, down])
    routes = {edge: points[chain] for edge, chain in chains.items()}
    return Layout(points[: len(adjacency)], routes, right - left, _LAYER_GAP * (len(layers) - 1))


def _untangle(layers: list[list[int]], links: nx.DiGraph, sizes: np.ndarray) -> np.ndarray:
    """The barycentre heuristic: move each node toward its neighbours, to remove crossings."""
    across = np.zeros(len(sizes))
    for number in range(_PASSES):
        upward = number % 2
        for layer in layers[::-1] if upward else layers:
            neighbours = [list((links.succ if upward else links.pred)[node]) for node in layer]
            wanted = np.array(
                [
                    across[near or [node]].mean()
                    for node, near in zip(layer, neighbours, strict=True)
                ]
            )
            ranking = np.argsort(wanted, kind="stable")
            nodes = np.array(layer)[ranking]
            across[nodes] = _without_overlap(wanted[ranking], sizes[nodes])
    return across


def _without_overlap(wanted: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The mean of pushing crowded nodes to the right and pushing them to the left."""
    packed = np.cumsum(sizes + _NODE_GAP) - sizes / 2
    slack = wanted - packed
    return packed + (np.maximum.accumulate(slack) + np.minimum.accumulate(slack[::-1])[::-1]) / 2
