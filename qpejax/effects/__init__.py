"""Estimators of the quantile partial effect. Each fits a model with a `qpe(x, y)` method."""

from qpejax.effects.kernel import KernelModel, fit_kernel
from qpejax.effects.velocity import VelocityModel, fit_velocity
from qpejax.flows import FlowModel, fit_flow

__all__ = ["FlowModel", "KernelModel", "VelocityModel", "fit_flow", "fit_kernel", "fit_velocity"]
