import contextlib
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import export
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec

from qpejax import sweep
from qpejax.core.compile import compiled
from qpejax.core.vectorizing import by_platform, looped_on_cpu, map_batch

BATCH = np.random.default_rng(0).uniform(1, 2, (8, 3)).astype(np.float32)
WEIGHTS = np.float32([0, 1, 2])  # The root of zero has no slope, so it must stay out of the JVP.
FAILS_ON_OLD_JAX = pytest.mark.xfail(
    jax.__version_info__ < (0, 8), reason="a closure keeps the outer mesh", raises=ValueError
)


def plain(x, weights, link=jnp.sin):
    return {"total": (link(x) * jnp.sqrt(weights)).sum(), "largest": x.argmax()}


looped = compiled(looped_on_cpu(plain))


def sharded(function):
    mesh, split = Mesh(np.array(jax.devices()), ("batch",)), PartitionSpec("batch")
    return jax.shard_map(function, mesh=mesh, in_specs=split, out_specs=split)


def total(function):
    return lambda x: function(x, WEIGHTS)["total"]


def grad_of_batch(function):
    return jax.grad(lambda batch: jax.vmap(total(function))(batch).sum())


USES = {
    "vmap": lambda f: jax.vmap(lambda x: f(x, WEIGHTS)),
    "nested": lambda f: jax.vmap(lambda w: jax.vmap(f, (1, None))(BATCH.T, w)),
    "closure": lambda f: jax.vmap(lambda x: f(BATCH[0], WEIGHTS, lambda v: v * x)),
    "grad of vmap": grad_of_batch,
    "grad of a closure": lambda f: jax.grad(
        lambda b: f(b[0], WEIGHTS, lambda v: v * b[1])["total"]
    ),
    "vmap of hessian": lambda f: jax.vmap(jax.hessian(total(f))),
    "shard_map": lambda f: sharded(jax.vmap(lambda x: f(x, WEIGHTS))),
    "grad in shard_map": lambda f: sharded(grad_of_batch(f)),
}


@pytest.mark.parametrize("use", USES)
def test_the_rule_changes_no_result(use):
    found, expected = (jax.jit(USES[use](function))(BATCH) for function in (looped, plain))
    for ours, truth in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(ours, truth, rtol=1e-5, equal_nan=False)


@pytest.mark.parametrize("function", [USES["vmap"](looped), partial(map_batch, total(plain))])
@pytest.mark.parametrize(("device", "loops"), [("cpu", True), ("tpu", False), ("cuda", False)])
def test_only_a_cpu_loops_over_the_batch(function, device, loops):
    program = export.export(jax.jit(function), platforms=[device])(BATCH)
    assert ("stablehlo.while" in program.mlir_module()) == loops


@pytest.mark.parametrize("in_context", [False, True])
@pytest.mark.parametrize("spec", [PartitionSpec("b"), PartitionSpec(("a", "b"))], ids=str)
@pytest.mark.parametrize("kind", [AxisType.Auto, AxisType.Explicit])
@pytest.mark.parametrize("use", ["vmap", pytest.param("closure", marks=FAILS_ON_OLD_JAX)])
def test_a_batch_on_a_mesh_of_two_axes_stays_spread(use, kind, spec, in_context):
    mesh = Mesh(np.reshape(jax.devices(), (2, 4)), ("a", "b"), axis_types=(kind, kind))
    with jax.set_mesh(mesh) if in_context else contextlib.nullcontext():
        placed = jax.device_put(BATCH, NamedSharding(mesh, spec))
        found = jax.jit(USES[use](looped))(placed)["total"]
    np.testing.assert_allclose(found, USES[use](plain)(BATCH)["total"], rtol=1e-5)
    assert len(found.addressable_shards[0].data) <= len(placed.addressable_shards[0].data)


def test_rows_that_are_sharded_too_are_gathered():
    mesh = Mesh(np.reshape(jax.devices(), (2, 4)), ("a", "b"), axis_types=(AxisType.Explicit,) * 2)
    placed = jax.device_put(np.tile(BATCH, 4), NamedSharding(mesh, PartitionSpec("a", "b")))
    found = jax.jit(jax.vmap(looped_on_cpu(jnp.median)))(placed)
    np.testing.assert_allclose(found, np.median(BATCH, axis=1), rtol=1e-6)
    assert found.sharding.spec == PartitionSpec("a")


def test_a_call_on_a_cpu_traces_one_form_and_a_later_export_still_gets_the_other():
    traced = []

    @compiled
    def forms(x):
        cpu, accelerator = (lambda x: jnp.sin(x)), (lambda x: traced.append(1) or jnp.cos(x))
        return by_platform(x, cpu=cpu, accelerator=accelerator)

    np.testing.assert_allclose(forms(WEIGHTS), np.sin(WEIGHTS), rtol=1e-6)
    assert not traced
    assert "cosine" in export.export(jax.jit(forms), platforms=["tpu"])(WEIGHTS).mlir_module()


def test_the_fixture_takes_the_accelerators_form(as_accelerator):
    forms = compiled(lambda x: by_platform(x, cpu=jnp.sin, accelerator=jnp.cos))
    assert forms(0.0) == sweep(forms, [0.0])[0] == 1
