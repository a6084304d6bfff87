"""QPE-f by the published recipe, with MNN and a linear basis, or with the paper's choice for a set.

`published_configurations.csv` quotes the configuration that the paper picked for each set.
"""

from functools import partial
from pathlib import Path

import jax
import pandas as pd

import qpejax
from benchmarks import harness
from benchmarks.pair_data import pairs_of, quick_sets
from qpejax.flows import Chain, IntegralNetwork, MonotoneNetwork, Spline
from qpejax.span import neural_test, polynomial_basis

TRANSFORMS = {"RQS": Spline, "MNN": MonotoneNetwork, "UMNN": IntegralNetwork}


def make_test(test, size, **options):
    if test == "polynomial":
        return partial(neural_test, basis=polynomial_basis(size), **options)
    return partial(neural_test, form=test, rank=max(size, 1), **options)


def main():
    parser = harness.parser(__doc__)
    parser.add_argument("--set", default="SIM")
    parser.add_argument("--pairs", type=int, default=30)
    parser.add_argument("--tuned", action="store_true", help="use the paper's choice for the set")
    arguments = parser.parse_args()
    name, count, rows = (
        (quick_sets()[0], 1, 30) if arguments.quick else (arguments.set, arguments.pairs, None)
    )
    choice = {"transform": "MNN", "depth": 1, "test": "polynomial", "size": 1}
    if arguments.tuned:
        choice = pd.read_csv(
            Path(__file__).with_name("published_configurations.csv"), index_col="set"
        ).loc[name]
    method = partial(
        qpejax.qpe_f,
        preset="published",
        transform=Chain([TRANSFORMS[choice["transform"]]()] * choice["depth"]),
        test=make_test(choice["test"], choice["size"]),
    )
    results = harness.Results(f"published_{name}{'_tuned' * arguments.tuned}", arguments)
    for pair, x, y in harness.progress(list(zip(*pairs_of(name, count), strict=True)), name):
        found = method(jax.random.key(pair), x[:rows], y[:rows])
        results.add(pair=pair, score=found.score, right=found.score > 0, status=found.status)
    results.show(results.frame()[["right"]].agg(["mean", "sem", "count"]))


if __name__ == "__main__":
    main()
