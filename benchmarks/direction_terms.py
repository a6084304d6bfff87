"""Run `direction` on every public and training pair, and store its terms for the pooling fit."""

import pandas as pd

import qpejax
from benchmarks import harness, training_pairs
from benchmarks.pair_data import (
    PUBLIC_SETS,
    TEST_SEED,
    TRAINING_SEED,
    pairs_of,
    quick_sets,
    run_padded,
    stress_pairs,
)
from qpejax.simulate import STRESS_FAMILIES

PAIRS_A_FAMILY = 60


def every_set():
    for name in PUBLIC_SETS:
        yield name, pairs_of(name)
    for family in training_pairs.FAMILIES:
        drawn = [training_pairs.draw(family, seed) for seed in range(PAIRS_A_FAMILY)]
        yield family.__name__, (range(1, PAIRS_A_FAMILY + 1), *zip(*drawn, strict=True))
    for family in STRESS_FAMILIES:
        yield f"{family} training", stress_pairs(family, 2 * PAIRS_A_FAMILY, TRAINING_SEED)
        yield family, stress_pairs(family, PAIRS_A_FAMILY, TEST_SEED)


def main():
    arguments = harness.parser(__doc__).parse_args()
    results = harness.Results("direction_terms", arguments)
    sets = [(name, pairs_of(name, 2)) for name in quick_sets()] if arguments.quick else every_set()
    tables = []
    for name, (ids, causes, effects) in harness.progress(sets, "sets"):
        found = run_padded(qpejax.direction, 0, causes, effects).check()
        columns = {"identifiability": found.identifiability, **found.terms}
        tables.append(pd.DataFrame({"set": name, "pair": ids, **columns}))
        pd.concat(tables).to_csv(results.path, index=False, float_format="%.5g")
    results.show(pd.concat(tables).groupby("set", sort=False).median().drop(columns="pair"))


if __name__ == "__main__":
    main()
