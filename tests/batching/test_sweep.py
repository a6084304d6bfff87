import functools
import io
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import Mesh
from threadpoolctl import threadpool_info, threadpool_limits

from qpejax import Status, make_prior, qpe_f, qpe_k
from qpejax.batching import dispatch, planning, sweep
from qpejax.batching.program import AXIS, bytes_needed


def looped(fn, *batches):
    return np.array([fn(*item).score for item in zip(*batches, strict=True)])


@pytest.fixture(params=["looped", "vectorized"])
def strategy(request, monkeypatch):
    """Also take the accelerators' path, on the CPU."""
    monkeypatch.setattr(planning, "is_cpu", lambda mesh: request.param == "looped")


def test_agrees_with_a_loop(pairs, strategy):
    np.testing.assert_allclose(sweep(qpe_k, *pairs).score, looped(qpe_k, *pairs), atol=1e-4)


@pytest.mark.parametrize("size", [1, 7, 8, 1001])
def test_any_batch_size_keeps_its_order(size, strategy, one_device):
    values = np.arange(3 * size, dtype=np.float32).reshape(size, 3)
    for mesh in (None, one_device):
        np.testing.assert_array_equal(sweep(jnp.sum, values, mesh=mesh), values.sum(1))


def test_work_is_split_evenly_over_the_devices(strategy):
    def device(value):
        return jax.lax.axis_index(AXIS) + 0 * value

    values = np.zeros(24, np.int32)
    assert np.bincount(sweep(device, values)).tolist() == [3] * 8
    square = Mesh(np.array(jax.devices()[4:]).reshape(2, 2), ("a", "b"))
    assert np.bincount(sweep(device, values, mesh=square)).tolist() == [6] * 4


def test_a_bad_data_set_harms_no_other(pairs):
    x, y = (values.copy() for values in pairs)
    x[2, 5], y[11] = np.nan, 4.0
    before = x.copy()
    result, expected = sweep(qpe_k, x, y), np.zeros(19, int)
    expected[[2, 11]] = Status.NON_FINITE, Status.CONSTANT_COLUMN
    np.testing.assert_array_equal(result.status, expected)
    np.testing.assert_array_equal(
        result.score[expected == 0], sweep(qpe_k, *pairs).score[expected == 0]
    )
    np.testing.assert_array_equal(x, before)


def test_new_data_settings_and_batch_sizes_do_not_trace_again():
    traces = []

    def scaled(x, *, factor, offset):
        traces.append(x.shape)
        return factor * x.sum() + offset.sum()

    for size, factor in [(5, 0.5), (5, 2.0), (300, 3.0)]:
        fn = functools.partial(scaled, factor=factor, offset=np.full(2, factor, np.float32))
        np.testing.assert_array_equal(sweep(fn, np.ones((size, 4))), np.full(size, 6 * factor))
    assert traces == [(4,)]


def test_an_estimators_settings_may_be_any_kind_of_number(pairs):
    traces = []

    def basis(y):
        traces.append(y.shape)
        return y[:, None]

    for bandwidth in 0.5, 1, 2, np.float64(0.3):
        sweep(functools.partial(qpe_k, basis=basis, bandwidth=bandwidth), *pairs)
        if bandwidth == 0.5:
            first = len(traces)
    assert len(traces) == first > 0


def test_keys_go_in_and_come_out(strategy):
    keys = jax.random.split(jax.random.key(3), 5)
    draws = jax.vmap(jax.random.bits)(keys)
    for batch in (keys, list(keys), jax.random.key_data(keys)):
        np.testing.assert_array_equal(sweep(jax.random.bits, batch), draws)
    assert (sweep(jax.random.split, keys) == jax.vmap(jax.random.split)(keys)).all()


def test_lists_of_settings_and_pytrees():
    priors = [make_prior(2), make_prior(2, required=[(0, 1)])]
    totals = sweep(lambda prior, weight: weight * prior.required.sum(dtype=float), priors, [2, 0.5])
    assert totals.tolist() == [0.0, 0.5]
    assert sweep(lambda row: row["a"] - row["b"], {"a": np.ones(1), "b": np.zeros(1)}) == 1


def test_fn_may_hold_arrays_that_live_on_one_device():
    weights = jax.device_put(jnp.arange(3.0), jax.devices()[5])
    for fn in (lambda x: x @ weights, functools.partial(jnp.dot, weights)):
        assert sweep(fn, np.eye(3)).tolist() == [0, 1, 2]


def test_memory_bounds_the_chunks(strategy, one_device, monkeypatch):
    plans, run_chunks = [], dispatch.run_chunks
    monkeypatch.setattr(
        dispatch,
        "run_chunks",
        lambda job, plan, *rest: plans.append(plan) or run_chunks(job, plan, *rest),
    )
    values = np.random.default_rng(0).normal(size=(64, 1000)).astype(np.float32)
    for memory in (None, 40_000):
        result = sweep(jnp.sort, values, mesh=one_device, memory=memory)
        np.testing.assert_array_equal(result, np.sort(values))
    free, bounded = (plan.threads * bytes_needed(plan.program) for plan in plans)
    assert bounded <= 40_000 < free
    with pytest.raises(ValueError, match="one data set needs .* `memory` allows 100"):
        sweep(jnp.sort, values, memory=100)


