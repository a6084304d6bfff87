"""The programs that `benchmarks.tpu` compiles, and what it records. Start them through it alone."""

import inspect
import time
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import topologies
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import qpejax
from benchmarks import harness, tpu_cost
from qpejax import batching, effects, flows, graphs, metrics, scores, simulate, span, theory

ROWS, COLUMNS = 1024, 8
QUICK = "qpe_k", "shd"
MODULES = qpejax, batching, effects, flows, graphs, metrics, scores, simulate, span, theory
# These run on the host, or are or build an option that is compiled within another function.
NOT_ARRAY_FUNCTIONS = {
    *("bootstrap", "grid", "make_prior", "sweep", "to_pandas"),
    *("check_graph", "discover", "read_graph", "read_table", "what_if"),
    *("clipped_adam", "column_model", "cosine_adam"),
}

shaped = jax.ShapeDtypeStruct
KEY = jax.eval_shape(jax.random.key, 0)
COLUMN, TABLE = shaped((ROWS,), np.float32), shaped((ROWS, COLUMNS), np.float32)
ORDER, ADJACENCY = shaped((COLUMNS,), np.int32), shaped((COLUMNS, COLUMNS), bool)
GRID, AXIS = shaped((20, 20), np.float32), shaped((20,), np.float32)
PAIR = COLUMN, COLUMN


def named(functions, *inputs, wrap=lambda function: function):
    return {function.__name__: (wrap(function), *inputs) for function in functions}


def estimators():
    chain = np.eye(COLUMNS, k=1, dtype=bool)
    criteria = [getattr(graphs, name) for name in graphs.__all__ if name.endswith("_criterion")]
    return {
        **named([qpejax.qpe_k, qpejax.qpe_test, span.score_test, qpejax.cvel], *PAIR),
        **named([qpejax.qpe_f, qpejax.direction], KEY, *PAIR),
        **named([qpejax.causal_graph, qpejax.fico, qpejax.qpe_k_matrix], TABLE),
        "lagged_graph": (partial(qpejax.lagged_graph, lags=3), TABLE),
        **named([qpejax.refine, qpejax.prune], TABLE, ORDER),
        "fit_model": (partial(qpejax.fit_model, adjacency=chain), KEY, TABLE),
        "treatment_effect": (partial(qpejax.treatment_effect, values=(0, 1)), *PAIR, TABLE),
        **named(criteria, TABLE, wrap=lambda each: partial(qpejax.fico, criterion=each)),
        **named([graphs.kernel_test, graphs.spline_test], TABLE, ADJACENCY),
        **named([scores.nystrom_scores, scores.stein_scores], TABLE),
        "denoising_scores": (lambda key, data: scores.denoising_scores(data, key=key), KEY, TABLE),
        "fit_kernel": (effects.fit_kernel, *PAIR),
        **named([effects.fit_flow, effects.fit_velocity, flows.fit_gauss_newton], KEY, *PAIR),
    }


