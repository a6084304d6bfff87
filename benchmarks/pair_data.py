"""The pairs that the bivariate benchmarks run on, cause first."""

from functools import partial

import jax
import numpy as np

import qpejax
from benchmarks import harness
from qpejax import simulate
from qpejax.datasets import load_pairs

SYNTHETIC_SETS = ["AN", "AN-s", "LS", "LS-s", "MN-U", "SIM", "SIM-ln"]
PUBLIC_SETS = [*SYNTHETIC_SETS, "Tuebingen", "D4-s1", "D4-s2a"]


def public_pairs(name, count=None):
    """Ids, causes and effects. Every method is antisymmetric, so the cause may go first."""
    pairs = load_pairs(name)[:count]
    oriented = [(p.x, p.y) if p.x_causes_y else (p.y, p.x) for p in pairs]
    return [p.id for p in pairs], [x for x, _ in oriented], [y for _, y in oriented]


def simulated_pairs(family, count, rows=1000):
    keys = jax.random.split(jax.random.key(0), count)
    drawn = jax.jit(jax.vmap(partial(simulate.pair, n=rows, family=family)))(keys)
    return list(range(1, count + 1)), list(np.asarray(drawn.cause)), list(np.asarray(drawn.effect))


def pairs_of(name, count=None, rows=1000):
    if name in simulate.PAIR_FAMILIES:
        return simulated_pairs(name, count, rows)
    return public_pairs(name, count)


def quick_sets():
    return ["AN"] if harness.has_data() else ["ANM"]


def sweep_keyed(method, seed, causes, effects):
    keys = jax.random.split(jax.random.key(seed), len(causes))
    return qpejax.sweep(method, keys, causes, effects, progress=False)
