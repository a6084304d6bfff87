"""A fitted system of columns: interventions, counterfactuals and the QPE along each edge."""

from qpejax.interventions.scm.fitting import fit_model
from qpejax.interventions.scm.model import CausalModel

__all__ = ["CausalModel", "fit_model"]
