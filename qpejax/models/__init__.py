"""A fitted system of columns: interventions, counterfactuals and the QPE along each edge."""

from qpejax.models.fitting import fit_model
from qpejax.models.model import CausalModel

__all__ = ["CausalModel", "fit_model"]
