"""Every core function under JAX's transformations, and lowered for accelerators."""

import itertools
import re
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import export
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec

import qpejax
from benchmarks import tpu_programs
from qpejax import effects, flows, graphs, metrics, scores, simulate, span, theory

pytestmark = pytest.mark.slow

KEY = jax.random.key(0)
ORDER = np.arange(3)
TINY = {"hidden": (4,)}
EVERY_TRANSFORM = flows.Chain(
    [
        flows.Affine(**TINY),
        flows.Spline(**TINY),
        flows.MonotoneNetwork(**TINY, inner=(4,)),
        flows.IntegralNetwork(**TINY, inner=(4, 4)),
    ]
)


def of_pair(function):
    return lambda data: function(data[:, 0], data[:, 1])


def every_criterion(current):
    names = ["fisher", "caps", "score", "skew", "nogam"]
    return sum(getattr(graphs, f"{name}_criterion")(current) for name in names)


def every_test(x, y):
    model = effects.fit_kernel(x, y)
    tests = span.grid_test, span.quantile_test, span.spline_test, partial(span.neural_test, **TINY)
    return [test(model, x, y, key=KEY) for test in tests]


def key_from(data):
    return jax.random.fold_in(KEY, data[:, 1].argmax())


def on_shared_data(data):
    key, x, y = key_from(data), BATCH[0, :, 0], BATCH[0, :, 1]
    flow = effects.fit_flow(key, x, y)
    return flow.qpe(x, y), flow.quantile(x, 0.5), scores.denoising_scores(BATCH[0], key=key)


def every_pair(data):
    draw = partial(simulate.pair, key_from(data), 20)
    samples = [draw(family=name) for name in simulate.PAIR_FAMILIES]
    return (
        [(sample.qpe(sample.cause, sample.effect), sample.qpe(0.5, 1.0)) for sample in samples],
        [draw(family=name).effect for name in simulate.STRESS_FAMILIES],
    )


def every_system(data):
    key = key_from(data)
    dags = [simulate.erdos_renyi(key, 4), simulate.scale_free(key, 4)]
    families = zip(simulate.SYSTEM_FAMILIES, itertools.cycle(dags))
    return [simulate.system(key, 20, dag, family=name) for name, dag in families]


def every_metric(data):
    found, truth = jnp.triu(data[:3] > 0, 1), np.eye(3, k=1, dtype=bool)
    by_edges = metrics.shd, metrics.sid, metrics.edge_f1
    return (
        [(metric(found, truth), metric(truth, found)) for metric in by_edges],
        metrics.order_divergence_rate(jnp.argsort(data[1]), truth),
        [metric(data[:, 1], data[:, 2] > 0) for metric in (metrics.accuracy, metrics.audrc)],
        [metric(data, truth) for metric in (metrics.var_sortability, metrics.r2_sortability)],
        metrics.var_sortability(BATCH[0], found),
    )


def all_theory(data):
    """With the model, the points or only half of each point differing between data sets."""
    x, y = BATCH[0, :, 0], BATCH[0, :, 1]
    return (
        theory_at(data[1, 2], x, y),
        theory_at(1.0, data[:, 0], y),
        theory_at(1.0, x, data[:, 1]),
    )


def theory_at(bend, x, y):
    def mean(x):
        return bend * x**2

    def log_conditional(x, y):
        return -((y - mean(x)) ** 2) / 2

    effect = theory.qpe_from_inverse(lambda x, y: y - mean(x))
    at_points = [
        theory.qpe_from_cdf(lambda x, y: jax.nn.sigmoid(y - mean(x))),
        theory.qpe_from_mechanism(lambda x, u: mean(x) + u),
        theory.qpe_from_quantile(lambda x, level: mean(x) + jax.scipy.special.logit(level)),
        theory.score_pde_residual(log_conditional, effect),
        theory.mixed_pde_residual(log_conditional, effect),
    ]
    return (
        [at(x[1], y[1]) for at in at_points],
        theory.wronskian_test(log_conditional, [jnp.ones_like], x, y),
        theory.fisher_terms(mean, log_conditional, effect, x, y),
        theory.variance_condition(mean, log_conditional, effect, x, y),
        theory.qpe_variation(mean, lambda x: jnp.exp(bend * x), x),
    )


