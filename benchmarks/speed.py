"""QPE-k and FICO against the paper's formulas in NumPy, in one run."""

from functools import partial

import jax
import numpy as np

import qpejax
from benchmarks import harness, numpy_baselines
from qpejax import scores, simulate

ESTIMATORS = {
    "Nyström": scores.nystrom_scores,
    "denoising": partial(scores.denoising_scores, key=jax.random.key(0)),
}


def standardized(values, axis):
    values = np.asarray(values, np.float64)
    return (values - values.mean(axis, keepdims=True)) / values.std(axis, keepdims=True)


def system(rows, columns):
    graph_key, data_key = jax.random.split(jax.random.key(0))
    graph = simulate.erdos_renyi(graph_key, columns)
    return standardized(simulate.system(data_key, rows, graph).data, 0)


def numpy_pairs(causes, effects):
    for x, y in zip(causes, effects, strict=True):
        numpy_baselines.qpe_on_grid(x, y)
        numpy_baselines.qpe_on_grid(y, x)


def working_megabytes(function, data):
    """What XLA allocates for one call, beyond its argument."""
    analysis = jax.jit(function).lower(data).compile().memory_analysis()
    return (analysis.temp_size_in_bytes + analysis.output_size_in_bytes) / 1e6


def main():
    arguments = harness.parser(__doc__).parse_args()
    results = harness.Results("speed", arguments)
    pairs, rows, widths = (10, 100, [3]) if arguments.quick else (1000, 1000, [20, 100])

    def record(case, baseline, function, *inputs, repeats=3):
        seconds, compiling = harness.warm_and_cold(function, *inputs, repeats=repeats)
        times = {"baseline_seconds": baseline, "seconds": seconds, "compile_seconds": compiling}
        results.add(case=case, **times, ratio=baseline / seconds)

    x, noise = np.random.default_rng(0).normal(size=(2, pairs, rows))
    x, y = standardized(x, 1), standardized(np.sin(2 * x) + 0.3 * noise, 1)
    baseline = harness.timed(numpy_pairs, x, y)[1]
    sweep = partial(qpejax.sweep, qpejax.qpe_k, progress=False)
    record(
        f"sweep(qpe_k), {pairs} float32 pairs",
        baseline,
        sweep,
        np.float32(x),
        np.float32(y),
        repeats=11,
    )
    record(f"sweep(qpe_k), {pairs} float64 pairs", baseline, sweep, x, y, repeats=11)

    table = np.float32(system(rows, widths[-1]))
    first, second = np.triu_indices(widths[-1], 1)
    each_pair = partial(sweep, table.T[first], table.T[second])
    record(
        f"qpe_k_matrix, d = {widths[-1]}, against sweep(qpe_k)",
        harness.warm_and_cold(each_pair, repeats=5)[0],
        qpejax.qpe_k_matrix,
        table,
        repeats=5,
    )
    gap = np.abs(qpejax.qpe_k_matrix(table).score[first, second] - each_pair().score).max()
    results.rows[-1]["largest_difference"] = float(f"{gap:.2g}")

    for columns in harness.progress(widths, "graphs"):
        data = system(rows, columns)
        baseline = harness.timed(numpy_baselines.fico_order, data)[1]
        record(
            f"fico, d = {columns}", baseline, qpejax.fico, data, repeats=11 if columns < 50 else 3
        )
        megabytes = working_megabytes(qpejax.fico, data)
        results.rows[-1]["megabytes"] = round(megabytes)
        if not arguments.quick:
            for name, estimator in ESTIMATORS.items() if columns == widths[0] else ():
                record(
                    f"fico, {name}, d = {columns}",
                    baseline,
                    partial(qpejax.fico, estimator=estimator),
                    data,
                    repeats=1,
                )
    results.show()


if __name__ == "__main__":
    main()
