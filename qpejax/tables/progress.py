"""One line that says what is happening, for a person who waits."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import TextIO


@contextlib.contextmanager
def status(text: str) -> Iterator[Callable[[str], None]]:
    """Show `text` at a terminal or in a notebook, until the end. The result replaces the text."""
    stream, width = _watched_stream(), 0

    def show(line: str) -> None:
        nonlocal width
        if stream:
            print(f"\r{line:{width}}", end="" if line else "\r", file=stream, flush=True)
            width = len(line)

    def update(text: str) -> None:
        show(f"qpejax: {text}...")

    update(text)
    try:
        yield update
    finally:
        show("")


def _watched_stream() -> TextIO | None:
    if sys.stderr and sys.stderr.isatty():
        return sys.stderr
    # A notebook paints standard error red.
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return sys.stdout if hasattr(shell, "kernel") else None
