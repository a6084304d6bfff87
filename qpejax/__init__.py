"""Causal discovery by quantile partial effects, as pure JAX functions."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from qpejax import batching, effects, flows, graphs, metrics, scores, simulate, span, theory
    from qpejax.batching import bootstrap, sweep
    from qpejax.core.results import Direction, Graph, Ordering
    from qpejax.core.status import Status, StatusError
    from qpejax.graphs import LaggedGraph, causal_graph, fico, lagged_graph, prune, refine
    from qpejax.graphs.prior import Prior, make_prior
    from qpejax.interventions.scm import CausalModel, fit_model
    from qpejax.interventions.treatment import TreatmentEffect, treatment_effect
    from qpejax.pairs.flow import qpe_f
    from qpejax.pairs.hypotheses import DirectionTest, qpe_test
    from qpejax.pairs.kernel import qpe_k
    from qpejax.pairs.matrix import DirectionMatrix, qpe_k_matrix
    from qpejax.pairs.pooled import PooledDirection, direction
    from qpejax.pairs.velocity import cvel
    from qpejax.tables import Discovery, discover, read_graph, read_table
    from qpejax.tables.checking import GraphCheck, check_graph
    from qpejax.tables.responses import Response, what_if

__version__ = "0.2.0"

__all__ = [
    "qpe_k",
    "qpe_k_matrix",
    "qpe_f",
    "qpe_test",
    "direction",
    "cvel",
    "fico",
    "refine",
    "prune",
    "causal_graph",
    "lagged_graph",
    "make_prior",
    "fit_model",
    "treatment_effect",
    "sweep",
    "bootstrap",
    "read_table",
    "read_graph",
    "discover",
    "what_if",
    "check_graph",
    "Direction",
    "DirectionMatrix",
    "DirectionTest",
    "PooledDirection",
    "Ordering",
    "Graph",
    "LaggedGraph",
    "CausalModel",
    "TreatmentEffect",
    "Discovery",
    "Response",
    "GraphCheck",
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

# Everything loads on first use, so that the command and each estimator pay only for what they need.
_HOMES = {
    "batching": ("bootstrap", "sweep"),
    "core.results": ("Direction", "Graph", "Ordering"),
    "core.status": ("Status", "StatusError"),
    "interventions.treatment": ("TreatmentEffect", "treatment_effect"),
    "graphs": ("LaggedGraph", "causal_graph", "fico", "lagged_graph", "prune", "refine"),
    "graphs.prior": ("Prior", "make_prior"),
    "interventions.scm": ("CausalModel", "fit_model"),
    "pairs.flow": ("qpe_f",),
    "pairs.hypotheses": ("DirectionTest", "qpe_test"),
    "pairs.kernel": ("qpe_k",),
    "pairs.matrix": ("DirectionMatrix", "qpe_k_matrix"),
    "pairs.pooled": ("PooledDirection", "direction"),
    "pairs.velocity": ("cvel",),
    "tables": ("Discovery", "discover", "read_graph", "read_table"),
    "tables.checking": ("GraphCheck", "check_graph"),
    "tables.responses": ("Response", "what_if"),
}
_SHELL_PACKAGES = ("datasets", "plot", "tables")


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"qpejax.{home}"), name)
    if name in __dir__():
        return importlib.import_module(f"qpejax.{name}")
    raise AttributeError(f"module 'qpejax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*__all__, *_SHELL_PACKAGES})
