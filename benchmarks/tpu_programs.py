"""The programs that `benchmarks.tpu` compiles, and what it records. Start them through it alone."""

import inspect
import statistics
import tempfile
import time
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import topologies
from jax.sharding import SingleDeviceSharding

import qpejax
from benchmarks import first_answer, harness
from qpejax import batching, effects, flows, graphs, metrics, scores, simulate, span, theory

ROWS, COLUMNS, PAIRS = 1024, 8, 1024
QUICK = "qpe_k", "shd"
MODULES = qpejax, batching, effects, flows, graphs, metrics, scores, simulate, span, theory
# These run on the host, or only build an option for another function.
NOT_ARRAY_FUNCTIONS = {
    *("bootstrap", "make_prior", "sweep"),
    *("check_graph", "discover", "read_graph", "read_table", "what_if"),
    *("clipped_adam", "cosine_adam"),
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
    batch = shaped((PAIRS, ROWS), np.float32)
    chain = np.eye(COLUMNS, k=1, dtype=bool)
    criteria = [getattr(graphs, name) for name in graphs.__all__ if name.endswith("_criterion")]
    return {
        **named([qpejax.qpe_k, qpejax.cvel], *PAIR),
        f"vmap(qpe_k), {PAIRS:,} pairs": (jax.vmap(qpejax.qpe_k), batch, batch),
        **named([qpejax.qpe_f, qpejax.direction], KEY, *PAIR),
        **named([qpejax.causal_graph, qpejax.fico], TABLE),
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


def measure(device, function, *inputs):
    """In seconds of CPU, since the compiler uses every core."""
    sharding = SingleDeviceSharding(device)
    inputs = jax.tree.map(lambda leaf: shaped(leaf.shape, leaf.dtype, sharding=sharding), inputs)
    start = time.process_time()
    lowered = jax.jit(function).trace(*inputs).lower()
    traced = time.process_time()
    program = lowered.compile()
    seconds, use = time.process_time() - traced, program.memory_analysis()
    needed = use.argument_size_in_bytes + use.output_size_in_bytes + use.temp_size_in_bytes
    return {
        "trace_seconds": traced - start,
        "compile_seconds": seconds,
        "megabytes": needed / 1e6,
        "loops": program.as_text().count(" while("),
    }


def bare_start(repeats):
    case = first_answer.Case("a bare start", ["-c", first_answer.BARE_START])
    with tempfile.TemporaryDirectory() as cache:
        return statistics.median(
            first_answer.seconds(case, cache)[case.name] for _ in range(repeats)
        )


def compile_all(description):
    parser, every = harness.parser(description), programs()
    parser.add_argument("--only", nargs="+", choices=list(every), metavar="FUNCTION")
    arguments = parser.parse_args()
    if arguments.only and not (arguments.output or arguments.quick):
        parser.error("--only needs --output, so that it does not replace the full results")
    results = harness.Results("tpu", arguments)
    bare = bare_start(1 if arguments.quick else 5)
    device = topologies.get_topology_desc("v5e:2x2", "tpu").devices[0]
    for name in harness.progress(arguments.only or (QUICK if arguments.quick else every), "TPU"):
        row = measure(device, *every[name])
        results.add(function=name, **row, bare_starts=row["compile_seconds"] / bare)
    results.show()
