"""Check the paper's estimators on this machine's GPU or TPU, and measure their rates.

It needs no data and no network, saves each row as it comes, and stops within eight minutes. First
each estimator is checked against float64 on the CPU. Then batches grow in turns, so that a run
that is cut short still covers them all. Without an accelerator, it runs on the CPU.
"""

import multiprocessing
import re
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

import qpejax
from benchmarks import harness

ROWS, COLUMNS = 1000, 20
LONGEST_CALL = 2.0  # In seconds. After a longer call, the batch grows no further.
GRACE = 10  # Seconds that are kept back for starting and stopping.


class Case(NamedTuple):
    function: Callable  # Of a batch.
    draw: Callable  # (size, rows) gives its arguments, and how many pairs or tables they hold.
    unit: str
    sizes: tuple[int, ...]
    tolerance: float  # Of a score, a p-value, or the logarithm of a Fisher information.


def pairs(size, rows):
    x, noise = np.random.default_rng(0).standard_normal((2, size, rows), np.float32)
    return (x, np.sin(2 * x) + 0.3 * noise), size


def chains(shape):
    data = np.random.default_rng(0).standard_normal(shape, np.float32)
    data[..., 1:] += np.sin(2 * data[..., :-1])
    return data


def tables(size, rows):
    return (chains((size, rows, COLUMNS)),), size


def wide_table(size, rows):
    return (chains((rows, size)),), size * (size - 1) // 2


def scores(estimator):
    return jax.vmap(lambda x, y: estimator(x, y).score)


def first_round(data):
    """Later rounds could differ by a near tie between two leaves, which is no fault."""
    found = qpejax.fico(data)
    return jax.numpy.log(found.statistics[0])


def keyed(estimator):
    return lambda x, y: estimator(jax.random.key(0), x, y)


def p_values(x, y):
    return qpejax.qpe_test(x, y).p_values


def matrix_scores(data):
    return qpejax.qpe_k_matrix(data).score


CASES = {
    "qpe_k": Case(scores(qpejax.qpe_k), pairs, "pairs", (16, 1024, 16_384), 1e-3),
    "qpe_k_matrix": Case(matrix_scores, wide_table, "pairs", (16, 256, 2048), 1e-3),
    "fico": Case(jax.vmap(first_round), tables, "tables", (2, 16, 128), 0.02),
    "qpe_f": Case(scores(keyed(qpejax.qpe_f)), pairs, "pairs", (8, 128, 1024), 0.02),
    "qpe_test": Case(jax.vmap(p_values), pairs, "pairs", (8, 128, 1024), 0.02),
    "cvel": Case(scores(qpejax.cvel), pairs, "pairs", (4, 32, 256), 0.02),
    "direction": Case(scores(keyed(qpejax.direction)), pairs, "pairs", (8, 128, 1024), 0.05),
}


def in_float64(function, inputs):
    jax.config.update("jax_enable_x64", True)
    try:
        wide = jax.device_put([np.float64(each) for each in inputs], jax.devices("cpu")[0])
        return np.asarray(jax.jit(function)(*wide))
    finally:
        jax.config.update("jax_enable_x64", False)


def measure(case, size, rows, check):
    inputs, count = case.draw(size, rows)
    placed = jax.device_put(inputs, jax.devices()[0])
    start = time.perf_counter()
    program = jax.jit(case.function).lower(*placed).compile()
    compiling, use = time.perf_counter() - start, program.memory_analysis()
    found, seconds = harness.timed(program, *placed)
    if seconds < LONGEST_CALL:
        seconds = float(np.median([harness.timed(program, *placed)[1] for _ in range(3)]))
    peak = use.argument_size_in_bytes + use.output_size_in_bytes + use.temp_size_in_bytes
    row = {
        "unit": case.unit,
        "per_second": count / seconds,
        "seconds": seconds,
        "compile_seconds": compiling,
        "peak_megabytes": peak / 1e6,
        "correct": bool(np.isfinite(found).all()),
    }
    if check:
        error = np.abs(np.asarray(found) - in_float64(case.function, inputs)).max()
        row |= {"correct": bool(error <= case.tolerance), "error": error}
    return row


def run(arguments):
    device = jax.devices()[0].device_kind
    results = harness.Results("accelerator_" + re.sub(r"\W+", "_", device).lower(), arguments)
    print(f"{harness.hardware()}. One device is used.\nWriting to {results.path}", flush=True)
    growing = dict(list(CASES.items())[:2]) if arguments.quick else dict(CASES)
    for turn in range(1 if arguments.quick else 3):
        for name, case in list(growing.items()):
            size, rows = case.sizes[turn], 100 if arguments.quick else ROWS
            try:
                row = measure(case, size, rows, check=turn == 0)
            except jax.errors.JaxRuntimeError as error:
                if "RESOURCE_EXHAUSTED" not in str(error):
                    raise
                print(f"{name}, batch of {size:,}: out of memory", flush=True)
                del growing[name]
                continue
            results.add(function=name, batch=size, **row, device=device, jax=jax.__version__)
            print(summary(name, size, row), flush=True)
            if row["seconds"] > LONGEST_CALL or not row["correct"]:
                del growing[name]
    sys.exit(0 if all(row["correct"] for row in results.rows) else 1)


def summary(name, size, row):
    error = f", {row['error']:.1e} from float64" if "error" in row else ""
    return (
        f"{name}, batch of {size:,}: {row['per_second']:,.0f} {row['unit']} a second, compiled in "
        f"{row['compile_seconds']:.0f} s, peak of {row['peak_megabytes']:,.1f} MB{error}"
        f"{'' if row['correct'] else '. WRONG: please report this'}"
    )


def main():
    parser = harness.parser(__doc__)
    parser.add_argument("--minutes", type=float, default=8, help="when to stop (8)")
    arguments = parser.parse_args()
    # A compilation cannot be interrupted, so the work has a process of its own. This one never
    # touches the device, which only one process can hold.
    worker = multiprocessing.get_context("spawn").Process(target=partial(run, arguments))
    worker.start()
    worker.join(max(60 * arguments.minutes - GRACE, 0))
    if worker.is_alive():
        worker.kill()
        worker.join()
        print("Stopped at the time limit. What is shown above is saved; raise --minutes for more.")
        return 0
    return worker.exitcode


if __name__ == "__main__":
    sys.exit(main())
