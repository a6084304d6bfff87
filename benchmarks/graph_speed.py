"""`causal_graph` once compiled, in units of the NumPy FICO ordering of 1,000 × 20."""

from unittest import mock

import numpy as np

import qpejax
from benchmarks import harness, numpy_baselines, systems
from benchmarks.scale import chain
from benchmarks.speed import system
from qpejax.graphs.search import hill_climb, link_tests


def with_faint_edge(rows, columns):
    """A chain, and a last column with a correlation of 0.02 to its start."""
    data, truth = chain(rows, columns), np.eye(columns, k=1, dtype=bool)
    data[:, -1] = 0.02 * data[:, 0] + np.random.default_rng(1).standard_normal(rows, np.float32)
    truth[-2, -1], truth[0, -1] = False, True
    return data, truth


def cases(quick):
    if quick:
        yield "tiny", *systems.mixed(0, "plain", 4, 200)[:2]
        return
    yield "smooth, 1,000 × 20", system(1000, 20), None
    yield "linear, degree 8, 1,000 × 50", *systems.linear_gaussian(0, 50, 8)[:2]
    yield "linear, degree 2, 1,000 × 300", *systems.linear_gaussian(0, 300, 2)[:2]
    for rows in (100_000, 1_000_000):
        yield f"chain and faint edge, {rows:,} × 20", *with_faint_edge(rows, 20)


def scorer_calls(data):
    """The graph, and how many batches of the row-wise scorer followed one another."""
    counter = mock.Mock(wraps=hill_climb.score)
    with (
        mock.patch.object(hill_climb, "score", counter),
        mock.patch.object(link_tests, "score", counter),
    ):
        return qpejax.causal_graph(data).check(), counter.call_count


def main():
    arguments = harness.parser(__doc__).parse_args()
    results = harness.Results("graph_speed", arguments)
    yardstick = system(100, 3) if arguments.quick else system(1000, 20)
    for name, data, truth in cases(arguments.quick):
        first = harness.timed(qpejax.causal_graph, data)[1]
        graph, calls = scorer_calls(data)
        ordering = harness.timed(numpy_baselines.fico_order, yardstick)[1]
        seconds = np.median([harness.timed(qpejax.causal_graph, data)[1] for _ in range(3)])
        row = {
            "seconds": seconds,
            "orderings": seconds / ordering,
            "compile_seconds": first - seconds,
        }
        if truth is not None:
            links = np.asarray(graph.adjacency | graph.adjacency.T)
            row["wrong_links"] = f"{(links != (truth | truth.T)).sum() // 2} of {truth.sum()}"
        results.add(case=name, scorer_calls=calls, **row)
    results.show()


if __name__ == "__main__":
    main()
