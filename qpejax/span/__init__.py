"""Bases of functions of y, and tests of whether a QPE lies in their span.

A test is called as `test(model, x, y, key=, mask=)` and gives a residual on the standardized
scale. Any test takes any model. `score_test` differs: it fits its own, and gives a p-value.
"""

from typing import TYPE_CHECKING

from qpejax.core.lazy import lazy_exports

if TYPE_CHECKING:
    from qpejax.span.bases import polynomial_basis, published_basis, select_basis
    from qpejax.span.grids import grid_test, quantile_test
    from qpejax.span.least_squares import least_squares_residual, project_onto_span
    from qpejax.span.neural import neural_test
    from qpejax.span.score import ScoreTest, score_test
    from qpejax.span.splines import spline_test

__all__ = [
    "ScoreTest",
    "grid_test",
    "least_squares_residual",
    "neural_test",
    "polynomial_basis",
    "project_onto_span",
    "published_basis",
    "quantile_test",
    "score_test",
    "select_basis",
    "spline_test",
]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        ".bases": ("polynomial_basis", "published_basis", "select_basis"),
        ".grids": ("grid_test", "quantile_test"),
        ".least_squares": ("least_squares_residual", "project_onto_span"),
        ".neural": ("neural_test",),
        ".score": ("ScoreTest", "score_test"),
        ".splines": ("spline_test",),
    },
)
