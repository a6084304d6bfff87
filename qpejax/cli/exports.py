"""Keep traced programs on disk with `jax.export`, so that a later process need not trace them.

JAX's own cache holds the machine code, but is looked up by the traced program. These entries are
looked up by the call. An entry can be unusable in more ways than can be listed, and each costs a
trace and nothing more.
"""

import contextlib
import functools
import hashlib
import io
import os
import pickle
import threading
import zlib
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import jax
import jax.export  # JAX 0.7 does not import it by itself.
import numpy as np

from qpejax.core.compile import Call, CompilerOptions, types_of

_FORMAT = b"qpejax export 1\n"
_SETTINGS = ("jax_enable_x64", "jax_default_device", "jax_default_matmul_precision")


class Exports:
    """A `Store` in a trusted folder, which must serve one version of the source and libraries."""

    def __init__(self, folder: Path, save: Callable[[Path, bytes], None]) -> None:
        self._folder, self._save = folder, save
        self._programs: dict[Hashable, Any] = {}
        self._lock = threading.RLock()  # Threads that need one program must get the same one.

    def __call__(self, call: Call, options: CompilerOptions) -> Any:
        if "<" in call.function:  # Local functions can share a name.
            return None
        types = tuple(
            None if like is None else (like.shape, str(like.dtype), like.weak_type)
            for like in types_of(call.traced)
        )
        settings = tuple(str(getattr(jax.config, name)) for name in _SETTINGS)
        key = call.function, call.rest, types, settings, options
        with self._lock:
            if key not in self._programs:
                try:
                    self._programs[key] = self._program(call, _digest(key), options)
                except Exception:  # The plain `jit` serves instead, and raises the call's error.
                    self._programs[key] = None
        return self._programs[key]

    def _program(self, call: Call, name: str, options: CompilerOptions) -> Any:
        path, header = self._folder / f"{name}.export", _FORMAT + name.encode()
        with contextlib.suppress(Exception):
            if (entry := path.read_bytes()).startswith(header):
                # zlib's checksum stops a damaged entry before any of it is read.
                program = _as_jit(zlib.decompress(entry[len(header) :]), name, options)
                _mark_used(self._folder, name)
                return program
        content = _export(call)
        with contextlib.suppress(OSError):
            self._save(path, header + zlib.compress(content, 1))
        # The first run compiles the export too, so that later runs find it in JAX's cache.
        return _as_jit(content, name, options)


def _export(call: Call) -> bytes:
    """The structure of the result, and then the program, on flat lists of arrays."""
    types, inputs = jax.tree.flatten(list(types_of(call.traced)))
    structures = []

    def flat(*arrays: Any) -> list[Any]:
        leaves, structure = jax.tree.flatten(
            call.jitted(jax.tree.unflatten(inputs, arrays), call.rest)
        )
        structures.append(structure)
        return leaves

    exported = jax.export.export(jax.jit(flat))(*types)
    return pickle.dumps(structures[0]) + exported.serialize()


def _as_jit(content: bytes, name: str, options: CompilerOptions) -> Any:
    stream = io.BytesIO(content)
    structure, exported = pickle.load(stream), jax.export.deserialize(bytearray(stream.read()))
    if b"lapack_" in exported.mlir_module_serialized:
        _link_lapack()

    def run(traced: list[Any], _rest: Hashable) -> Any:
        return structure.unflatten(exported.call(*jax.tree.leaves(traced)))

    run.__name__ = name  # JAX names its own entry after the function.
    # An export's results are committed to a device, so the next stage would compile a second time.
    # No constructor of that sharding serves every release of JAX, so it is read off an array.
    device = jax.device_put(np.float32(0), jax.devices()[0]).sharding
    return jax.jit(run, in_shardings=device, static_argnums=1, compiler_options=dict(options))


def _mark_used(folder: Path, name: str) -> None:
    """Both the export and JAX's entry for it."""
    with contextlib.suppress(OSError):
        for path in folder.glob(f"*{name}*"):
            os.utime(path)


@functools.cache
def _link_lapack() -> None:
    """JAX links LAPACK when it lowers a call to it. Without that, a stored program crashes."""
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2, dtype=np.float32))


def _digest(key: Hashable) -> str:
    stream = io.BytesIO()
    pickler = pickle.Pickler(stream)
    pickler.fast = True  # Equal keys then give equal bytes, whichever of their parts are shared.
    pickler.dump(key)
    return hashlib.sha256(stream.getvalue()).hexdigest()[:32]