def widths_tried(monkeypatch, mesh, *, bytes_each=1, refused_above=np.inf, error=None):
    """Sweep 64 data sets on a mock accelerator with 2,000,000 bytes to spare."""
    widths, compile_traced = [], planning.compile_traced

    def compile_or_refuse(traced):
        widths.append(traced.out_info.shape[0])
        if widths[-1] > refused_above:
            raise jax.errors.JaxRuntimeError(error or "RESOURCE_EXHAUSTED: Ran out of memory")
        return compile_traced(traced)

    monkeypatch.setattr(planning, "is_cpu", lambda mesh: False)
    monkeypatch.setattr(planning, "compile_traced", compile_or_refuse)
    monkeypatch.setattr(planning, "bytes_needed", lambda program: bytes_each * widths[-1])
    values = np.arange(192, dtype=np.float32).reshape(64, 3)
    np.testing.assert_array_equal(sweep(jnp.sum, values, mesh=mesh, memory=2e6), values.sum(1))
    return widths


@pytest.mark.parametrize(
    ("compiler", "widths"),
    [({}, [64]), ({"bytes_each": 200_000}, [64, 8]), ({"refused_above": 8}, [64, 16, 4])],
)
def test_an_accelerators_chunks_follow_its_compiler(compiler, widths, one_device, monkeypatch):
    assert widths_tried(monkeypatch, one_device, **compiler) == widths


@pytest.mark.parametrize(("above", "error"), [(0, "RESOURCE_EXHAUSTED"), (32, "INTERNAL")])
def test_an_error_that_narrowing_cannot_mend_is_raised(above, error, one_device, monkeypatch):
    with pytest.raises(jax.errors.JaxRuntimeError, match=error):
        widths_tried(monkeypatch, one_device, refused_above=above, error=error)


def test_blas_is_serial_during_a_sweep_and_restored_after():
    def blas_threads(*_):
        return np.int32(max(p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"))

    def observe(x):
        return jax.pure_callback(blas_threads, jax.ShapeDtypeStruct((), jnp.int32), x)

    with threadpool_limits(2, user_api="blas"):
        assert sweep(observe, np.ones(2)).tolist() == [1, 1]
        assert blas_threads() == 2


@pytest.mark.parametrize(
    ("terminal", "progress", "shown"),
    [(True, True, True), (False, True, False), (True, False, False)],
)
def test_progress_shows_only_in_a_terminal(terminal, progress, shown, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(dispatch, "_QUIET_SECONDS", 0)
    sweep(jnp.sum, np.ones((7, 3), np.float32), progress=progress)
    assert "7/7" in stream.getvalue() if shown else stream.getvalue() == ""


@pytest.mark.parametrize(
    ("batches", "options", "message"),
    [
        ((), {}, "at least one batch"),
        (([],), {}, "is empty"),
        ((np.ones((0, 3)),), {}, "is empty"),
        ((1.0,), {}, "no leading axis"),
        ((jax.random.key(0),), {}, "no leading axis"),
        ((np.ones(3), np.ones(4)), {}, r"`batches\[1\]` has 4 entries"),
        (([1.0, "b"],), {}, r"`batches\[0\]\[1\]` must hold real numbers"),
        (([np.ones(2), None],), {}, r"`batches\[0\]\[1\]` is not of the same kind"),
        ((iter([1.0]),), {}, "pass `list"),
        (([np.ones((5, 2)), np.ones((6, 3))],), {}, "number of rows alone"),
        (([np.ones(5), np.ones(6)], [np.ones(5), np.ones(7)]), {}, "data set 1 has 7 rows"),
        (([np.ones(5), np.ones(6)],), {}, "must take a `mask` keyword"),
        ((np.ones((2, 5)),), {"mask": np.ones((2, 5))}, "must be boolean"),
        ((np.ones((2, 5)),), {"mask": np.ones(2, bool)}, "for each data set"),
        ((np.ones(2),), {"memory": "2GB"}, "number of bytes"),
        ((np.ones(2),), {"mesh": 8}, "must be a `jax.sharding.Mesh`"),
    ],
)
def test_bad_arguments_are_named(batches, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sweep(lambda *arguments: arguments, *batches, **options)


def test_missing_keys_are_named(pairs):
    with pytest.raises(TypeError, match="each of key, x, y, but got 2; `jax.random.split`"):
        sweep(qpe_f, *pairs)


def test_refuses_to_be_traced():
    with pytest.raises(TypeError, match="use `jax.vmap`"):
        jax.jit(lambda x: sweep(jnp.sum, x))(jnp.ones((2, 2)))
