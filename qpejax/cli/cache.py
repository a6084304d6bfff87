"""Keep compiled programs between runs, in the user's own cache folder.

JAX's own cache is looked up by the traced program, and tracing is most of a later run's wait.
These entries are looked up by the call, so a later run neither traces nor compiles. They are
machine code, so the folder is used only if nobody else can write to it. Any trouble with the folder
or an entry costs a compilation and nothing more.
"""

import contextlib
import functools
import hashlib
import io
import os
import pickle
import platform
import sys
import zlib
from collections.abc import Hashable, Iterator
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import platformdirs
from jax.experimental import serialize_executable

from qpejax.cli.output import save
from qpejax.tables.programs import STORE

MAX_BYTES = 256 * 2**20
_FORMAT = b"qpejax program 1\n"
_LIBRARIES = ("jax", "jaxlib", "numpy", "flax", "optax", "distrax")


@contextlib.contextmanager
def stored_programs() -> Iterator[None]:
    folder = _private_folder()
    token = STORE.set(_Folder(folder) if folder else None)
    try:
        yield
    finally:
        STORE.reset(token)
        if folder:
            _trim(folder)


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


class _Folder(NamedTuple):
    """An entry can be unusable in more ways than can be listed, and all have the same remedy."""

    path: Path

    def load(self, key: Hashable) -> Any:
        with contextlib.suppress(Exception):
            return _load(self.path / _digest(key))
        return None

    def save(self, key: Hashable, program: Any) -> None:
        with contextlib.suppress(Exception):
            name, content = _digest(key), pickle.dumps(serialize_executable.serialize(program))
            save(self.path / name, _header(name) + zlib.compress(content, 1))


def _header(name: str) -> bytes:
    return _FORMAT + name.encode()


def _load(path: Path) -> Any:
    content, header = path.read_bytes(), _header(path.name)
    if not content.startswith(header):
        raise ValueError("the entry is of another program")
    # zlib's checksum stops a damaged entry before any of it is run.
    code, inputs, outputs = pickle.loads(zlib.decompress(content[len(header) :]))
    if b"lapack_" in code:
        _link_lapack()
    program = serialize_executable.deserialize_and_load(
        code, inputs, outputs, execution_devices=jax.devices()[:1]
    )
    with contextlib.suppress(OSError):
        os.utime(path)
    return program


@functools.cache
def _link_lapack() -> None:
    """JAX links LAPACK when it lowers a call to it. Without that, a stored program crashes."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2, dtype=np.float32))


def _digest(key: Hashable) -> str:
    stream = io.BytesIO()
    pickler = pickle.Pickler(stream)
    pickler.fast = True  # Equal keys then give equal bytes, whichever of their parts are shared.
    pickler.dump(key)
    return hashlib.sha256(_surroundings() + stream.getvalue()).hexdigest()


@functools.cache
def _surroundings() -> bytes:
    """All else that a program depends on: the source, the libraries, the settings and the chip."""
    source = [path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))]
    flags = sorted(item for item in os.environ.items() if item[0].startswith(("JAX_", "XLA_")))
    device = jax.devices()[0]
    facts = (
        [metadata.version(name) for name in _LIBRARIES],
        (sys.version, platform.machine(), platform.node(), _instruction_sets()),
        (device.device_kind, device.client.platform_version, jax.device_count(), flags),
    )
    return hashlib.sha256(b"".join([*source, repr(facts).encode()])).digest()


def _instruction_sets() -> str:
    """A home folder may be shared by unlike machines, even under one host name."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        return next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return platform.processor()


def _trim(folder: Path) -> None:
    """Delete the entries that were used longest ago, until the rest fit."""
    with contextlib.suppress(OSError):  # Another run may be trimming too.
        entries = {entry: entry.stat() for entry in folder.iterdir()}
        total = sum(facts.st_size for facts in entries.values())
        for entry in sorted(entries, key=lambda entry: entries[entry].st_mtime):
            if total <= MAX_BYTES:
                break
            entry.unlink(missing_ok=True)
            total -= entries[entry].st_size
