"""Bases of functions of y, and tests of whether a QPE lies in their span."""

from qpejax.span.bases import polynomial_basis, published_basis, select_basis
from qpejax.span.least_squares import least_squares_residual, project_onto_span

__all__ = [
    "least_squares_residual",
    "polynomial_basis",
    "project_onto_span",
    "published_basis",
    "select_basis",
]
