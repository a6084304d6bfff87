"""Make Ctrl-C end the command at any moment."""

import contextlib
import os
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from types import FrameType
from typing import Any

INTERRUPTED = 130


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """Where `KeyboardInterrupt` would be lost, exit at once.

    Libraries swallow it while they load, or turn it into an `ImportError`. Python drops it in a
    callback of the garbage collector, and JAX installs one.
    """
    ours = threading.current_thread() is threading.main_thread()
    if not (ours and signal.getsignal(signal.SIGINT) is signal.default_int_handler):
        yield
        return
    report = sys.unraisablehook

    def exit_or_report(dropped: Any) -> None:
        if dropped.exc_type is KeyboardInterrupt:
            os._exit(INTERRUPTED)
        report(dropped)

    signal.signal(signal.SIGINT, _interrupt)
    sys.unraisablehook = exit_or_report
    try:
        yield
    finally:
        sys.unraisablehook = report
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _interrupt(_signal: int, frame: FrameType | None) -> None:
    files = (each.f_code.co_filename for each, _ in traceback.walk_stack(frame))
    if "<frozen importlib._bootstrap>" in files:
        os._exit(INTERRUPTED)
    raise KeyboardInterrupt
