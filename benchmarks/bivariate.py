"""Accuracy and AUDRC of the paper's methods, on the public pairs and the simulated families."""

import numpy as np

import qpejax
from benchmarks import harness
from benchmarks.pair_data import PUBLIC_SETS, pairs_of, quick_sets, run_padded
from qpejax import metrics, simulate
from qpejax.datasets import load_pairs

SIMULATED_PAIRS = {
    **dict.fromkeys(simulate.PAIR_FAMILIES, 20),
    **dict.fromkeys(simulate.STRESS_FAMILIES, 60),
}
METHODS = {
    "qpe_k": lambda key, x, y, mask: qpejax.qpe_k(x, y, mask=mask),
    "qpe_f": qpejax.qpe_f,
    "cvel": lambda key, x, y, mask: qpejax.cvel(x, y, mask=mask),
    "direction": qpejax.direction,
}


def run(method, sets, arguments):
    results = harness.Results(f"bivariate_{method}", arguments)
    for name in harness.progress(sets, method):
        _, causes, effects = pairs_of(name, 2 if arguments.quick else SIMULATED_PAIRS.get(name))
        found = run_padded(METHODS[method], 0, causes, effects)
        results.add(
            set=name,
            pairs=len(causes),
            accuracy=metrics.accuracy(found, True),
            audrc=metrics.audrc(found, True),
            second_half=metrics.accuracy(found.score[len(causes) // 2 :], True),
            failed=np.count_nonzero(found.status),
        )
    results.show()


def weighted(methods, arguments):
    results, (_, *sides) = harness.Results("tuebingen", arguments), pairs_of("Tuebingen")
    weights = [pair.weight for pair in load_pairs("Tuebingen")]
    for method in methods:
        found = run_padded(METHODS[method], 0, *sides)
        plain, by_weight = (metrics.accuracy(found, True, weights=each) for each in (None, weights))
        results.add(method=method, unweighted=plain, weighted=by_weight)
    results.show()


def main():
    parser = harness.parser(__doc__)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--sets", nargs="+", default=[*PUBLIC_SETS, *SIMULATED_PAIRS])
    parser.add_argument("--weighted", action="store_true", help="Tuebingen alone, with its weights")
    arguments = parser.parse_args()
    if arguments.weighted:
        return weighted(arguments.methods, arguments)
    if arguments.quick:  # `direction` has its own quick run, in `direction_terms`.
        arguments.methods, arguments.sets = ["qpe_k", "cvel"], quick_sets()
    for method in arguments.methods:
        run(method, arguments.sets, arguments)
    return None


if __name__ == "__main__":
    main()
