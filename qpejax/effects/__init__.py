"""Estimators of the quantile partial effect. Each fits a model with a `qpe(x, y)` method."""

from qpejax.effects.kernel import KernelModel, fit_kernel

__all__ = ["KernelModel", "fit_kernel"]
