"""Peak memory on large inputs, each case in a process of its own, and how time grows with rows."""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import jax
import numpy as np

import qpejax
from benchmarks import harness, numpy_baselines
from benchmarks.speed import standardized


def peak_megabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def chain(rows, columns):
    data = np.random.default_rng(0).standard_normal((rows, columns), np.float32)
    for column in range(1, columns):
        data[:, column] = 0.5 * data[:, column] + np.sin(2 * data[:, column - 1])
    return data


def graph_case(rows, columns, dtype=np.float32, transform=None):
    data = chain(rows, columns).astype(dtype, copy=False)
    function = qpejax.causal_graph if transform is None else transform(qpejax.causal_graph)
    graph, seconds = harness.timed(function, data)
    shd = qpejax.metrics.shd(graph.check(), np.eye(columns, k=1, dtype=bool))
    return footprint(seconds, data) | {"shd": shd.item()}


def sweep_case(pairs, rows):
    random = np.random.default_rng(0)
    x, y = (random.standard_normal((pairs, rows), np.float32) for _ in range(2))
    result, seconds = harness.timed(qpejax.sweep, qpejax.qpe_k, x, y)
    result.check()
    return footprint(seconds, x, y)


def footprint(seconds, *inputs):
    return {
        "first_call_seconds": seconds,
        "input_megabytes": sum(array.nbytes for array in inputs) / 1e6,
        "peak_megabytes": peak_megabytes(),
    }


def memory(arguments):
    results = harness.Results("scale", arguments)
    cases = [
        ("causal_graph", graph_case, 100_000, 20),
        ("causal_graph", graph_case, 1_000_000, 20),
        ("causal_graph, float64 input", partial(graph_case, dtype=np.float64), 1_000_000, 20),
        ("jit(causal_graph)", partial(graph_case, transform=jax.jit), 1_000_000, 20),
        ("sweep(qpe_k)", sweep_case, 100_000, 1000),
    ]
    if arguments.quick:
        cases = [("sweep(qpe_k)", sweep_case, 20, 100), ("causal_graph", graph_case, 200, 3)]
    for name, case, *shape in harness.progress(cases, "cases"):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            results.add(
                case=name, shape="{} × {}".format(*shape), **process.submit(case, *shape).result()
            )
    results.show()


def growth(arguments):
    """The short calls surround the long one, so that a drift in the machine's speed hits both."""
    results = harness.Results("growth", arguments)
    sizes, columns = ((100, 200, 200), 3) if arguments.quick else ((1000, 100_000, 1_000_000), 20)
    tiny, short, long = (chain(rows, columns) for rows in sizes)

    def seconds(data):
        return harness.timed(qpejax.causal_graph, data)[1]

    for data in short, long:
        seconds(data)  # Compile.
    baseline = harness.timed(numpy_baselines.fico_order, standardized(tiny, 0))[1]
    calls = [seconds(data) for data in [short] * 5 + [long] + [short] * 5]
    times = baseline, np.mean(calls[:5] + calls[6:]), calls[5]
    names = "NumPy ordering", "causal_graph", "causal_graph"
    for name, rows, time, above in zip(names, sizes, times, (np.nan, *times[:2]), strict=True):
        results.add(
            case=name, shape=f"{rows} × {columns}", seconds=time, times_the_row_above=time / above
        )
    results.show()


def main():
    arguments = harness.parser(__doc__).parse_args()
    memory(arguments)  # First, since a child process inherits its parent's peak.
    growth(arguments)


if __name__ == "__main__":
    main()
