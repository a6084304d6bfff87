"""Causal discovery by quantile partial effects, as pure JAX functions."""

import importlib
from typing import Any

from qpejax import effects, flows, graphs, metrics, scores, span
from qpejax.core.results import Direction, Graph, Ordering
from qpejax.core.status import Status, StatusError
from qpejax.graphs.ordering import fico
from qpejax.graphs.prior import Prior, make_prior
from qpejax.pairs.flow import qpe_f
from qpejax.pairs.kernel import qpe_k
from qpejax.pairs.pooled import PooledDirection, direction

__version__ = "0.1.0"

__all__ = [
    "Direction",
    "Graph",
    "Ordering",
    "PooledDirection",
    "Prior",
    "Status",
    "StatusError",
    "direction",
    "effects",
    "fico",
    "flows",
    "graphs",
    "make_prior",
    "metrics",
    "qpe_f",
    "qpe_k",
    "scores",
    "span",
]

# These load on first use, so that `import qpejax` stays light.
_LAZY_MODULES = {"datasets", "plot", "simulate", "tables", "theory"}
_LAZY_NAMES = {
    "Discovery": "tables",
    "discover": "tables",
    "bootstrap": "batching",
    "sweep": "batching",
    "causal_graph": "graphs",
    "prune": "graphs",
    "refine": "graphs",
}


def __getattr__(name: str) -> Any:
    if name in _LAZY_MODULES:
        return importlib.import_module(f"qpejax.{name}")
    if name in _LAZY_NAMES:
        return getattr(importlib.import_module(f"qpejax.{_LAZY_NAMES[name]}"), name)
    raise AttributeError(f"module 'qpejax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *_LAZY_MODULES, *_LAZY_NAMES})
