"""Peak memory on large inputs, each case in a process of its own, and the time of subgroups."""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import jax
import numpy as np
import pandas as pd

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


def discover_case(rows, columns):
    table = pd.DataFrame(chain(rows, columns).astype(float)).add_prefix("x")
    qpejax.discover(table)
    return footprint(table.to_numpy())


def what_if_case(rows, columns):
    """The effect of the last column but one on the last, adjusted for all others."""
    table = pd.DataFrame(chain(rows, columns).astype(float)).add_prefix("x")
    *covariates, cause, outcome = table
    qpejax.what_if(table, cause, outcome, adjust=covariates)
    return footprint(table.to_numpy())


def counts_case(*_):
    units = np.array([3, 2, 2, 3]) * 100_000
    table = pd.DataFrame({"x": [0, 0, 1, 1], "y": [0, 1, 0, 1], "units": units})
    qpejax.what_if(table, "x", "y", adjust=[], counts="units")
    return footprint(table.to_numpy())


def subgroup_seconds(rows, levels):
    """Of `what_if`, once compiled."""
    table = pd.DataFrame(chain(rows, 5)).add_prefix("x")
    table = table.assign(x3=table.x3 > 0, site=np.random.default_rng(1).integers(0, levels, rows))
    by = {"by": "site", "categorical": ["site"]} if levels > 1 else {}
    ask = partial(qpejax.what_if, table, "x3", "x4", adjust=["x0", "x1", "x2"], **by)
    return harness.warm_and_cold(ask)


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


def time_subgroups(results):
    times = {levels: subgroup_seconds(50_000, levels) for levels in (1, 2, 20)}
    for levels, (seconds, compiling) in times.items():
        fits = seconds / times[1][0]
        results.add(levels=levels, seconds=seconds, fits=fits, compile_seconds=compiling)
    results.show()


def main():
    arguments = harness.parser(__doc__).parse_args()
    results = harness.Results("scale", arguments)
    cases = [
        ("causal_graph", wide_case, 1000, 1000),
        ("causal_graph, float64 input", partial(graph_case, dtype=np.float64), 1_000_000, 20),
        ("jit(causal_graph)", partial(graph_case, transform=jax.jit), 1_000_000, 20),
        ("sweep(qpe_k)", sweep_case, 100_000, 1000),
        ("discover", discover_case, 1_000_000, 3),
        ("what_if", what_if_case, 1_000_000, 20),
        ("what_if, counts that total a million", counts_case, 4, 3),
    ]
    if arguments.quick:
        cases = [("sweep(qpe_k)", sweep_case, 20, 100)]
    for name, case, *shape in harness.progress(cases, "cases"):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            results.add(
                case=name, shape="{} × {}".format(*shape), **process.submit(case, *shape).result()
            )
    results.show()
    if not arguments.quick:
        time_subgroups(harness.Results("subgroups", arguments))


if __name__ == "__main__":
    main()
