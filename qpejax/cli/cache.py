"""Keep programs between runs, in the user's own cache folder.

JAX's persistent cache holds the machine code, and `exports.py` the traced programs. Both are
trusted, so the folder is used only if nobody else can write to it. Any trouble with the folder or
an entry costs a compilation and nothing more.
"""

import contextlib
import hashlib
import os
import platform
import re
import sys
import warnings
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import platformdirs
from jax.experimental.compilation_cache.compilation_cache import reset_cache

from qpejax.cli.exports import Exports
from qpejax.cli.output import save
from qpejax.core.compile import STORE
from qpejax.core.source import source_digest

MAX_BYTES = 256 * 2**20
_LIBRARIES = ("jax", "jaxlib", "numpy", "flax", "optax", "distrax")
_TROUBLE = r"Error (reading|writing) persistent compilation cache entry for '([\w.-]+)'"


@contextlib.contextmanager
def stored_programs() -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        if (root := _private_folder()) and (folder := _subfolder(root)):
            stack.callback(_trim, root)
            stack.enter_context(_jax_cache(folder))
            stack.enter_context(_damaged_entries_dropped(folder))
            stack.callback(STORE.reset, STORE.set(Exports(folder, save)))
        yield


def _private_folder() -> Path | None:
    try:
        folder = platformdirs.user_cache_path("qpejax", appauthor=False) / "compiled"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        facts = folder.stat()
    except (OSError, RuntimeError):  # The second is for a user with no home.
        return None
    if sys.platform != "win32" and (facts.st_uid != os.getuid() or facts.st_mode & 0o022):
        return None
    return folder


def _subfolder(root: Path) -> Path | None:
    folder = root / _surroundings()
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
    except OSError:
        return None
    return folder


@contextlib.contextmanager
def _jax_cache(folder: Path) -> Iterator[None]:
    """Point JAX's cache at `folder`, and leave the caller's settings as they were."""
    wanted = {
        "jax_compilation_cache_dir": str(folder),
        "jax_compilation_cache_max_size": -1,  # `_trim` counts the exports too.
        "jax_persistent_cache_min_compile_time_secs": 0.0,
        "jax_persistent_cache_min_entry_size_bytes": -1,
        "jax_raise_persistent_cache_errors": False,
    }
    before = {name: getattr(jax.config, name) for name in wanted}
    _configure(wanted)
    try:
        yield
    finally:
        _configure(before)


def _configure(settings: dict[str, Any]) -> None:
    for name, value in settings.items():
        jax.config.update(name, value)
    reset_cache()


@contextlib.contextmanager
def _damaged_entries_dropped(folder: Path) -> Iterator[None]:
    """JAX warns of an entry that it cannot read, but never replaces one that exists."""
    show = warnings.showwarning

    def drop_or_show(message: Any, *details: Any) -> None:
        if not (trouble := re.match(_TROUBLE, str(message))):
            return show(message, *details)
        with contextlib.suppress(OSError):
            for entry in folder.glob(f"{trouble[2]}-*"):
                entry.unlink()
        return None

    with warnings.catch_warnings():
        warnings.filterwarnings("always", _TROUBLE)
        warnings.showwarning = drop_or_show  # type: ignore[assignment]
        yield


def _surroundings() -> str:
    """All that a program depends on besides its call: source, libraries, settings and chip."""
    flags = sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_")))
    device = jax.devices()[0]
    facts = (
        [metadata.version(name) for name in _LIBRARIES],
        (sys.version, platform.machine(), platform.node(), _instruction_sets()),
        (device.device_kind, device.client.platform_version, jax.device_count(), flags),
    )
    return hashlib.sha256(repr((source_digest(), facts)).encode()).hexdigest()[:32]


def _instruction_sets() -> str:
    """A home folder may be shared by unlike machines, even under one host name."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        return next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return platform.processor()


def _trim(root: Path) -> None:
    """Delete the entries that were used longest ago, until the rest fit."""
    with contextlib.suppress(OSError):  # Another run may be trimming too.
        for entry in filter(Path.is_file, list(root.iterdir())):
            entry.unlink()  # Release 0.2 kept pickled executables here.
        entries = {entry: entry.stat() for entry in root.glob("*/*")}
        total = sum(facts.st_size for facts in entries.values())
        for entry in sorted(entries, key=lambda entry: entries[entry].st_mtime):
            if total <= MAX_BYTES:
                break
            entry.unlink(missing_ok=True)
            total -= entries[entry].st_size
            if not any(entry.parent.iterdir()):
                entry.parent.rmdir()
