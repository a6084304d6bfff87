"""Data sets a second through `sweep` and in a plain loop, on whatever devices JAX finds.

Also the time of `jit(vmap(f))` over that of the loop, on an idle machine and on a busy one.
"""

import contextlib
import os
import statistics
import subprocess
import sys
from functools import partial

import jax
import numpy as np

import qpejax
from benchmarks import harness


def loop(function, *batches):
    return [jax.block_until_ready(function(*item)) for item in zip(*batches, strict=True)]


@contextlib.contextmanager
def busy_machine():
    """Another process spins on each core."""
    spin = [sys.executable, "-c", f"import os\nwhile os.getppid() == {os.getpid()}: pass"]
    others = [subprocess.Popen(spin) for _ in range(os.cpu_count())]
    try:
        yield
    finally:
        for other in others:
            other.kill()
            other.wait()


def vmap_over_loop(function, batches, repeats):
    mapped = jax.jit(jax.vmap(function))
    jax.block_until_ready(mapped(*batches))

    def ratio():
        return harness.timed(mapped, *batches)[1] / harness.timed(loop, function, *batches)[1]

    idle = statistics.median(ratio() for _ in range(repeats))
    with busy_machine():
        busy = statistics.median(ratio() for _ in range(repeats))
    return {"vmap_over_loop": idle, "on_a_busy_machine": busy}


def main():
    parser = harness.parser(__doc__)
    parser.add_argument(
        "--scale", type=int, default=1, help="multiply the batches, for accelerators"
    )
    arguments = parser.parse_args()
    results = harness.Results("throughput", arguments)
    random, rows = np.random.default_rng(0), 100 if arguments.quick else 1000
    repeats = 1 if arguments.quick else 3

    def pairs(count):
        x, noise = random.standard_normal((2, count, rows), np.float32)
        return x, np.sin(2 * x) + 0.3 * noise

    def keyed_pairs(count):
        return jax.random.split(jax.random.key(0), count), *pairs(count)

    def tables(count):
        data = random.standard_normal((count, rows, 20), np.float32)
        data[..., 1:] += np.sin(2 * data[..., :-1])
        return (data,)

    cases = [
        (qpejax.qpe_k, pairs, 8 if arguments.quick else 4000),
        (qpejax.qpe_f, keyed_pairs, 8),
        (qpejax.cvel, pairs, 64),
        (qpejax.direction, keyed_pairs, 8),
        (qpejax.fico, tables, 8),
        (qpejax.causal_graph, tables, 4),
    ]
    for function, make, count in harness.progress(
        cases[:1] if arguments.quick else cases, "methods"
    ):
        count *= arguments.scale
        run = partial(qpejax.sweep, function, progress=False)
        batches = make(count)
        seconds, compiling = harness.warm_and_cold(run, *batches, repeats=1)
        loop(function, *(batch[:1] for batch in batches))
        looping = harness.timed(loop, function, *batches)[1]
        results.add(
            function=function.__name__,
            batch=count,
            per_second=count / seconds,
            loop_per_second=count / looping,
            compile_seconds=compiling,
            **(vmap_over_loop(function, batches, repeats) if make is not tables else {}),
        )
    results.show()


if __name__ == "__main__":
    main()
