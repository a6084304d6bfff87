"""By how much dependent rows overstate the evidence for a link."""

from typing import Any

import numpy as np
from jaxtyping import Float

from qpejax.core.linalg import matmul


def variance_inflation(
    relatives: Any, first: Float[Any, "k d"], second: Float[Any, "k d"]
) -> Float[Any, "d d"]:
    """1 + m·Σₖ ρᵢ(k)·ρⱼ(k), for NumPy or JAX arrays.

    Each row has m `relatives` of each kind k. Column i correlates with itself in those by ρᵢ(k).
    For the rest of a row's group this is Kish's design effect, and for the two rows that lie k
    steps away it is Bartlett's factor.
    """
    product = np.matmul if isinstance(first, np.ndarray) else matmul
    return 1 + relatives * product(first.T, second)


def thinned_inflation(inflation: Any, share: Any) -> Any:
    """For a sample with that share of the rows, which keeps that share of each row's relatives."""
    return 1 + (inflation - 1) * share
