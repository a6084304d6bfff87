"""Public benchmarks with known causal truth.

Files are read from the folder in `QPEJAX_DATA` if that is set. Otherwise they are downloaded
once, from pinned commits, into the user's cache.
"""

from qpejax.datasets.graphs import GRAPH_SETS, GraphData, load_graphs
from qpejax.datasets.pairs import PAIR_SETS, Pair, load_pairs

__all__ = ["GRAPH_SETS", "PAIR_SETS", "GraphData", "Pair", "load_graphs", "load_pairs"]
