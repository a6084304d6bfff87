"""Orders and graphs over many variables, and the strategies that plug into them."""

from qpejax.graphs.criteria import (
    Round,
    caps_criterion,
    fisher_criterion,
    nogam_criterion,
    score_criterion,
    skew_criterion,
)
from qpejax.graphs.ordering import fico

__all__ = [
    "Round",
    "caps_criterion",
    "fico",
    "fisher_criterion",
    "nogam_criterion",
    "score_criterion",
    "skew_criterion",
]
