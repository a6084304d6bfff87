"""The weights that orient edges, as printed by `python -m benchmarks.fit_confidence`."""

from typing import NamedTuple

from qpejax.pairs.pooling import Blend, Weights


class OrientationWeights(NamedTuple):
    direction: Blend  # That an edge points this way, if the link is real.
    direct_effect: Weights  # Where the model fits: that it is a direct effect in this direction.


WEIGHTS = OrientationWeights(
    direction=Blend(
        fit={"markov": -7.6, "faint": -80.0, "explained": 4.1, "constant": 6.4},
        model={"asymmetry": 1.5, "shape": 0.44, "outcome": 0.82, "structure": 0.53, "margin": 2.56},
        real={
            "asymmetry": 1.21,
            "outcome": 0.78,
            "balance": 1.8,
            "dependence": -4.68,
            "lattice": 0.35,
            "gaps": -0.91,
            "measured": 0.93,
            "binary": -1.26,
            "category": -0.69,
            "range": -0.95,
            "distinct": -1.87,
        },
    ),
    direct_effect={
        "constant": 0.45,
        "asymmetry": 2.58,
        "shape": 0.08,
        "outcome": 1.7,
        "structure": 0.32,
        "discounted_margin": 1.62,
        "weakness": -6.39,
        "proxies": -2.68,
    },
)
