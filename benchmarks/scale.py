"""Time and peak memory on large inputs, each case in a process of its own."""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor

import jax
import numpy as np

import qpejax
from benchmarks import harness, numpy_baselines
from benchmarks.speed import standardized


def peak_megabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def chain(rows, columns):
    data = np.random.default_rng(0).standard_normal((rows, columns), np.float32)
    for column in range(1, columns):
        data[:, column] = 0.5 * data[:, column] + np.sin(2 * data[:, column - 1])
    return data


def graph_case(rows, columns):
    data = chain(rows, columns)
    program, compiling = harness.timed(jax.jit(qpejax.causal_graph).lower(data).compile)
    graph, seconds = harness.timed(program, data)
    shd = qpejax.metrics.shd(graph.check(), np.eye(columns, k=1, dtype=bool))
    return {
        "seconds": seconds,
        "compile_seconds": compiling,
        "peak_megabytes": peak_megabytes(),
        "shd": shd.item(),
    }


def sweep_case(pairs, rows):
    random = np.random.default_rng(0)
    x, y = (random.standard_normal((pairs, rows), np.float32) for _ in range(2))
    result, first = harness.timed(qpejax.sweep, qpejax.qpe_k, x, y)
    result.check()
    inputs = (x.nbytes + y.nbytes) / 1e6
    return {
        "seconds": first,
        "peak_megabytes": peak_megabytes(),
        "input_megabytes": inputs,
    }


def numpy_case(rows, columns):
    data = standardized(chain(rows, columns), 0)
    return {"seconds": harness.timed(numpy_baselines.fico_order, data)[1]}


def main():
    arguments = harness.parser(__doc__).parse_args()
    results = harness.Results("scale", arguments)
    cases = [
        ("NumPy ordering", numpy_case, 1000, 20),
        ("causal_graph", graph_case, 100_000, 20),
        ("causal_graph", graph_case, 1_000_000, 20),
        ("sweep(qpe_k)", sweep_case, 100_000, 1000),
    ]
    if arguments.quick:
        cases = [("causal_graph", graph_case, 200, 3), ("sweep(qpe_k)", sweep_case, 20, 100)]
    for name, case, *shape in harness.progress(cases, "cases"):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            results.add(
                case=name, shape="{} × {}".format(*shape), **process.submit(case, *shape).result()
            )
    results.show()


if __name__ == "__main__":
    main()
