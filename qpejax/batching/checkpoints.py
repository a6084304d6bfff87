"""Keep a sweep's finished chunks in a folder, so that the same call can go on after a kill.

Each `chunk-*.npz` stands alone, and appears whole or not at all. It holds `format_version`, the
call's fingerprint, `indices`, and the results of those data sets under names like `result.score`.
"""

import os
import time
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import jax
import numpy as np

from qpejax.batching.fingerprints import Fingerprint

FORMAT_VERSION = 1
# Quick chunks share a file, since a mounted drive is slow with many. A kill then loses at most a
# second's work, or this share of the run so far.
_LEAST_SECONDS, _SHARE_AT_RISK = 1.0, 0.01
_DIFFERENCES = {
    "data": "other data or masks",
    "arguments": "another `fn`, or other arguments bound to it",
    "program": "an `fn` that computes something else, as after a change to a variable it reads",
}


class Checkpoint:
    """As a context manager, it writes what is left on the way out, also after an interrupt."""

    def __init__(self, folder: Any, fingerprint: Fingerprint) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise TypeError(f"`checkpoint` must be the path of a folder, not {folder!r}")
        self._folder, self._fingerprint = Path(folder).expanduser(), fingerprint
        if self._folder.exists() and not self._folder.is_dir():
            raise ValueError(f"`checkpoint` must be a folder, but {self._folder} is a file")
        self._folder.mkdir(parents=True, exist_ok=True)
        self._unwritten: list[dict[str, np.ndarray]] = []
        self._start = self._due = time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._write()

    def chunks(self, like: Any) -> Iterator[tuple[np.ndarray, Any]]:
        """The indices and results that are kept. A damaged file is passed over, to be redone."""
        wanted, tracers = _named(like), set()
        for path in sorted(self._folder.glob("chunk-*.npz")):
            if (kept := _read(path)) is None:
                continue
            self._require_same_call(kept)
            tracers.add(str(kept["traced_by"]))
            if wanted.keys() <= kept.keys():
                leaves = [_as_type(kept[name], leaf.dtype) for name, leaf in wanted.items()]
                yield kept["indices"], jax.tree.unflatten(jax.tree.structure(like), leaves)
        for other in sorted(tracers - {self._fingerprint.traced_by}):
            warnings.warn(
                f"{self._folder} holds results from {other}. The data and bound arguments are "
                "the same, but it cannot be checked that `fn` itself is",
                RuntimeWarning,
                stacklevel=4,
            )

    def add(self, indices: np.ndarray, results: Any) -> None:
        self._unwritten.append({"indices": indices, **_named(results)})
        if (now := time.monotonic()) >= self._due:
            self._write()
            self._due = now + max(_LEAST_SECONDS, _SHARE_AT_RISK * (now - self._start))

    def _require_same_call(self, kept: dict[str, np.ndarray]) -> None:
        if kept.get("format_version") != FORMAT_VERSION:
            raise ValueError(
                f"{self._folder} has format_version {kept.get('format_version')}, and this qpejax "
                f"reads {FORMAT_VERSION}; upgrade it, or name another folder as `checkpoint`"
            )
        comparable = kept["traced_by"] == self._fingerprint.traced_by
        for name, difference in _DIFFERENCES.items():
            if kept[name] != getattr(self._fingerprint, name) and (comparable or name != "program"):
                raise ValueError(
                    f"the checkpoint {self._folder} belongs to a sweep with {difference}; "
                    "make the same call again, or name another folder"
                )

    def _write(self) -> None:
        chunks, self._unwritten = self._unwritten, []
        if not chunks:
            return
        arrays: Any = {name: np.concatenate([each[name] for each in chunks]) for name in chunks[0]}
        path = self._folder / f"chunk-{arrays['indices'][0]:09d}.npz"
        unfinished = path.with_suffix(".part")
        with unfinished.open("wb") as file:
            np.savez(file, format_version=FORMAT_VERSION, **self._fingerprint._asdict(), **arrays)
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(path)


def _named(results: Any) -> dict[str, np.ndarray]:
    leaves = jax.tree.leaves_with_path(results)
    return {f"result{jax.tree_util.keystr(path)}": leaf for path, leaf in leaves}


def _read(path: Path) -> dict[str, np.ndarray] | None:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            return dict(arrays)
    except (zipfile.BadZipFile, EOFError, ValueError):
        return None


def _as_type(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """NumPy saves a type that it does not know, such as bfloat16, as raw bytes."""
    return values.view(dtype) if values.dtype.kind == "V" else values
