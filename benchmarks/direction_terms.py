"""Store what `direction` measures on every public, real and training pair, for the pooling fit."""

from functools import partial

import jax
import pandas as pd

from benchmarks import harness, training_pairs
from benchmarks.pair_data import (
    PUBLIC_SETS,
    SYNTHETIC_SETS,
    TEST_SEED,
    TRAINING_SEED,
    pairs_of,
    quick_sets,
    related_pairs,
    rounded,
    run_padded,
    stress_pairs,
)
from qpejax.core.inputs import as_pair
from qpejax.core.padding import on_host, with_spare_rows
from qpejax.pairs.pooled import measure_pair
from qpejax.simulate import PAIR_FAMILIES, STRESS_FAMILIES

PAIRS_A_FAMILY = 60
FEW_PAIRS = 20

_measure_pair = jax.jit(measure_pair)


def measure(key, x, y, mask):
    return _measure_pair(*with_spare_rows(*as_pair(*on_host(x, y, mask))))[0]


def rounded_pairs(name):
    ids, causes, effects = (field[-FEW_PAIRS:] for field in pairs_of(name))
    return ids, rounded(causes), rounded(effects)


def drawn_pairs(family):
    drawn = [training_pairs.draw(family, seed) for seed in range(PAIRS_A_FAMILY)]
    return range(1, PAIRS_A_FAMILY + 1), *zip(*drawn, strict=True)


SETS = {
    "related": related_pairs,
    **{name: partial(pairs_of, name) for name in PUBLIC_SETS},
    **{f"{name} rounded": partial(rounded_pairs, name) for name in SYNTHETIC_SETS},
    **{family.__name__: partial(drawn_pairs, family) for family in training_pairs.FAMILIES},
    **{
        name + suffix: partial(stress_pairs, name, PAIRS_A_FAMILY, seed)
        for name in STRESS_FAMILIES
        for suffix, seed in ((" training", TRAINING_SEED), ("", TEST_SEED))
    },
    **{name: partial(pairs_of, name, FEW_PAIRS) for name in PAIR_FAMILIES},
}


def as_table(name, ids, found):
    columns = {"identifiability": found.identifiability, "measured": found.measured}
    return pd.DataFrame({"set": name, "pair": ids, **columns, **found.tests, **found.terms})


def main():
    parser = harness.parser(__doc__)
    parser.add_argument("--sets", nargs="+", choices=SETS, help="run these, and keep the others")
    arguments = parser.parse_args()
    results, tables = harness.Results("direction_terms", arguments), {}
    if arguments.sets:
        tables.update(iter(harness.stored("direction_terms").groupby("set", sort=False)))
    names = quick_sets() if arguments.quick else arguments.sets or SETS
    for name in harness.progress(names, "sets"):
        ids, causes, effects = pairs_of(name, 2) if arguments.quick else SETS[name]()
        tables[name] = as_table(name, ids, run_padded(measure, 0, causes, effects))
        pd.concat(tables.values()).to_csv(results.path, index=False, float_format="%.4g")
    table = pd.concat(tables.values()).drop(columns="pair")
    results.show(table.groupby("set", sort=False).median())


if __name__ == "__main__":
    main()
