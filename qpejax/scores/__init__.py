"""Estimators of the score ∇ log p at the samples. `fico` takes any of them."""

from qpejax.scores.denoising import denoising_scores
from qpejax.scores.estimate import ScoreEstimate
from qpejax.scores.nystrom import nystrom_scores
from qpejax.scores.stein import stein_scores

__all__ = ["ScoreEstimate", "denoising_scores", "nystrom_scores", "stein_scores"]
