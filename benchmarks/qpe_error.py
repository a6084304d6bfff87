"""How close each estimator comes to the exact QPE of Y = X³ + (1 + tanh((X − 1)²))·U."""

import jax
import numpy as np

from benchmarks import harness
from qpejax.effects import fit_flow, fit_kernel, fit_velocity

ESTIMATORS = {
    "kernel": lambda key, x, y: fit_kernel(x, y),
    "velocity": fit_velocity,
    "flow": fit_flow,
}


def main():
    arguments = harness.parser(__doc__).parse_args()
    results = harness.Results("qpe_error", arguments)
    names = list(ESTIMATORS)[:1] if arguments.quick else ESTIMATORS
    for seed in harness.progress(range(1 if arguments.quick else 10), "samples"):
        x, noise = np.random.default_rng(seed).normal(size=(2, 1000))
        y = x**3 + (1 + np.tanh((x - 1) ** 2)) * noise
        exact = 3 * x**2 + 2 * (x - 1) / np.cosh((x - 1) ** 2) ** 2 * noise
        dense = (np.abs(x) < 1.5) & (np.abs(noise) < 1.5)
        for name in names:
            found = np.asarray(ESTIMATORS[name](jax.random.key(seed), x, y).check().qpe(x, y))
            results.add(
                estimator=name, seed=seed, rmse=np.sqrt(((found - exact)[dense] ** 2).mean())
            )
    results.show(results.frame().groupby("estimator")["rmse"].agg(["mean", "std"]))


if __name__ == "__main__":
    main()
