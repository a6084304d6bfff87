import signal
import subprocess
import sys

import pytest

from qpejax.cli import main

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

COMMAND = """
import signal, sys
from qpejax.cli import main
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.path.insert(0, sys.argv[1])
sys.exit(main(["discover"]))
"""
# Each stands in for JAX, and is interrupted while it loads.
SWALLOWS = """
import signal
try:
    signal.raise_signal(signal.SIGINT)
except BaseException:
    pass
"""
DROPS = """
class Collected:
    def __del__(self):
        raise KeyboardInterrupt
Collected()
"""


@pytest.mark.parametrize("library", [SWALLOWS, DROPS], ids=["swallowed", "dropped"])
def test_ctrl_c_during_the_imports_ends_the_command(library, tmp_path):
    (tmp_path / "jax.py").write_text(library + "print('went on', flush=True)")
    done = subprocess.run([sys.executable, "-c", COMMAND, tmp_path], capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (130, b"", b"")


def test_the_callers_handlers_are_restored():
    before = signal.getsignal(signal.SIGINT), sys.unraisablehook
    assert main(["discover", "absent.csv"]) == 1
    assert (signal.getsignal(signal.SIGINT), sys.unraisablehook) == before
