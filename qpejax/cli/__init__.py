"""The `qpejax` command."""

import os
import sys
from collections.abc import Sequence

from qpejax.cli.arguments import make_parser

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command on `argv`, or on the process's arguments, and return its exit status.

    >>> main(["discover", "no-such-file.csv"])
    1
    """
    options = make_parser().parse_args(argv)
    try:
        # Imported late, so that `--help` does not wait for pandas.
        from qpejax.cli import commands

        getattr(commands, options.command)(options)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # Python flushes the stream again on exit, which would complain a second time.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (OSError, ValueError, ImportError, MemoryError) as error:
        print(f"qpejax: error: {_one_line(error)}", file=sys.stderr)
        return 1
    return 0


def _one_line(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory; take a sample of the rows, or fewer columns"
    if isinstance(error, OSError) and error.filename:
        return f"{error.strerror}: {os.fspath(error.filename)!r}"
    return " ".join(str(error).split())
