"""Accuracy, AUDRC and time of each method, on the public pairs and the simulated families."""

import numpy as np

import qpejax
from benchmarks import harness
from benchmarks.pair_data import PUBLIC_SETS, SYNTHETIC_SETS, pairs_of, quick_sets, sweep_keyed
from qpejax import metrics, simulate
from qpejax.effects import fit_velocity

SIMULATED_PAIRS = 20


def kernel(key, x, y, *, mask=None):
    return qpejax.qpe_k(x, y, mask=mask)


def velocity(key, x, y, *, mask=None):
    """The direction in which the velocity model solves its PDE better (Xi et al. 2025)."""
    return qpejax.qpe_f(key, x, y, mask=mask, fit=fit_velocity, test=_lowest_loss)


def _lowest_loss(model, x, y, *, key, mask):
    return model.losses.min()


METHODS = {
    "qpe_k": kernel,
    "qpe_f": qpejax.qpe_f,
    "velocity": velocity,
    "direction": qpejax.direction,
}


def run(method, sets, seeds, arguments):
    results = harness.Results(f"bivariate_{method}", arguments)
    for name in harness.progress(sets, method):
        count = (
            2 if arguments.quick else SIMULATED_PAIRS if name in simulate.PAIR_FAMILIES else None
        )
        _, causes, effects = pairs_of(name, count)
        for seed in range(seeds if name in SYNTHETIC_SETS else 1):
            found, seconds = harness.timed(sweep_keyed, METHODS[method], seed, causes, effects)
            row = {
                "accuracy": metrics.accuracy(found, True),
                "audrc": metrics.audrc(found, True),
                "second_half": metrics.accuracy(found.score[len(causes) // 2 :], True),
                "seconds_a_pair": seconds / len(causes),  # With any compilation that the set needs.
                "failed": np.count_nonzero(found.status),
            }
            results.add(set=name, pairs=len(causes), key=seed, **row)
    results.show(results.frame().groupby("set", sort=False).mean())


def main():
    parser = harness.parser(__doc__)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--sets", nargs="+", default=[*PUBLIC_SETS, *simulate.PAIR_FAMILIES])
    arguments = parser.parse_args()
    for method in arguments.methods:
        seeds = 3 if method == "qpe_f" and not arguments.quick else 1
        run(method, quick_sets() if arguments.quick else arguments.sets, seeds, arguments)


if __name__ == "__main__":
    main()
