"""The effect of a cause on an outcome, given the columns to adjust for."""

from qpejax.interventions.treatment.doubly_robust import TreatmentEffect, treatment_effect

__all__ = ["TreatmentEffect", "treatment_effect"]
