"""Bound the compiled programs that qpejax keeps, so that a long session cannot crash.

Each program holds memory mappings, and Linux ends a process that has too many with a segmentation
fault. Only qpejax's own programs are ever dropped. They compile again when they are next needed.
"""

import contextlib
import gc
import threading
from collections.abc import Hashable
from pathlib import Path
from typing import Any

_USUAL_LIMIT = 65_530
_TYPICAL_MAPPINGS = 100  # Of a program, where they cannot be counted.


class Programs:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._signatures: dict[Any, set[Hashable]] = {}
        self._pipelines: set[Hashable] = set()
        self._foreign = 0  # The mappings that were left when all programs were last dropped.

    def admit(self, jitted: Any, signature: Hashable) -> None:
        """Call this before `jitted`. A new signature compiles, so there must be room for it."""
        with self._lock:
            if signature in self._signatures.get(jitted, ()):
                return
            # qpejax takes at most half of the room that the rest of the process leaves.
            if 2 * self._mappings() > _limit() + self._foreign:
                self._drop_all()
            self._signatures.setdefault(jitted, set()).add(signature)

    def is_first_call(self, pipeline: Any, signature: Hashable) -> bool:
        """Whether it has not been called so since the programs were last dropped."""
        with self._lock:
            known = (pipeline, signature) in self._pipelines
            self._pipelines.add((pipeline, signature))
        return not known

    def _drop_all(self) -> None:
        for jitted in self._signatures:
            jitted.clear_cache()
        self._signatures.clear()
        self._pipelines.clear()
        gc.collect()
        self._foreign = self._mappings()

    def _mappings(self) -> int:
        with contextlib.suppress(OSError):
            return Path("/proc/self/maps").read_bytes().count(b"\n")
        return _TYPICAL_MAPPINGS * sum(map(len, self._signatures.values()))


def _limit() -> int:
    """A higher one is not used, since the programs take memory too."""
    with contextlib.suppress(OSError, ValueError):
        return min(int(Path("/proc/sys/vm/max_map_count").read_text()), _USUAL_LIMIT)
    return _USUAL_LIMIT


PROGRAMS = Programs()
