"""The weights that orient edges, as printed by `python -m benchmarks.fit_confidence`."""

from typing import NamedTuple

from qpejax.evidence.pooling import Blend, Weights


class OrientationWeights(NamedTuple):
    direction: Blend  # That an edge points this way, if the link is real.
    direct_effect: Weights  # Where the model fits: that it is a direct effect in this direction.


WEIGHTS = OrientationWeights(
    direction=Blend(
        fit={"markov": -12.4, "faint": -38.2, "contrary": -20.4, "explained": 7.4, "constant": 5.0},
        model={"asymmetry": 1.6, "shape": 0.5, "outcome": 0.3, "structure": 1.6, "margin": 1.6},
        real={
            "asymmetry": 1.31,
            "outcome": 1.2,
            "balance": 1.99,
            "dependence": -3.35,
            "lattice": 0.38,
            "gaps": -0.49,
            "measured": 1.16,
            "binary": -1.14,
            "category": -0.55,
            "range": -0.79,
            "distinct": -1.63,
        },
    ),
    direct_effect={
        "constant": 0.4,
        "asymmetry": 2.1,
        "shape": 0.4,
        "outcome": 0.7,
        "structure": 0.3,
        "discounted_margin": 2.0,
        "weakness": -3.9,
        "proxies": -2.4,
    },
)
