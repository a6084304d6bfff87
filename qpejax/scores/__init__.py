"""Estimators of the score ∇ log p at the samples. `fico` takes any of them."""

from qpejax.scores.estimate import ScoreEstimate
from qpejax.scores.stein import stein_scores

__all__ = ["ScoreEstimate", "stein_scores"]