def batches():
    """At 1,000 rows. Each has the number of pairs or tables that it serves, and its program."""

    def pairs(count):
        return [shaped((count, 1000), np.float32)] * 2

    flow = jax.vmap(qpejax.qpe_f, (None, 0, 0))
    genes, tables = shaped((1000, 256), np.float32), shaped((16, 1000, 20), np.float32)
    return {
        "vmap(qpe_k), 1,024 pairs": (1024, jax.vmap(qpejax.qpe_k), *pairs(1024)),
        "qpe_k_matrix, 256 columns": (256 * 255 // 2, qpejax.qpe_k_matrix, genes),
        "vmap(qpe_f), 128 pairs": (128, flow, KEY, *pairs(128)),
        "vmap(fico), 16 tables of 20 columns": (16, jax.vmap(qpejax.fico), tables),
    }


def basis_tests():
    def of_kernel_model(test):
        return lambda key, x, y: test(effects.fit_kernel(x, y), x, y, key=key)

    def selected(index, y):
        return span.select_basis([span.polynomial_basis(1), span.published_basis], index)(y)

    tests = span.grid_test, span.neural_test, span.quantile_test, span.spline_test
    return {
        **{
            f"span.{name}": case
            for name, case in named(tests, KEY, *PAIR, wrap=of_kernel_model).items()
        },
        **named([span.least_squares_residual, span.project_onto_span], GRID, AXIS),
        "published_basis": (span.published_basis, AXIS),
        "polynomial_basis": (span.polynomial_basis(3), AXIS),
        "select_basis": (selected, shaped((), np.int32), AXIS),
    }


def summaries():
    status, figure = shaped((100,), np.int32), shaped((100,), np.float32)
    orders, edges = shaped((100, COLUMNS), np.int32), shaped((100, COLUMNS, COLUMNS), bool)
    by_edges = metrics.edge_f1, metrics.edge_precision, metrics.edge_recall, metrics.shd
    return {
        **named([batching.direction_frequency], qpejax.Direction(figure, None, None, status)),
        **named([batching.order_frequency], qpejax.Ordering(orders, None, status=status)),
        **named([batching.edge_frequency], qpejax.Graph(edges, None, None, status=status)),
        **named([metrics.accuracy, metrics.audrc], figure, shaped((100,), bool)),
        **named([*by_edges, metrics.sid], ADJACENCY, ADJACENCY),
        **named([metrics.order_divergence, metrics.order_divergence_rate], ORDER, ADJACENCY),
        **named([metrics.r2_sortability, metrics.var_sortability], TABLE, ADJACENCY),
    }


def simulators():
    dags = simulate.erdos_renyi, simulate.scale_free
    return {
        **named(dags, KEY, wrap=lambda draw: partial(draw, d=COLUMNS)),
        "pair": (lambda key: simulate.pair(key, ROWS).effect, KEY),
        "system": (lambda key, dag: simulate.system(key, ROWS, dag), KEY, ADJACENCY),
    }


def identities():
    """`theory`, for y = x² + noise."""

    def log_density(x, y):
        return -((y - x**2) ** 2) / 2

    def effect(x, y):
        return 2 * x

    def of_model(function):
        return partial(function, lambda x: -(x**2) / 2, log_density, effect)

    at_points = {
        theory.qpe_from_cdf: [lambda x, y: jax.nn.sigmoid(y - x**2)],
        theory.qpe_from_inverse: [lambda x, y: y - x**2],
        theory.qpe_from_mechanism: [lambda x, u: x**2 + u],
        theory.qpe_from_quantile: [lambda x, level: x**2 + jax.scipy.special.logit(level)],
        theory.score_pde_residual: [log_density, effect],
        theory.mixed_pde_residual: [log_density, effect],
        theory.wronskian: [log_density, [jnp.ones_like]],
    }
    return {
        **named(at_points, *PAIR, wrap=lambda make: jax.vmap(make(*at_points[make]))),
        **named([theory.fisher_terms, theory.variance_condition], *PAIR, wrap=of_model),
        "wronskian_test": (partial(theory.wronskian_test, log_density, [jnp.ones_like]), *PAIR),
        "qpe_variation": (partial(theory.qpe_variation, jnp.square, jnp.exp), COLUMN),
    }


def programs():
    """Each name has a function and the shapes of its arguments. No public one may be left out."""
    found = estimators() | basis_tests() | summaries() | simulators() | identities()
    public = {
        name
        for module in MODULES
        for name in module.__all__
        if inspect.isfunction(getattr(module, name))
    }
    if missing := public - NOT_ARRAY_FUNCTIONS - {name.removeprefix("span.") for name in found}:
        raise LookupError(f"there is no program for {', '.join(sorted(missing))}")
    return found


def measure(device, members, function, *inputs):
    """Cycles are for each of `members`. Seconds are of CPU, since the compiler uses every core."""
    sharding = NamedSharding(Mesh([device], ("chip",)), PartitionSpec())
    inputs = jax.tree.map(lambda leaf: shaped(leaf.shape, leaf.dtype, sharding=sharding), inputs)
    start = time.process_time()
    lowered = jax.jit(function).trace(*inputs).lower()
    traced = time.process_time()
    program = lowered.compile()
    seconds, use = time.process_time() - traced, program.memory_analysis()
    needed = use.argument_size_in_bytes + use.output_size_in_bytes + use.temp_size_in_bytes
    cost = tpu_cost.cost(program.as_text())
    return {
        "cycles_each": cost.cycles // members,
        "steps_in_turn": cost.steps_in_turn,
        "operations_in_turn": cost.operations,
        "megabytes": needed / 1e6,
        "trace_seconds": traced - start,
        "compile_seconds": seconds,
        "uncounted": "; ".join(f"{count} {what}" for what, count in sorted(cost.uncounted.items())),
    }


def compile_all(description):
    every = batches() | {name: (1, *program) for name, program in programs().items()}
    parser = harness.parser(description)
    parser.add_argument("--only", nargs="+", choices=list(every), metavar="FUNCTION")
    arguments = parser.parse_args()
    if arguments.only and not (arguments.output or arguments.quick):
        parser.error("--only needs --output, so that it does not replace the full results")
    results = harness.Results("tpu", arguments)
    device = topologies.get_topology_desc("v5e:2x2", "tpu").devices[0]
    for name in harness.progress(arguments.only or (QUICK if arguments.quick else every), "TPU"):
        results.add(function=name, **measure(device, *every[name]))
    results.show()
