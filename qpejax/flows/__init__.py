"""Conditional monotone flows: transforms, optimizers, and the model that they make."""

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
