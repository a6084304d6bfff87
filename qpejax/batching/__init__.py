"""Run one function over many data sets or resamples, on every core and device."""

from qpejax.batching.experiments import grid, to_pandas
from qpejax.batching.frequencies import direction_frequency, edge_frequency, order_frequency
from qpejax.batching.resampling import bootstrap
from qpejax.batching.sweeping import sweep

__all__ = [
    "bootstrap",
    "direction_frequency",
    "edge_frequency",
    "grid",
    "order_frequency",
    "sweep",
    "to_pandas",
]
