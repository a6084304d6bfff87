"""The pairs that the bivariate benchmarks run on, cause first."""

from functools import partial
from itertools import combinations, islice, product

import jax
import numpy as np

from benchmarks import harness
from benchmarks.real_tables import corpus
from qpejax import simulate
from qpejax.datasets import load_pairs

SYNTHETIC_SETS = ["AN", "AN-s", "LS", "LS-s", "MN-U", "SIM", "SIM-ln"]
PUBLIC_SETS = [
    *SYNTHETIC_SETS,
    "SIM-c",
    "SIM-G",
    "Tuebingen",
    "D4-s1",
    "D4-s2a",
    "D4-s2b",
    "D4-s2c",
]
TRAINING_SEED, TEST_SEED = 1, 2
SHORT, LONG = 1024, 16_384
PAIRS_A_TABLE = 6


def public_pairs(name, count=None):
    """Ids, causes and effects. Every method is antisymmetric, so the cause may go first."""
    pairs = load_pairs(name)[:count]
    oriented = [(p.x, p.y) if p.x_causes_y else (p.y, p.x) for p in pairs]
    return [p.id for p in pairs], [x for x, _ in oriented], [y for _, y in oriented]


def simulated_pairs(family, count, rows=1000):
    keys = jax.random.split(jax.random.key(0), count)
    drawn = jax.jit(jax.vmap(partial(simulate.pair, n=rows, family=family)))(keys)
    return list(range(1, count + 1)), list(np.asarray(drawn.cause)), list(np.asarray(drawn.effect))


def stress_pairs(family, count, seed):
    """Noise from 0.15 to 1.5, and 1,000 rows but for every third pair, which has 300."""
    keys = jax.random.split(jax.random.key(seed), count)
    scales = np.geomspace(0.15, 1.5, count, dtype=np.float32)
    drawn = jax.vmap(lambda k, s: simulate.pair(k, 1000, family=family, noise_scale=s))(
        keys, scales
    )
    rows = np.resize([1000, 1000, 300], count)
    causes, effects = (
        [column[:n] for column, n in zip(np.asarray(side), rows, strict=True)]
        for side in (drawn.cause, drawn.effect)
    )
    return list(range(1, count + 1)), causes, effects


def _related(table, tiers):
    numeric = table.select_dtypes("number")
    for earlier, later in combinations(tiers, 2):
        for names in product(earlier, later):
            if set(names) <= set(numeric):
                pair = numeric[list(names)].dropna()
                enough = len(pair) >= 100 and pair.nunique().min() > 10
                if enough and abs(pair.corr("spearman").iloc[0, 1]) > 0.2:
                    yield pair.to_numpy(float).T


def related_pairs():
    """The first few pairs of measurements in each table of the corpus that are correlated.

    The cause is in the earlier tier. In place of an id, each pair has its table's study.
    """
    found = [
        (study, *pair)
        for _, table, tiers, study in corpus()
        for pair in islice(_related(table, tiers), PAIRS_A_TABLE)
    ]
    return tuple(zip(*found, strict=True))


def rounded(columns):
    """To three significant digits."""
    return [np.array([float(f"{value:.3g}") for value in column]) for column in columns]


def pairs_of(name, count=None, rows=1000):
    if name in simulate.STRESS_FAMILIES:
        return stress_pairs(name, count, TEST_SEED)
    if name in simulate.PAIR_FAMILIES:
        return simulated_pairs(name, count, rows)
    return public_pairs(name, count)


def quick_sets():
    return ["AN"] if harness.has_data() else ["ANM"]


def run_padded(method, seed, causes, effects):
    """Each pair in turn, padded to one of two lengths, so that all sets share two compilations."""

    def run(x, y):
        size = SHORT if len(x) <= SHORT else max(LONG, len(x))
        padded = (np.pad(np.asarray(column, float), (0, size - len(x))) for column in (x, y))
        return method(jax.random.key(seed), *padded, mask=np.arange(size) < len(x))

    return jax.tree.map(lambda *leaves: np.stack(leaves), *map(run, causes, effects))
