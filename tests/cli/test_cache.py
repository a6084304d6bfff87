import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

from qpejax.cli import cache, discover, main
from qpejax.tables import programs
from qpejax.tracing.compile import compiled


@compiled
def power(x, exponent):
    return x**exponent


@pytest.fixture
def run(monkeypatch):
    """Stands for a new process. Gives how many programs it compiled."""
    compile_, compiles = programs._compile, []
    monkeypatch.setattr(programs, "_compile", lambda *a: compiles.append(a) or compile_(*a))

    def run(exponent=2, size=3):
        monkeypatch.setattr(programs, "_programs", {})
        before, x = len(compiles), np.arange(size, dtype=np.float32)
        with cache.stored_programs(), programs.quickly_compiled(1):
            np.testing.assert_array_equal(power(x, exponent), x**exponent)
        return len(compiles) - before

    return run


def test_a_later_run_compiles_only_what_is_new(run):
    assert [run(), run(), run(exponent=3), run(size=4), run()] == [1, 0, 1, 1, 0]


def test_another_version_is_not_used(run, monkeypatch):
    run()
    monkeypatch.setattr(cache, "_surroundings", lambda: b"other")
    assert run() == 1


@pytest.mark.parametrize(
    "spoil", [lambda b: b"", lambda b: b[:-9], lambda b: b[:200] + b"?" + b[201:]]
)
def test_a_damaged_entry_is_replaced(spoil, run, cache_folder):
    run()
    [entry] = cache_folder.iterdir()
    entry.write_bytes(spoil(entry.read_bytes()))
    assert [run(), run()] == [1, 0]


def test_an_entry_under_another_name_is_not_run(run, cache_folder):
    run(2), run(3)
    first, second = cache_folder.iterdir()
    first.write_bytes(second.read_bytes())
    assert run(2) + run(3) == 1


def test_a_folder_that_cannot_be_made_or_written_costs_only_time(run, cache_folder, monkeypatch):
    cache_folder.write_text("a file")
    assert [run(), run()] == [1, 1]
    cache_folder.unlink()
    monkeypatch.setattr(cache, "save", lambda *_: open(cache_folder / "no" / "room", "wb"))  # noqa: SIM115
    assert [run(), run()] == [1, 1]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
def test_a_folder_that_others_can_write_is_not_trusted(run, cache_folder):
    run()
    cache_folder.chmod(0o777)
    assert run() == 1


def test_runs_at_once_leave_one_whole_entry(run, cache_folder):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: run(), range(4)))
    assert (len(list(cache_folder.iterdir())), run()) == (1, 0)


def test_the_entries_used_longest_ago_make_room(run, cache_folder, monkeypatch):
    run(2), run(3)
    for entry in cache_folder.iterdir():
        os.utime(entry, (0, 0))
    run(2)
    monkeypatch.setattr(cache, "MAX_BYTES", 2.5 * entry.stat().st_size)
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
from qpejax.tables import programs
from qpejax.tracing.compile import compiled
@compiled
def root(x):
    print("traced")
    return jax.scipy.linalg.cholesky(x)
with cache.stored_programs(), programs.quickly_compiled(1):
    print(np.asarray(root(np.diag(np.float32([4, 9])))).trace())
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs XDG_CACHE_HOME")
def test_a_new_process_runs_stored_linear_algebra_without_tracing(tmp_path):
    options = {"env": os.environ | {"XDG_CACHE_HOME": str(tmp_path)}, "text": True}
    printed = [subprocess.check_output([sys.executable, "-c", SOLVE], **options) for _ in range(2)]
    assert [text.split() for text in printed] == [["traced", "5.0"], ["5.0"]]
