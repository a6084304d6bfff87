"""Pairs and graphs with known truth. Every simulator takes a key and composes with `jit` and
`vmap`. They re-create the paper's families from its description, so samples differ from its own.
"""

from qpejax.simulate.dags import erdos_renyi, scale_free
from qpejax.simulate.pairs import PAIR_FAMILIES, STRESS_FAMILIES, SimulatedPair, pair
from qpejax.simulate.systems import SYSTEM_FAMILIES, SimulatedSystem, system

__all__ = [
    "PAIR_FAMILIES",
    "STRESS_FAMILIES",
    "SYSTEM_FAMILIES",
    "SimulatedPair",
    "SimulatedSystem",
    "erdos_renyi",
    "pair",
    "scale_free",
    "system",
]
