"""Causal discovery by quantile partial effects, as pure JAX functions."""

import importlib
from typing import TYPE_CHECKING, Any

from qpejax import batching, effects, flows, graphs, metrics, scores, simulate, span, theory
from qpejax.batching import bootstrap, sweep
from qpejax.core.results import Direction, Graph, Ordering
from qpejax.core.status import Status, StatusError
from qpejax.graphs import causal_graph, fico, prune, refine
from qpejax.graphs.prior import Prior, make_prior
from qpejax.pairs.flow import qpe_f
from qpejax.pairs.kernel import qpe_k
from qpejax.pairs.pooled import PooledDirection, direction

if TYPE_CHECKING:
    from qpejax.tables import Discovery, discover

__version__ = "0.1.0"

__all__ = [
    "qpe_k",
    "qpe_f",
    "direction",
    "fico",
    "refine",
    "prune",
    "causal_graph",
    "make_prior",
    "sweep",
    "bootstrap",
    "discover",
    "Direction",
    "PooledDirection",
    "Ordering",
    "Graph",
    "Discovery",
    "Prior",
    "Status",
    "StatusError",
    "batching",
    "effects",
    "flows",
    "graphs",
    "metrics",
    "scores",
    "simulate",
    "span",
    "theory",
]

# The host shell loads on first use, so that `import qpejax` stays light.
_SHELL_MODULES = ("datasets", "plot", "tables")
_TABLE_NAMES = ("Discovery", "discover")


def __getattr__(name: str) -> Any:
    if name in _SHELL_MODULES:
        return importlib.import_module(f"qpejax.{name}")
    if name in _TABLE_NAMES:
        return getattr(importlib.import_module("qpejax.tables"), name)
    raise AttributeError(f"module 'qpejax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *_SHELL_MODULES})
