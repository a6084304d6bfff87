"""Run `direction` on every public and training pair, and store its terms for the pooling fit."""

import numpy as np

import qpejax
from benchmarks import harness, training_pairs
from benchmarks.pair_data import PUBLIC_SETS, pairs_of, quick_sets, sweep_keyed

PAIRS_A_FAMILY = 60


def simulated(family, count):
    causes, effects = zip(
        *(training_pairs.draw(family, seed) for seed in range(count)), strict=True
    )
    return list(range(1, count + 1)), list(causes), list(effects)


def main():
    arguments = harness.parser(__doc__).parse_args()
    results = harness.Results("direction_terms", arguments)
    families = {each.__name__: each for each in training_pairs.CAUSAL + training_pairs.UNDECIDABLE}
    names = quick_sets() if arguments.quick else [*PUBLIC_SETS, *families]
    for name in harness.progress(names, "sets"):
        if name in families:
            ids, causes, effects = simulated(families[name], PAIRS_A_FAMILY)
        else:
            ids, causes, effects = pairs_of(name, 2 if arguments.quick else None)
        found = sweep_keyed(qpejax.direction, 0, causes, effects).check()
        columns = {"identifiability": found.identifiability, **found.terms}
        for index, pair in enumerate(ids):
            values = {column: np.asarray(values)[index] for column, values in columns.items()}
            results.add(set=name, pair=pair, **values)
    results.show(results.frame().groupby("set", sort=False).median().drop(columns="pair"))


if __name__ == "__main__":
    main()