FUNCTIONS = {
    "qpe_k": of_pair(qpejax.qpe_k),
    "qpe_k_matrix": qpejax.qpe_k_matrix,
    "qpe_test": of_pair(qpejax.qpe_test),
    "score_test": lambda data: span.score_test(data[:, ::2], data[:, 1]),
    "qpe_f": of_pair(partial(qpejax.qpe_f, KEY)),
    "direction": of_pair(partial(qpejax.direction, KEY)),
    "transforms": of_pair(
        lambda x, y: effects.fit_flow(KEY, x, y, transform=EVERY_TRANSFORM).qpe(x, y)
    ),
    "Gauss-Newton": of_pair(
        lambda x, y: flows.fit_gauss_newton(KEY, x, y, transform=flows.Smooth(**TINY)).losses
    ),
    "shared data, own keys": on_shared_data,
    "velocity": of_pair(lambda x, y: effects.fit_velocity(KEY, x, y).qpe(x, y)),
    "basis tests": of_pair(every_test),
    "fico": qpejax.fico,
    "criteria": partial(qpejax.fico, criterion=every_criterion),
    "nystrom": scores.nystrom_scores,
    "denoising": partial(scores.denoising_scores, key=KEY),
    "refine": lambda data: qpejax.refine(data, ORDER),
    "prune": lambda data: qpejax.prune(data, ORDER),
    "kernel test": lambda data: qpejax.prune(data, ORDER, test=graphs.kernel_test),
    # More rows than `max_rows` bring in every stage.
    "causal_graph": lambda data: qpejax.causal_graph(data, observed=data > -2, max_rows=40),
    "lagged_graph": partial(qpejax.lagged_graph, lags=2),
    "cvel": of_pair(qpejax.cvel),
    "fit_model": lambda data: qpejax.fit_model(KEY, data, np.eye(3, k=1, dtype=bool)).sample(
        KEY, 5, do={0: data[0, 1]}
    ),
    "treatment_effect": lambda data: qpejax.treatment_effect(*data.T, values=(0, data[0, 1])),
    "simulated pairs": every_pair,
    "simulated systems": every_system,
    "metrics": every_metric,
    "theory": all_theory,
}
# Few steps, since long training amplifies the rounding by which two programs differ.
SHORT_FITS = {
    "flow": of_pair(lambda x, y: effects.fit_flow(KEY, x, y, steps=5).qpe(x, y)),
    "denoising": lambda data: scores.denoising_scores(data, key=KEY, steps=5).score[:, 1],
}
BATCH = np.random.default_rng(0).normal(size=(8, 60, 3)).astype(np.float32)
BATCH[..., 1] += BATCH[..., 0] ** 2
BATCH[3, 0, 0] = np.nan


def sharded(function):
    mesh, by_batch = Mesh(np.array(jax.devices()), ("batch",)), PartitionSpec("batch")
    return jax.shard_map(jax.vmap(function), mesh=mesh, in_specs=by_batch, out_specs=by_batch)


def accelerator_program(function):
    lowered = export.export(jax.jit(function), platforms=["tpu", "cuda"])
    return lowered(jax.ShapeDtypeStruct(BATCH.shape[1:], jnp.float32)).mlir_module()


def sums_over_devices(program):
    return "psum" in str(program)


def imprecise_products(program):
    products = re.findall(r"stablehlo\.(?:dot_general|dot|convolution) .*", program)
    return [line for line in products if "[HIGHEST, HIGHEST]" not in line and "xf32>" in line]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_lowers_for_tpu_and_cuda_at_full_precision(name):
    program = accelerator_program(FUNCTIONS[name])
    assert "dot_general" in program
    assert not re.search(r"custom_call @\w*callback", program)
    assert not re.search(r"[<x]f64>", program)
    assert imprecise_products(program) == []


def test_a_default_precision_product_is_noticed():
    assert imprecise_products(accelerator_program(lambda data: data.T @ data))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_devices_share_nothing_inside_shard_map(name):
    program = jax.make_jaxpr(sharded(FUNCTIONS[name]))(BATCH)
    assert {leaf.shape[0] for leaf in program.out_avals} == {8}
    assert not sums_over_devices(program)


def test_a_gradient_that_sums_over_devices_is_noticed():
    slope = sharded(lambda data: jax.grad(lambda shared: shared * data.sum())(1.0))
    assert sums_over_devices(jax.make_jaxpr(slope)(BATCH))


@pytest.mark.parametrize("name", SHORT_FITS)
def test_each_device_trains_on_its_own_data(name):
    fit = jax.jit(SHORT_FITS[name])
    looped = np.stack([fit(data) for data in BATCH])
    assert np.isnan(looped).any(1).tolist() == [False] * 3 + [True] + [False] * 4
    np.testing.assert_allclose(jax.jit(sharded(fit))(BATCH), looped, rtol=1e-2, atol=1e-3)


@pytest.mark.parametrize("name", ["qpe_k", "nystrom", "kernel test"])
def test_streamed_rows_trace_under_shard_map(name):
    long = jax.ShapeDtypeStruct((8, 100_000, 3), jnp.float32)
    assert jax.eval_shape(sharded(FUNCTIONS[name]), long).status.shape == (8,)


