"""Print and save results, without ever harming a file that is already there."""

import argparse
import io
import os
import secrets
import shutil
import sys
from collections.abc import Collection
from pathlib import Path
from typing import Any

from qpejax.core.extras import require
from qpejax.core.text import for_stdout, printable

_PICTURES = (".png", ".svg", ".pdf")


def check_destinations(options: argparse.Namespace, suffixes: Collection[str]) -> None:
    """Fail before the work is done, not after."""
    wanted = (("--output", options.output, suffixes), ("--plot", options.plot, _PICTURES))
    for flag, path, allowed in wanted:
        if path is None:
            continue
        inputs = (getattr(options, name, None) for name in ("file", "graph", "knowledge"))
        if path.exists() and any(_is_input(path, source) for source in inputs):
            raise ValueError(f"{flag} would overwrite the input file {str(path)!r}")
        if path.suffix.lower() not in allowed:
            raise ValueError(f"{flag} must end in one of {', '.join(allowed)}, not {path.name!r}")
        if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
            raise ValueError(f"{flag} names {str(path)!r}, which is not a file that can be written")
        folder = path.resolve().parent
        if not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise ValueError(f"{flag} needs the folder {str(folder)!r} to exist and be writable")
    if options.plot:
        require("matplotlib", "plot", "--plot")


def _is_input(path: Path, source: str | None) -> bool:
    try:
        given = os.fstat(sys.stdin.fileno()) if source == "-" else os.stat(source or "")
    except OSError:
        return False
    return os.path.samestat(path.stat(), given)


def save(path: Path, content: bytes) -> None:
    """The file is either whole or as it was."""
    target = path.resolve()
    draft = target.with_name(f".qpejax-{secrets.token_hex(8)}")
    try:
        with draft.open("xb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def save_figure(path: Path, figure: Any) -> None:
    image = io.BytesIO()
    figure.savefig(image, format=path.suffix[1:].lower(), dpi=130)
    save(path, image.getvalue())


def show(text: str) -> None:
    print(for_stdout(text.rstrip("\n")), flush=True)


def warn(notes: Collection[str]) -> None:
    for note in notes:
        print(f"qpejax: warning: {printable(note)}", file=sys.stderr)
