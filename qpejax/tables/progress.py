"""Progress at a terminal or in a notebook. Logs and pipes get none."""

import sys
from typing import TextIO

from tqdm import tqdm

from qpejax.core.threads import in_worker


def progress(text: str, steps: int | None = None) -> tqdm:
    """A bar of so many steps, or without them only the text. It is wiped when it closes."""
    stream = None if in_worker() else _watched_stream()
    return tqdm(
        desc=f"qpejax: {text}",
        total=steps,
        bar_format="{desc}..." if steps is None else None,
        file=stream,
        disable=stream is None or steps == 0,
        leave=False,
    )


def _watched_stream() -> TextIO | None:
    if sys.stderr and sys.stderr.isatty():
        return sys.stderr
    # A notebook paints standard error red.
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return sys.stdout if hasattr(shell, "kernel") else None
