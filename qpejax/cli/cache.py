"""Keep compiled programs between runs, in the user's own cache folder.

JAX runs what it finds in its cache, so the folder is used only if nobody else can write to it.
Any trouble with it costs a compilation and nothing more.
"""

import contextlib
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

MAX_BYTES = 256 * 2**20
_ENTRIES = "*-cache"


@contextlib.contextmanager
def compiled_programs(wanted: bool) -> Iterator[None]:
    """In this block, JAX reads and writes the cache. One that the user set up comes first."""
    import jax
    from jax.experimental.compilation_cache.compilation_cache import reset_cache

    folder = _private_folder() if wanted and not jax.config.jax_compilation_cache_dir else None
    if folder is None:
        yield
        return
    settings = {
        "jax_compilation_cache_dir": str(folder),
        "jax_persistent_cache_min_compile_time_secs": 0.0,
    }
    before = {name: getattr(jax.config, name) for name in settings}
    try:
        for name, value in settings.items():
            jax.config.update(name, value)
        reset_cache()
        with _forgiving(folder):
            yield
    finally:
        for name, value in before.items():
            jax.config.update(name, value)
        reset_cache()
        trim(folder, MAX_BYTES)


def _private_folder() -> Path | None:
    import platformdirs

    try:
        folder = platformdirs.user_cache_path("qpejax", appauthor=False) / "compiled"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        facts = folder.stat()
    except (OSError, RuntimeError):  # The second is for a user with no home.
        return None
    if sys.platform != "win32" and (facts.st_uid != os.getuid() or facts.st_mode & 0o022):
        return None
    return folder


@contextlib.contextmanager
def _forgiving(folder: Path) -> Iterator[None]:
    """JAX reports a bad entry only as a warning, and would never replace it."""
    show = warnings.showwarning

    def sift(message: Warning | str, *details: object) -> None:
        text = str(message)
        if "persistent compilation cache" not in text:
            show(message, *details)  # type: ignore[arg-type]
        elif "reading" in text:
            for entry in folder.glob(_ENTRIES):
                if f"'{entry.name.rsplit('-', 2)[0]}'" in text:
                    with contextlib.suppress(OSError):
                        entry.unlink()

    with warnings.catch_warnings():
        warnings.filterwarnings("always", ".*persistent compilation cache")
        warnings.showwarning = sift  # type: ignore[assignment]
        yield


def trim(folder: Path, limit: int) -> None:
    """Delete the entries that were used longest ago, until the rest fit in `limit` bytes."""
    with contextlib.suppress(OSError):  # Another run may be trimming too.
        entries = {entry: entry.stat() for entry in folder.glob(_ENTRIES)}
        total = sum(facts.st_size for facts in entries.values())
        for entry in sorted(entries, key=lambda entry: entries[entry].st_atime):
            if total <= limit:
                break
            entry.unlink(missing_ok=True)
            total -= entries[entry].st_size
