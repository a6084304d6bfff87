import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from jax._src import compiler

from qpejax.cli import cache, discover, exports, main
from qpejax.core.compile import STORE, compiled


@compiled
def power(x, exponent):
    return x**exponent


@pytest.fixture
def run(monkeypatch):
    """Stands for a new process. Gives how many programs it traced or compiled."""
    compile_, compiles = compiler.backend_compile_and_load, []
    export, traces = exports._export, []
    monkeypatch.setattr(exports, "_export", lambda call: traces.append(1) or export(call))
    monkeypatch.setattr(
        compiler,
        "backend_compile_and_load",
        lambda *args, **keywords: compiles.append(1) or compile_(*args, **keywords),
    )

    def run(exponent=2, size=3):
        compiles.clear(), traces.clear()
        x = np.arange(size, dtype=np.float32)
        with warnings.catch_warnings(record=True) as shown, cache.stored_programs():
            found = compiled(power.__wrapped__)(x, exponent)
        np.testing.assert_array_equal(found, x**exponent)
        assert not shown
        return max(len(compiles), len(traces))

    return run


def entries(folder, pattern="*"):
    return sorted(folder.glob(f"*/{pattern}"))


def test_a_later_run_compiles_only_what_is_new(run):
    assert [run(), run(), run(exponent=3), run(size=4), run()] == [1, 0, 1, 1, 0]


def test_one_entry_serves_every_value_of_a_float(run):
    assert [run(exponent=2.0), run(exponent=1.0)] == [1, 0]


def test_stored_stages_compile_once_each(compiles):
    with cache.stored_programs():
        found = power(power(np.arange(3, dtype=np.float32), 2), 3)
    assert (np.asarray(found).tolist(), len(compiles)) == ([0, 1, 64], 2)


def test_another_version_is_not_used(run, monkeypatch):
    run()
    monkeypatch.setattr(cache, "_surroundings", lambda: "other")
    assert run() == 1


@pytest.mark.parametrize(
    "spoil", [lambda b: b"", lambda b: b[:-9], lambda b: b[:200] + b"?" + b[201:]]
)
@pytest.mark.parametrize("kind", ["*.export", "*-cache"])
def test_a_damaged_entry_is_replaced(kind, spoil, run, cache_folder):
    run()
    [entry] = entries(cache_folder, kind)
    entry.write_bytes(spoil(entry.read_bytes()))
    assert [run(), run()] == [1, 0]


def test_an_entry_under_another_name_is_not_run(run, cache_folder):
    run(2), run(3)
    first, second = entries(cache_folder, "*.export")
    first.write_bytes(second.read_bytes())
    assert run(2) + run(3) == 1


def test_a_folder_that_cannot_be_made_or_written_costs_only_time(run, cache_folder, monkeypatch):
    cache_folder.write_text("a file")
    assert [run(), run()] == [1, 1]
    cache_folder.unlink()
    monkeypatch.setattr(cache, "save", lambda *_: open(cache_folder / "no" / "room", "wb"))  # noqa: SIM115
    assert [run(), run()] == [1, 1]


def test_pickled_executables_are_deleted_unopened(run, cache_folder):
    cache_folder.mkdir(mode=0o700)
    (old := cache_folder / ("0" * 64)).write_bytes(b"qpejax program 1\n")
    assert (run(), old.exists()) == (1, False)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
def test_a_folder_that_others_can_write_is_not_trusted(run, cache_folder):
    run()
    cache_folder.chmod(0o777)
    assert run() == 1


def test_runs_at_once_leave_one_whole_entry(run, cache_folder):
    def store_one(_):
        STORE.set(exports.Exports(folder, cache.save))
        return power(np.arange(3, dtype=np.float32), 2).tolist()

    run()
    [entry] = entries(cache_folder, "*.export")
    folder = entry.parent
    entry.unlink()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(store_one, range(4))) == [[0, 1, 4]] * 4
    assert (len(entries(cache_folder)), run()) == (2, 0)


def test_the_entries_used_longest_ago_make_room(run, cache_folder, monkeypatch):
    run(2), run(3)
    size = sum(entry.stat().st_size for entry in entries(cache_folder))
    for entry in entries(cache_folder):
        os.utime(entry, (0, 0))
    run(2)
    monkeypatch.setattr(cache, "MAX_BYTES", 1.1 * size)
    assert [run(4), run(2), run(3)] == [1, 0, 1]


@pytest.mark.parametrize(
    ("flags", "variable", "used"), [([], "", True), (["--no-cache"], "", False), ([], "1", False)]
)
def test_the_cache_can_be_turned_off(flags, variable, used, monkeypatch, cache_folder):
    monkeypatch.setenv("QPEJAX_NO_CACHE", variable)
    monkeypatch.setattr(discover, "run", lambda _: None)
    assert (main(["discover", *flags]), cache_folder.exists()) == (0, used)
    assert jax.config.jax_compilation_cache_dir == os.environ.get("JAX_COMPILATION_CACHE_DIR")


SOLVE = """
import jax, numpy as np
from qpejax.cli import cache
from qpejax.core.compile import compiled
@compiled
def root(x):
    print("traced")
    return jax.scipy.linalg.cholesky(x)
with cache.stored_programs():
    print(np.asarray(root(np.diag(np.float32([4, 9])))).trace())
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs XDG_CACHE_HOME")
def test_a_new_process_runs_stored_linear_algebra_without_tracing(tmp_path):
    """The user's own JAX cache is warm, from a run that stored nothing of ours."""
    environment = os.environ | {
        "XDG_CACHE_HOME": str(tmp_path),
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    options = {"env": environment, "text": True, "stderr": subprocess.STDOUT}
    plain = SOLVE.replace("cache.stored_programs()", "jax.default_device(None)")
    printed = [
        subprocess.check_output([sys.executable, "-c", script], **options).split()
        for script in (plain, SOLVE, SOLVE)
    ]
    assert any((tmp_path / "jax").iterdir())
    assert printed == [["traced", "5.0"], ["traced", "5.0"], ["5.0"]]
