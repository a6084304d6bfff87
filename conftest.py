"""Settings shared by the tests and by the examples in docstrings and docs."""

import doctest
import gc
import importlib
import itertools
import os
import threading
import warnings
from pathlib import Path

import jax
import pytest
from jax._src import compiler

from qpejax.batching import planning

os.environ.setdefault("MPLBACKEND", "Agg")
# Test processes run side by side, where spinning BLAS threads would slow LAPACK many times over.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# The tests mostly wait for the compiler, so give it less to do.
jax.config.update("jax_disable_most_optimizations", True)
if jax.__version_info__ < (0, 11):  # Later releases abort on this flag.
    flags = os.environ.get("XLA_FLAGS", "")
    os.environ["XLA_FLAGS"] = f"{flags} --xla_cpu_use_fusion_emitters=false"
jax.config.update("jax_num_cpu_devices", 8)
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")
_TESTS_RUN = itertools.count()


def pytest_runtest_setup(item):
    """Leave out a page's nnx examples, and no others, where flax's nnx lags behind a new JAX."""
    examples = item.dtest.examples if isinstance(item, pytest.DoctestItem) else []
    with_nnx = [example for example in examples if "nnx" in example.source]
    if with_nnx:
        try:
            importlib.import_module("flax.nnx")
        except ImportError as error:
            warnings.warn(f"The nnx examples of {item.name} were not run: {error}", stacklevel=1)
            for example in with_nnx:
                example.options[doctest.SKIP] = True


@pytest.fixture(autouse=True)
def _room_for_programs():
    """Each compiled kernel is mapped on its own, and Linux allows a process 65,530 mappings."""
    maps = Path("/proc/self/maps")
    if next(_TESTS_RUN) % 5 == 0 and maps.exists() and maps.read_bytes().count(b"\n") > 45_000:
        jax.clear_caches()
        gc.collect()


def _folder(variable):
    if not os.environ.get(variable):
        pytest.skip(f"{variable} is not set")
    return Path(os.environ[variable])


@pytest.fixture(scope="session")
def data_folder():
    return _folder("QPEJAX_DATA")


@pytest.fixture(scope="session")
def reference_folder():
    return _folder("QPEJAX_REFERENCE")


@pytest.fixture
def compiles(monkeypatch):
    """The thread of each compilation, however small, and even if JAX's cache on disk serves it."""
    threads, compile_ = [], compiler.compile_or_get_cached

    def counted(*args, **keywords):
        threads.append(threading.current_thread())
        return compile_(*args, **keywords)

    monkeypatch.setattr(compiler, "compile_or_get_cached", counted)
    return threads


@pytest.fixture
def as_accelerator(monkeypatch):
    """Take the branches that are meant for a TPU or GPU."""
    monkeypatch.setattr(jax.lax, "platform_dependent", lambda *args, default, cpu: default(*args))
    monkeypatch.setattr(planning, "is_cpu", lambda mesh: False)
    # With a device named, both branches are offered. JAX keys traces by it, so they never mix.
    with jax.default_device(jax.devices()[0]):
        yield


@pytest.fixture(params=["cpu", "accelerator"])
def platform(request):
    if request.param == "accelerator":
        request.getfixturevalue("as_accelerator")


@pytest.fixture
def float64():
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", False)
