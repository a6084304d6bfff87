"""Estimators of the quantile partial effect. Each fits a model with a `qpe(x, y)` method."""

from typing import TYPE_CHECKING

from qpejax.core.lazy import lazy_exports

if TYPE_CHECKING:
    from qpejax.effects.kernel import KernelModel, fit_kernel
    from qpejax.effects.velocity import VelocityModel, fit_velocity
    from qpejax.flows import FlowModel, fit_flow

__all__ = ["FlowModel", "KernelModel", "VelocityModel", "fit_flow", "fit_kernel", "fit_velocity"]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        ".kernel": ("KernelModel", "fit_kernel"),
        ".velocity": ("VelocityModel", "fit_velocity"),
        "qpejax.flows": ("FlowModel", "fit_flow"),
    },
)
