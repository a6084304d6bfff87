"""Peak memory on large inputs, each case in a process of its own."""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import jax
import numpy as np

import qpejax
from benchmarks import harness, systems


def peak_megabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e6


def chain(rows, columns):
    data = np.random.default_rng(0).standard_normal((rows, columns), np.float32)
    for column in range(1, columns):
        data[:, column] = 0.5 * data[:, column] + np.sin(2 * data[:, column - 1])
    return data


def wide_case(rows, columns):
    data, truth, _ = systems.linear_gaussian(0, columns, 2, rows)
    graph = qpejax.causal_graph(data)
    links = np.asarray(graph.check().adjacency | graph.adjacency.T)
    wrong = (links != (truth | truth.T)).sum() // 2
    return footprint(data) | {"wrong_links": f"{wrong} of {truth.sum()}"}


def graph_case(rows, columns, dtype=np.float32, transform=None):
    data = chain(rows, columns).astype(dtype, copy=False)
    function = qpejax.causal_graph if transform is None else transform(qpejax.causal_graph)
    function(data).check()
    return footprint(data)


def sweep_case(pairs, rows):
    random = np.random.default_rng(0)
    x, y = (random.standard_normal((pairs, rows), np.float32) for _ in range(2))
    qpejax.sweep(qpejax.qpe_k, x, y).check()
    return footprint(x, y)


def footprint(*inputs):
    return {
        "input_megabytes": sum(array.nbytes for array in inputs) / 1e6,
        "peak_megabytes": peak_megabytes(),
    }


def main():
    arguments = harness.parser(__doc__).parse_args()
    results = harness.Results("scale", arguments)
    cases = [
        ("causal_graph", wide_case, 1000, 1000),
        ("causal_graph, float64 input", partial(graph_case, dtype=np.float64), 1_000_000, 20),
        ("jit(causal_graph)", partial(graph_case, transform=jax.jit), 1_000_000, 20),
        ("sweep(qpe_k)", sweep_case, 100_000, 1000),
    ]
    if arguments.quick:
        cases = [("sweep(qpe_k)", sweep_case, 20, 100)]
    for name, case, *shape in harness.progress(cases, "cases"):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            results.add(
                case=name, shape="{} × {}".format(*shape), **process.submit(case, *shape).result()
            )
    results.show()


if __name__ == "__main__":
    main()
