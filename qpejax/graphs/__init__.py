"""Orders and graphs over many variables, and the strategies that plug into them."""

from qpejax.conditionals.column_model import column_model
from qpejax.graphs.dag import causal_graph, refine
from qpejax.graphs.order.criteria import (
    Round,
    caps_criterion,
    fisher_criterion,
    nogam_criterion,
    score_criterion,
    skew_criterion,
)
from qpejax.graphs.order.fisher import fico
from qpejax.graphs.prune.additive import spline_test
from qpejax.graphs.prune.kernel import kernel_test

# From here on `graphs.prune` is the function. Reach the folder with `from ... import`.
from qpejax.graphs.prune.pruning import prune
from qpejax.graphs.series import LaggedGraph, lagged_graph

__all__ = [
    "LaggedGraph",
    "Round",
    "caps_criterion",
    "causal_graph",
    "column_model",
    "fico",
    "fisher_criterion",
    "kernel_test",
    "lagged_graph",
    "nogam_criterion",
    "prune",
    "refine",
    "score_criterion",
    "skew_criterion",
    "spline_test",
]
