"""The paper's QPE-f grid, transform × depth × test, shrunk to a size that two cores can finish."""

from functools import partial
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks import harness
from benchmarks.pair_data import pairs_of, quick_sets
from benchmarks.published import TRANSFORMS, make_test
from qpejax.flows import Chain, cosine_adam, fit_flow

WIDTHS = (16, 16)
SHRUNK = {"RQS": {}, "MNN": {"inner": WIDTHS}, "UMNN": {"inner": WIDTHS, "nodes": 8}}
TESTS = [
    ("polynomial", 0),
    ("polynomial", 1),
    ("polynomial", 2),
    ("low_rank", 2),
    ("unconstrained", 0),
]
KEY = jax.random.key(0)


@partial(jax.jit, static_argnums=(0, 1))
def effect_at_samples(transform, steps, x, y):
    training = {"learning_rate": 0.01, "weight_decay": 1e-3, "optimizer": cosine_adam}
    return fit_flow(KEY, x, y, transform=transform, steps=steps, detrend=False, **training).qpe(
        x, y
    )


@partial(jax.jit, static_argnums=(0, 1))
def residual(test, steps, effect, x, y):
    return make_test(*test, hidden=WIDTHS, steps=steps)(lambda *_: effect, x, y, key=KEY)


def main():
    arguments = harness.parser(__doc__).parse_args()
    results = harness.Results("tuning", arguments)
    name, pairs, rows, steps = (
        (quick_sets()[0], 1, 50, 5) if arguments.quick else ("SIM", 20, 500, 300)
    )
    grid = [("RQS", 1)] if arguments.quick else list(product(TRANSFORMS, (1, 2)))
    _, causes, effects = pairs_of(name, pairs)
    ways = [
        (jnp.asarray(a[:rows]), jnp.asarray(b[:rows]))
        for x, y in zip(causes, effects, strict=True)
        for a, b in ((x, y), (y, x))
    ]
    for kind, depth in harness.progress(grid, "flows"):
        transform = Chain([TRANSFORMS[kind](hidden=WIDTHS, **SHRUNK[kind])] * depth)
        fitted = [effect_at_samples(transform, steps, *way) for way in ways]
        row = {"transform": kind, "depth": depth}
        for test in TESTS[:1] if arguments.quick else TESTS:
            found = np.array(
                [residual(test, steps, e, *way) for e, way in zip(fitted, ways, strict=True)]
            )
            row["{} {}".format(*test)] = np.mean(found[1::2] > found[::2])
        results.add(**row)
    results.show()


if __name__ == "__main__":
    main()
