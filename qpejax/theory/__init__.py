"""The paper's theory as functions of any differentiable model.

A model is a plain function of one point (x, y), where y is a scalar and x a scalar or a vector.
Like `jax.grad`, most functions here return another function of one point: batch it with `vmap`.
"""

from qpejax.theory.exact import (
    qpe_from_cdf,
    qpe_from_inverse,
    qpe_from_mechanism,
    qpe_from_quantile,
)
from qpejax.theory.fisher import FisherTerms, MonteCarlo, fisher_terms
from qpejax.theory.identifiability import Wronskians, wronskian, wronskian_test
from qpejax.theory.pde import mixed_pde_residual, score_pde_residual
from qpejax.theory.sufficiency import VarianceCondition, variance_condition
from qpejax.theory.variation import Variation, qpe_variation

__all__ = [
    "FisherTerms",
    "MonteCarlo",
    "VarianceCondition",
    "Variation",
    "Wronskians",
    "fisher_terms",
    "mixed_pde_residual",
    "qpe_from_cdf",
    "qpe_from_inverse",
    "qpe_from_mechanism",
    "qpe_from_quantile",
    "qpe_variation",
    "score_pde_residual",
    "variance_condition",
    "wronskian",
    "wronskian_test",
]
