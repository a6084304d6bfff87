"""Accuracy of orders and graphs on the public benchmarks and on simulated systems.

Run as `python -m benchmarks.graph_accuracy`. Times are process CPU seconds, after compilation.
"""

import time
from functools import cache, partial

import jax
import numpy as np

from benchmarks import harness
from qpejax import causal_graph, fico, graphs, metrics, prune, refine, scores, simulate
from qpejax.datasets import GRAPH_SETS, load_graphs

SYNTHETIC = [name for name in GRAPH_SETS if name.startswith("p")]
SIMULATED = ["ANM-GP", "HNM-GP", "ANM-GP-c", "neural", "LiNGAM"]
DENOISING = partial(scores.denoising_scores, key=jax.random.key(0))


def methods(data):
    """Calls by name. The steps of an ablation reuse the order that an earlier call found."""
    first = cache(lambda: fico(data))
    refined = cache(lambda: refine(data, first().order))
    arbitrary = np.random.default_rng(0).permutation(data.shape[1])
    return {
        "fico": first,
        "fico, spline test": lambda: prune(data, first().order),
        "causal_graph": lambda: causal_graph(data),
        "refine": refined,
        "refine, spline test": lambda: prune(data, refined().order),
        "refine, kernel test": lambda: prune(data, refined().order, test=graphs.kernel_test),
        "causal_graph, proxy_share=0": lambda: causal_graph(data, proxy_share=0),
        "refine from a random order": lambda: refine(data, arbitrary),
        "fico, Nyström": lambda: fico(data, estimator=scores.nystrom_scores),
        "fico, denoising": lambda: fico(data, estimator=DENOISING),
    }


def simulated(count, rows, columns):
    for family in SIMULATED:
        for number in range(1, count + 1):
            graph_key, data_key = jax.random.split(jax.random.key(1000 + number))
            truth = simulate.erdos_renyi(graph_key, columns)
            sample = simulate.system(data_key, rows, truth, family=family)
            yield family, number, np.asarray(sample.data), np.asarray(truth)


def published():
    for name in GRAPH_SETS:
        for graph in load_graphs(name)[:10]:
            yield name, graph.id, graph.data, graph.adjacency


def main():
    arguments = harness.parser(__doc__).parse_args()
    results = harness.Results("graph_accuracy", arguments)
    cases = [*simulated(1, 200, 4)] if arguments.quick else [*published(), *simulated(10, 1000, 10)]
    compiled = set()
    for name, number, data, truth in harness.progress(cases, "graphs"):
        # The first three methods are the headline. The rest run on the public sets only.
        calls = methods(data)
        for method in list(calls)[: 3 if name in SIMULATED else None]:
            start = time.process_time()
            result = calls[method]().check()
            seconds = time.process_time() - start
            row = {"odr": metrics.order_divergence_rate(result, truth), "edges": int(truth.sum())}
            if hasattr(result, "adjacency"):
                row["shd"] = metrics.shd(result, truth)
            if (method, data.shape) in compiled:
                row["cpu_seconds"] = seconds
            compiled.add((method, data.shape))
            results.add(set=name, graph=number, method=method, **row)

    frame = results.frame()
    for measure in ("odr", "shd", "cpu_seconds"):
        table = frame.pivot_table(measure, "method", "set", sort=False)
        if not arguments.quick:
            table.insert(len(SYNTHETIC), "mean of five", table[SYNTHETIC].mean(axis=1))
        print(f"\n{measure}")
        results.show(table)


if __name__ == "__main__":
    main()
