"""What each main function asks of an accelerator, counted from its traced program."""

import math
from collections import Counter

import jax
import numpy as np

import qpejax
from benchmarks import harness
from qpejax.batching.footprint import inner_programs

# These only move or retype data.
MOVES = {
    *("broadcast_in_dim", "concatenate", "convert_element_type", "copy", "dynamic_slice"),
    *("dynamic_update_slice", "gather", "iota", "optimization_barrier", "pad", "reshape", "rev"),
    *("scatter", "slice", "split", "squeeze", "stop_gradient", "transpose"),
}


def count(jaxpr):
    """Loop steps, loops of unknown length (taken to run once), and arithmetic of two kinds."""
    total = Counter()
    for equation in jaxpr.eqns:
        name, inner = equation.primitive.name, inner_programs(equation)
        if name == "scan":
            total += repeated(count(inner[0]), equation.params["length"])
        elif name == "while":
            total += repeated(count(equation.params["body_jaxpr"].jaxpr), 1) + Counter(open_loops=1)
        elif name == "cond":
            total += max(map(count, accelerator_branches(equation, inner)), key=Counter.total)
        elif inner and not name.startswith("scatter"):
            total += sum(map(count, inner), Counter())
        elif name not in MOVES:
            total["products" if name == "dot_general" else "other"] += arithmetic(equation)
    return total


def repeated(body, times):
    """A step that holds loops counts as their steps."""
    work = {kind: times * body[kind] for kind in ("products", "other")}
    return Counter(work, steps=times * max(body["steps"], 1), open_loops=body["open_loops"])


def accelerator_branches(equation, branches):
    platforms = equation.params.get("branches_platforms") or [None] * len(branches)
    return [branch for branch, names in zip(branches, platforms, strict=True) if names != ("cpu",)]


def arithmetic(equation):
    arrays = [each.aval for each in (*equation.invars, *equation.outvars)]
    if equation.primitive.name == "dot_general":
        (summed, _), _ = equation.params["dimension_numbers"]
        return 2 * arrays[-1].size * math.prod(arrays[0].shape[axis] for axis in summed)
    if equation.primitive.name == "cholesky":
        return arrays[0].size * arrays[0].shape[-1] // 3
    if equation.primitive.name == "triangular_solve":
        return arrays[-1].size * arrays[0].shape[-1]
    return max(getattr(array, "size", 0) for array in arrays)


def main():
    arguments = harness.parser(__doc__).parse_args()
    results, key = harness.Results("lowering", arguments), jax.random.key(0)
    x, table = np.zeros(1000, np.float32), np.zeros((1000, 20), np.float32)
    cases = [
        (qpejax.qpe_k, x, x),
        (qpejax.cvel, x, x),
        (qpejax.qpe_f, key, x, x),
        (qpejax.direction, key, x, x),
        (qpejax.fico, table),
        (qpejax.prune, table, np.arange(20)),
        (qpejax.causal_graph, table),
        (qpejax.fit_model, key, table, np.eye(20, k=1, dtype=bool)),
    ]
    for function, *inputs in cases[:1] if arguments.quick else cases:
        found = count(jax.make_jaxpr(function)(*inputs).jaxpr)
        results.add(
            function=function.__name__,
            steps=found["steps"],
            open_loops=found["open_loops"],
            product_share=found["products"] / (found["products"] + found["other"]),
        )
    results.show()


if __name__ == "__main__":
    main()
