"""Conditional monotone flows: transforms, optimizers, and the model that they make."""

from typing import TYPE_CHECKING

from qpejax.core.lazy import lazy_exports

if TYPE_CHECKING:
    from qpejax.flows.cosine import Cosine
    from qpejax.flows.fitting import fit_flow, fit_gauss_newton
    from qpejax.flows.model import FlowModel
    from qpejax.flows.networks import IntegralNetwork, MonotoneNetwork
    from qpejax.flows.training import clipped_adam, cosine_adam
    from qpejax.flows.transforms import Affine, Bijector, Chain, Smooth, Spline

__all__ = [
    "Affine",
    "Bijector",
    "Chain",
    "Cosine",
    "FlowModel",
    "IntegralNetwork",
    "MonotoneNetwork",
    "Smooth",
    "Spline",
    "clipped_adam",
    "cosine_adam",
    "fit_flow",
    "fit_gauss_newton",
]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        ".cosine": ("Cosine",),
        ".fitting": ("fit_flow", "fit_gauss_newton"),
        ".model": ("FlowModel",),
        ".networks": ("IntegralNetwork", "MonotoneNetwork"),
        ".training": ("clipped_adam", "cosine_adam"),
        ".transforms": ("Affine", "Bijector", "Chain", "Smooth", "Spline"),
    },
)
