"""Orders and graphs over many variables, and the strategies that plug into them."""

from qpejax.graphs.additive import spline_test
from qpejax.graphs.criteria import (
    Round,
    caps_criterion,
    fisher_criterion,
    nogam_criterion,
    score_criterion,
    skew_criterion,
)
from qpejax.graphs.kernel import kernel_test
from qpejax.graphs.ordering import fico
from qpejax.graphs.pipeline import causal_graph
from qpejax.graphs.pruning import prune
from qpejax.graphs.refinement import refine

__all__ = [
    "Round",
    "caps_criterion",
    "causal_graph",
    "fico",
    "fisher_criterion",
    "kernel_test",
    "nogam_criterion",
    "prune",
    "refine",
    "score_criterion",
    "skew_criterion",
    "spline_test",
]
