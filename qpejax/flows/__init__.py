"""Conditional monotone flows: transforms, optimizers, and the model that they make."""

from typing import TYPE_CHECKING

from qpejax.core.lazy import lazy_exports

if TYPE_CHECKING:
    from qpejax.flows.fitting import fit_flow
    from qpejax.flows.model import FlowModel
    from qpejax.flows.networks import IntegralNetwork, MonotoneNetwork
    from qpejax.flows.training import clipped_adam, cosine_adam
    from qpejax.flows.transforms import Affine, Chain, Smooth, Spline

__all__ = [
    "Affine",
    "Chain",
    "FlowModel",
    "IntegralNetwork",
    "MonotoneNetwork",
    "Smooth",
    "Spline",
    "clipped_adam",
    "cosine_adam",
    "fit_flow",
]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        ".fitting": ("fit_flow",),
        ".model": ("FlowModel",),
        ".networks": ("IntegralNetwork", "MonotoneNetwork"),
        ".training": ("clipped_adam", "cosine_adam"),
        ".transforms": ("Affine", "Chain", "Smooth", "Spline"),
    },
)