@pytest.mark.parametrize("name", ["qpe_k", "fico"])
def test_loop_vmap_pmap_and_shard_map_agree(name):
    function = FUNCTIONS[name]
    looped = jax.tree.map(lambda *leaves: np.stack(leaves), *map(function, BATCH))
    assert looped.status.tolist() == [0, 0, 0, qpejax.Status.NON_FINITE, 0, 0, 0, 0]
    for transform in (jax.vmap, jax.pmap, lambda f: jax.jit(sharded(f))):
        jax.tree.map(
            partial(np.testing.assert_allclose, rtol=5e-3), transform(function)(BATCH), looped
        )


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        *itertools.product(["qpe_k", "fico"], [AxisType.Auto, AxisType.Explicit]),
        *itertools.product(["qpe_f", "qpe_test", "direction", "cvel"], [AxisType.Explicit]),
    ],
)
def test_a_sharded_batch_agrees_and_stays_sharded(name, kind):
    mesh = Mesh(np.array(jax.devices()), ("batch",), axis_types=(kind,))
    placed = jax.device_put(BATCH, NamedSharding(mesh, PartitionSpec("batch")))
    program = jax.jit(jax.vmap(FUNCTIONS[name])).lower(placed).compile()
    found = program(placed)
    assert not re.search("all-gather|all-reduce|all-to-all|collective-permute", program.as_text())
    assert {len(leaf.addressable_shards[0].data) for leaf in jax.tree.leaves(found)} == {1}
    looped = jax.tree.map(lambda *leaves: np.stack(leaves), *map(FUNCTIONS[name], BATCH))
    jax.tree.map(partial(np.testing.assert_allclose, rtol=5e-3, atol=1e-4), found, looped)


@pytest.mark.parametrize("name", ["qpe_k", "qpe_f", "direction", "cvel", "fico"])
def test_an_accelerator_has_no_loop_over_the_batch(name):
    def program(count, device):
        batch = jax.ShapeDtypeStruct((count, *BATCH.shape[1:]), jnp.float32)
        return export.export(mapped, platforms=[device])(batch).mlir_module()

    mapped, bound = jax.jit(jax.vmap(FUNCTIONS[name])), "dense<1009> : tensor<i32>"
    assert bound in program(1009, "cpu")
    assert bound not in (wide := program(1009, "tpu"))
    assert wide.count("stablehlo.while") == program(2, "tpu").count("stablehlo.while")


def test_data_sets_by_learning_rates_by_keys():
    quick_fit = partial(effects.fit_flow, transform=flows.Affine(**TINY), steps=5)

    def last_loss(data, rate, key):
        return quick_fit(key, data[:, 0], data[:, 1], learning_rate=rate).losses[-1]

    nested = jax.vmap(
        jax.vmap(jax.vmap(last_loss, (None, None, 0)), (None, 0, None)), (0, None, None)
    )
    rates, keys = np.float32([0.01, 0.1]), jax.random.split(KEY, 2)
    found = np.asarray(jax.jit(nested)(BATCH[:2], rates, keys))
    assert len(np.unique(found)) == 8
    assert found[1, 0, 1] == pytest.approx(float(last_loss(BATCH[1], rates[0], keys[1])), rel=1e-4)


def test_data_sets_by_bandwidths():
    def score(data, bandwidth):
        return qpejax.qpe_k(data[:, 0], data[:, 1], bandwidth=bandwidth).score

    found = jax.jit(jax.vmap(jax.vmap(score, (None, 0)), (0, None)))(
        BATCH[:2], jnp.array([0.3, 0.6])
    )
    wanted = [[score(data, bandwidth) for bandwidth in (0.3, 0.6)] for data in BATCH[:2]]
    np.testing.assert_allclose(found, wanted, rtol=1e-3)


def test_new_data_and_new_numbers_do_not_trace_again():
    traces = []

    def basis(y):
        traces.append("basis")
        return span.published_basis(y)

    def criterion(current):
        traces.append("criterion")
        return graphs.fisher_criterion(current)

    def run(data, number):
        qpejax.qpe_k(data[:, 0], data[:, 1], basis=basis, bandwidth=number)
        qpejax.fico(data, criterion=criterion, ridge=number)
        return len(traces)

    first = run(BATCH[0], 0.5)
    assert set(traces) == {"basis", "criterion"}
    assert run(BATCH[1], 1) == run(BATCH[2].astype(float), np.float32(0.2)) == first


def test_the_tpu_benchmark_leaves_out_no_public_function():
    """The benchmark itself checks this too, but it runs only where libtpu is installed."""
    assert set(tpu_programs.QUICK) <= tpu_programs.programs().keys()
