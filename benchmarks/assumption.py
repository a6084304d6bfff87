"""The level and the power of `qpe_test` and `score_test`, and their verdicts on Tuebingen."""

from collections import Counter
from functools import partial

import numpy as np

import qpejax
from benchmarks import harness
from benchmarks.pair_data import public_pairs
from qpejax import span

ALPHA, SEED = 0.05, 7  # The test was designed on other seeds, and on pairs 1 to 50.
SETS = ["AN", "AN-s", "LS", "LS-s", "MN-U"]
NOISES = {
    "normal": lambda random, shape: random.normal(size=shape),
    "t": lambda random, shape: random.standard_t(3, shape),
    "skewed": lambda random, shape: random.exponential(size=shape),
    "bimodal": lambda random, shape: random.choice([-1, 1], shape) + random.normal(0, 0.3, shape),
    "rounded noise": lambda random, shape: random.normal(size=shape).round(),
}
# Rows, causes, whether the noise is additive, and samples.
SETTINGS = {
    "1,000 rows": (1000, 1, False, 100),
    "200 rows": (200, 1, False, 100),
    "10,000 rows": (10_000, 1, False, 20),
    "additive": (1000, 1, True, 100),
    "3 causes": (1000, 3, False, 40),
}


def true_models(random, samples, rows, causes, additive):
    """Each sample has a curve of its own. Several causes interact."""
    x = random.normal(size=(samples, rows, causes))
    rate, first = random.uniform(0.5, 2, (samples, 1)), x[..., 0]
    mean = np.sin(2 * rate * first) + rate * first + (first[..., None] * x[..., 1:]).sum(2) / 2
    scale = 0.3 if additive else 0.3 * np.exp(0.4 * np.sin(rate * first + 1) + 0.2 * x[..., -1])
    for name, noise in NOISES.items():
        yield name, x, mean + scale * noise(random, mean.shape)
    yield "rounded y", x, np.round(2 * (mean + scale * random.normal(size=mean.shape)))
    yield "independent", np.exp(x), random.exponential(size=mean.shape)


def level(arguments):
    results, random = harness.Results("assumption_level", arguments), np.random.default_rng(SEED)
    settings = {"quick": (200, 1, False, 4)} if arguments.quick else SETTINGS
    for setting, (rows, causes, additive, samples) in harness.progress(settings.items(), "level"):
        test = partial(span.score_test, basis=span.polynomial_basis(0 if additive else 1))
        for name, x, y in true_models(random, samples, rows, causes, additive):
            found = qpejax.sweep(test, x, y, progress=False)
            rejected, void = int((found.p_value < ALPHA).sum()), np.count_nonzero(found.status)
            results.add(setting=setting, noise=name, samples=samples, rejected=rejected, void=void)
    results.show()


def pairs_without_a_direction(samples=200, rows=1000):
    random = np.random.default_rng(SEED)
    x, u, v = random.normal(size=(3, samples, rows))
    angle = random.uniform(0, 2 * np.pi, x.shape)
    yield "linear Gaussian", x, x + u
    yield "ring", np.cos(angle) + 0.1 * u, np.sin(angle) + 0.1 * v
    yield "two lines", x, np.where(v > 0, 2, -0.5) * x + 0.3 * u
    yield "hidden cause", x + 0.6 * u, x**2 + 0.3 * v


def verdicts(arguments):
    """The cause comes first, so "x->y" is right."""
    results = harness.Results("assumption_verdicts", arguments)
    cases = [(name, *(side[50:] for side in public_pairs(name)[1:])) for name in SETS]
    cases += [*pairs_without_a_direction(), ("Tuebingen", *public_pairs("Tuebingen")[1:])]
    for name, causes, effects in harness.progress(cases, "verdicts"):
        found = qpejax.sweep(qpejax.qpe_test, causes, effects, progress=False)
        counts = Counter(found.verdict(ALPHA).tolist())
        words = {word: counts[word] for word in ("x->y", "y->x", "both", "neither")}
        results.add(set=name, pairs=len(causes), **words, void=counts[""])
    results.show()


if __name__ == "__main__":
    harness.run_parts(__doc__, [verdicts, level], quick=level)
