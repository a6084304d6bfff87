"""The `qpejax` command."""

import argparse
import contextlib
import gc
import importlib
import os
import sys
import warnings
from collections.abc import Iterator, Sequence

from qpejax.cli.arguments import make_parser
from qpejax.cli.interrupts import INTERRUPTED, interruptible
from qpejax.cli.output import warn

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command on `argv`, or on the process's arguments, and return its exit status.

    >>> main(["discover", "no-such-file.csv"])
    1
    """
    options = make_parser().parse_args(argv)
    try:
        with interruptible():
            _run(options, own_process=argv is None)
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        # Python flushes the stream again on exit, which would complain a second time.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (OSError, ValueError, ImportError, MemoryError) as error:
        print(f"qpejax: error: {_one_line(error)}", file=sys.stderr)
        return 1
    return 0


def _run(options: argparse.Namespace, own_process: bool) -> None:
    for path in (options.file, getattr(options, "graph", None)):
        if path not in (None, "-"):
            os.stat(path)  # A missing file need not wait for JAX and pandas, which load below.
    with _never_collected() if own_process else contextlib.nullcontext():
        from qpejax.cli.cache import stored_programs

        command = importlib.import_module(f"qpejax.cli.{options.command.replace('-', '_')}")
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_: warn([str(message)])  # type: ignore[assignment]
        uncached = options.no_cache or os.environ.get("QPEJAX_NO_CACHE")
        with contextlib.nullcontext() if uncached else stored_programs():
            command.run(options)


@contextlib.contextmanager
def _never_collected() -> Iterator[None]:
    """What the imports make lives until the end. Searching it for garbage is slow."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _one_line(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory; take a sample of the rows, or fewer columns"
    if isinstance(error, OSError) and error.filename:
        return f"{error.strerror}: {os.fspath(error.filename)!r}"
    return " ".join(str(error).split())
