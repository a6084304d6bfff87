"""Public benchmarks with known causal truth.

Files are read from the folder in `QPEJAX_DATA` if that is set. Otherwise they are downloaded
once, from pinned commits, into the user's cache.
"""

from qpejax.datasets.corpus import load_corpus
from qpejax.datasets.graphs import GRAPH_SETS, GraphData, load_graphs
from qpejax.datasets.pairs import PAIR_SETS, Pair, load_pairs
from qpejax.datasets.series import load_series
from qpejax.datasets.tiered import TABLE_SETS, TieredTable, load_table

__all__ = [
    "GRAPH_SETS",
    "PAIR_SETS",
    "TABLE_SETS",
    "GraphData",
    "Pair",
    "TieredTable",
    "load_corpus",
    "load_graphs",
    "load_pairs",
    "load_series",
    "load_table",
]
